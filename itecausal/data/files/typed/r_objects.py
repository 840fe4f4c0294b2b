"""R's objects, as the library rdata parses them, turned into pandas columns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_LATIN1, _UTF8 = 4, 8
_DAY = 86_400


@dataclass(frozen=True)
class RObject:
    """One object; `encoding` is that of strings which do not name their own."""

    node: Any
    encoding: str

    @property
    def type(self) -> str:
        """R's name for the way it is stored, such as INT, STR or VEC."""
        return str(self.node.info.type.name)

    @property
    def attributes(self) -> dict[str, "RObject"]:
        """Its attributes, by name."""
        return dict(self._child(self.node.attributes).pairs()) if self.node.attributes else {}

    def attribute(self, name: str) -> list[Any]:
        """Return the values of an attribute, or none if it is absent."""
        found = self.attributes.get(name)
        return [] if found is None else found.vector().tolist()

    def pairs(self) -> Iterator[tuple[str, "RObject"]]:
        """Yield the names and values of a pairlist, as an .rda file and attributes are stored."""
        pair = self
        while pair.type == "LIST":
            name = self._child(pair.node.tag).node.value
            yield self._text(name) or "", self._child(pair.node.value[0])
            pair = self._child(pair.node.value[1])

    def members(self) -> list[tuple[str, "RObject"]]:
        """Return the names and values of a list or a data frame."""
        names = self.attribute("names") or [""] * len(self.node.value)
        return [(n or "", self._child(v)) for n, v in zip(names, self.node.value, strict=True)]

    def vector(self) -> pd.Series:
        """Return the stored values, whatever the class."""
        values = self.node.value
        if self.type == "STR":
            return pd.Series([self._text(string) for string in values], dtype=object)
        if self.type not in ("LGL", "INT", "REAL"):
            # Whoever asks for such a column is told that it holds lists.
            return pd.Series([[] for _ in values], dtype=object)
        absent, data = np.ma.getmaskarray(values), np.ma.getdata(values)
        if self.type == "LGL":
            return pd.Series(pd.arrays.BooleanArray(data.astype(bool), absent.copy()))
        if self.type == "REAL":
            # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
            absent = absent | np.isnan(data)
        return pd.Series(np.where(absent, np.nan, data) if absent.any() else data)

    def column(self) -> pd.Series:
        """Return the values as their class means them."""
        classes = self.attribute("class")
        if "integer64" in classes:
            numbers = np.ma.getdata(self.node.value).astype(np.float64).view(np.int64)
            return pd.Series(numbers, dtype=object).mask(numbers == np.iinfo(np.int64).min)
        values = self.vector()
        if "factor" in classes:
            levels = self.attribute("levels")
            named = list(dict.fromkeys(level for level in levels if level is not None))
            position = {level: j for j, level in enumerate(named)}
            codes = np.array([-1, *(position.get(level, -1) for level in levels)])
            codes = codes[values.fillna(0).to_numpy(int)]
            return pd.Series(pd.Categorical.from_codes(codes, named, "ordered" in classes))
        if "Date" in classes or "POSIXct" in classes:
            seconds = values.to_numpy(float, na_value=np.nan) * (_DAY if "Date" in classes else 1)
            known = np.isfinite(seconds)
            micro = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
            return pd.Series(micro.view("datetime64[us]")).where(known)
        absent = values.isin(self.attribute("na_values"))
        if limits := self.attribute("na_range"):
            absent |= values.between(*limits)
        return values.mask(absent) if absent.any() else values

    def value_labels(self) -> Mapping[Any, str]:
        """Return the labels that the package haven keeps from SPSS, Stata and SAS."""
        labels = self.attributes.get("labels")
        if labels is None or labels.type not in ("INT", "REAL", "STR"):
            return {}
        pairs = zip(labels.vector().tolist(), labels.attribute("names"), strict=False)
        return {code: label for code, label in pairs if label and not pd.isna(code)}

    def _child(self, node: Any) -> "RObject":
        return RObject(node.referenced_object or node, self.encoding)

    def _text(self, string: Any) -> str | None:
        if string.value is None:
            return None
        flags = string.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        return str(string.value.decode(encoding))
