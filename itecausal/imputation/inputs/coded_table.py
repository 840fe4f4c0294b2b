"""Between a user's DataFrame and the coded table: what takes part, and how it is written back."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.columns import Column, describe_column, is_identifier, is_time
from itecausal.data.limits import MAX_LEVELS
from itecausal.data.validation import plain
from itecausal.errors import ColumnError, DataError
from itecausal.numerics.arrays import Floats, Ints

_IDENTIFIER_NAME = re.compile(
    r"(.*[\W_])?((pat|patient|subj|subject|u?subj|record|case|row|p|person|study)?id(num)?)",
    re.IGNORECASE,
)
_FEWEST_IDENTIFIERS = 5


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a DataFrame that take part, coded.

    Attributes
    ----------
    positions
        Where each of `columns` stands in the DataFrame.
    passed
        By label, why a column that the user did not exclude takes no part.
    """

    columns: tuple[Column, ...]
    positions: tuple[int, ...]
    values: Floats
    passed: dict[Hashable, str]


def code_table(
    data: pd.DataFrame,
    left_out: Collection[Hashable],
    categorical: Collection[Hashable],
    named: Collection[Hashable],
) -> Table:
    """Code every column but those `left_out`, dates, and identifiers that are not `named`."""
    if not data.columns.is_unique:
        twice = plain(data.columns[data.columns.duplicated()][0])
        raise ColumnError(f"Several columns are called {twice!r}. Rename all but one.")
    columns, positions, passed = [], [], {}
    for in_data, (label, series) in enumerate(data.items()):
        label = plain(label)
        if label in left_out:
            continue
        declared = label in categorical
        if not declared and label not in named and (reason := _reason_to_pass(series, label)):
            passed[label] = reason
            continue
        if not series.notna().any():
            columns.append(Column(label, "numeric"))
        else:
            columns.append(describe_column(series, label, declared))
        positions.append(in_data)
    values = np.empty((len(data), len(columns)), order="F")
    for position, (column, in_data) in enumerate(zip(columns, positions, strict=True)):
        series = data.iloc[:, in_data]
        values[:, position] = column.encode(series) if series.notna().any() else np.nan
    return Table(tuple(columns), tuple(positions), values, passed)


def _reason_to_pass(series: pd.Series, label: Hashable) -> str:
    if isinstance(series.dtype, pd.CategoricalDtype):
        lone = len(series) >= _FEWEST_IDENTIFIERS and is_identifier(
            series.nunique(), series.count()
        )
        return "identifies rows" if lone and not series.cat.ordered else ""
    if types.is_numeric_dtype(series):
        named_so = isinstance(label, str) and _IDENTIFIER_NAME.fullmatch(label)
        return "identifies rows" if named_so and _all_different(series) else ""
    if is_time(series):
        return "holds dates or durations"
    kind = types.infer_dtype(series.dropna())
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        return ""
    try:
        levels = series.nunique()
    except TypeError:
        return "holds lists or other containers"
    if levels > MAX_LEVELS or is_identifier(levels, series.count()) or _all_different(series):
        return "holds identifiers or free text"
    return ""


def _all_different(series: pd.Series) -> bool:
    return bool(series.count() >= _FEWEST_IDENTIFIERS and series.dropna().is_unique)


def whole_limits(dtype: Any) -> tuple[float, float] | None:
    """Return the range of an integer type, or None for any other."""
    if not types.is_integer_dtype(dtype):
        return None
    info = np.iinfo(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))
    # The largest 64-bit integers round up as floats, and would then not convert back.
    return float(info.min), float(min(info.max, 2**63 - 1024))


def written(series: pd.Series, column: Column, rows: Ints, codes: Floats) -> pd.Series:
    """Copy a column with coded values written at `rows`, in its own type if that can hold them."""
    values = codes if column.kind == "numeric" else _levels(column).take(codes.astype(np.intp))
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return written(series.sparse.to_dense(), column, rows, codes).astype(dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        unknown = [value for value in pd.unique(values) if value not in dtype.categories]
        series = series.cat.add_categories(unknown) if unknown else series
    elif types.is_integer_dtype(dtype) and column.kind == "numeric":
        series = series if (codes == np.rint(codes)).all() else series.astype("Float64")
    array = series.array.copy()
    try:
        array[rows] = values if series.dtype == object else pd.array(values, dtype=series.dtype)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Column {column.label!r} has the type {dtype}, which cannot hold the imputed value "
            f"{plain(values[0])!r}. Convert it to float or object first."
        ) from error
    return pd.Series(array, index=series.index, name=series.name, dtype=series.dtype)


def _levels(column: Column) -> Any:
    return pd.Series(column.levels, dtype=object).to_numpy()


class Decoder:
    """Turns complete coded rows into a DataFrame."""

    def __init__(self, columns: Collection[Column]) -> None:
        self._labels = pd.Index([column.label for column in columns], tupleize_cols=False)
        self._categories = {j: c for j, c in enumerate(columns) if c.kind != "numeric"}

    def __call__(self, values: Floats) -> pd.DataFrame:
        """Return a frame that shares no memory with `values`."""
        frame = pd.DataFrame(np.array(values, order="F"), columns=self._labels, copy=False)
        for position, column in self._categories.items():
            frame.isetitem(position, column.decode(values[:, position]))
        return frame
