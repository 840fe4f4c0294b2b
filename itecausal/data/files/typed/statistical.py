"""SPSS, Stata and SAS files."""

import codecs
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from itecausal.data.files.layout import column_names
from itecausal.data.files.options import RawTable, ReadOptions, check_size, choose_columns
from itecausal.data.files.typed.tables import require, typed_table
from itecausal.data.number_text import as_printed
from itecausal.errors import FileError, SettingError, warn

_FUNCTIONS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_FALLBACK = "WINDOWS-1252"
# Python's names for encodings, where iconv has others.
_ICONV = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift_jis": "cp932"}
_BAD_TEXT = re.compile(r"encoding|byte sequence|character set", re.IGNORECASE)


def read_statistical(kind: str, path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Yield an SPSS, Stata or SAS file whole, with its declared missing codes as missing."""
    file = _File(kind, path, options.encoding)
    _, about = file.read(metadataonly=True)
    stored = about.column_names
    wanted = choose_columns(column_names(stored), options, f"'{path}'")
    check_size(about.number_rows or 0, len(wanted))
    positions = {stored[column.position]: column.position for column in wanted}
    data, about = file.read(usecols=list(positions))
    single = {name for name in positions if about.readstat_variable_types[name] == "float"}
    # Stata keeps dates in single precision too.
    single = {name for name in single if infer_dtype(data[name]) == "floating"}
    columns = {
        position: data[name].astype(np.float32) if name in single else data[name]
        for name, position in positions.items()
    }
    # pyreadstat makes a time of day of every duration, so 30 hours would be 6.
    if times := [name for name in positions if infer_dtype(data[name]) == "time"]:
        counts, _ = file.read(usecols=times, disable_datetime_conversion=True)
        unit = "ms" if kind == "Stata" else "s"
        columns |= {positions[name]: pd.to_timedelta(counts[name], unit=unit) for name in times}
    ordinal = [name for name in positions if about.variable_measure.get(name) == "ordinal"]
    labels = _value_labels(file, about)
    if kind == "SPSS" and set(ordinal) & set(labels):
        ranges = file.read(metadataonly=True, user_missing=True)[1].missing_ranges
        for name in set(ordinal) & set(labels) & set(ranges):
            labels[name] = _without_ranges(labels[name], ranges[name])
    for name in single & set(labels):
        labels[name] = {_printed(code): label for code, label in labels[name].items()}
    yield typed_table(
        columns,
        wanted,
        value_labels={j: labels[name] for name, j in positions.items() if name in labels},
        ordinal=frozenset(positions[name] for name in ordinal),
    )


class _File:
    """Calls pyreadstat, in the encoding that the file's text proves to have."""

    def __init__(self, kind: str, path: Path, encoding: str | None) -> None:
        self.kind, self.path, self.given = kind, path, encoding
        self.library = require("pyreadstat", kind)
        # A portable file carries its own table of characters.
        self.encoding = None if kind == "SPSS portable" else _iconv_name(encoding)

    def read(self, **settings: Any) -> tuple[pd.DataFrame, Any]:
        function = getattr(self.library, _FUNCTIONS[self.kind])
        extra = {"encoding": self.encoding} if self.encoding else {}
        try:
            data, about = function(str(self.path), **settings, **extra)
        except (UnicodeDecodeError, self.library.ReadstatError) as error:
            if not isinstance(error, UnicodeDecodeError) and not _BAD_TEXT.search(str(error)):
                raise
            if self.encoding or self.kind == "SPSS portable":
                raise FileError(
                    f"The text in '{self.path}' is not in the encoding "
                    f"{self.given or 'that it declares'}. Name the right one with encoding= "
                    "(--encoding)."
                ) from error
            self.encoding = _FALLBACK
            return self.read(**settings)
        if self.encoding and not self.given and not settings.get("metadataonly"):
            self._warn_of_fallback(data, about)
        return data, about

    def _warn_of_fallback(self, data: pd.DataFrame, about: Any) -> None:
        text = [data[name].unique() for name in data if infer_dtype(data[name]) == "string"]
        text += [data.columns, *(found.values() for found in about.variable_value_labels.values())]
        words = (word for part in text for word in part if isinstance(word, str))
        if example := next((word for word in words if not word.isascii()), None):
            warn(
                f"'{self.path}' is not UTF-8 and was read with the encoding cp1252, which gives "
                f"{example[:60]!r}. If that looks wrong, set encoding= (--encoding)."
            )


def _iconv_name(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError) as error:
        if re.fullmatch(r"[\w-]+", str(encoding)) and re.search(r"\d", str(encoding)):
            return str(encoding)
        raise SettingError(
            f"encoding={encoding!r} is not known. Give a name such as 'utf-8' or 'cp1252'."
        ) from error
    return _ICONV.get(name, name).replace("iso8859", "iso-8859").replace("_", "-").upper()


def _value_labels(file: _File, about: Any) -> dict[str, Mapping[Any, str]]:
    labels = about.variable_value_labels
    catalogues = [file.path.with_suffix(".sas7bcat"), file.path.with_name("formats.sas7bcat")]
    for catalogue in [found for found in catalogues if file.kind == "SAS" and found.is_file()][:1]:
        formats = file.library.read_sas7bcat(str(catalogue))[1].value_labels
        labels = {name: formats.get(form) for name, form in about.variable_to_label.items()}
    return {name: found for name, found in labels.items() if found}


def _without_ranges(labels: Mapping[Any, str], ranges: list[dict[str, Any]]) -> dict[Any, str]:
    return {
        code: label
        for code, label in labels.items()
        if not any(span["lo"] <= code <= span["hi"] for span in ranges)
    }


def _printed(code: Any) -> Any:
    return float(as_printed([code])[0]) if isinstance(code, float) else code
