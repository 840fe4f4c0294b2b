"""A column's imputed cells, and how they are written into it in its own type."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.columns import Column, without_arrow
from itecausal.data.validation import plain
from itecausal.errors import DataError
from itecausal.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ImputedColumn:
    """One column's imputed rows, and their (m, rows) values: coded, unless `column` is None."""

    rows: Ints
    values: Any
    column: Column | None = None

    def write(self, series: pd.Series, chosen: Sequence[int]) -> pd.Series:
        """Fill `series`, which holds one copy of the column for each of the imputations."""
        starts = np.arange(len(chosen)) * (len(series) // len(chosen))
        rows = (starts[:, None] + self.rows).ravel()
        if self.column is not None:
            return written(series, self.column, rows, self.values[list(chosen)].ravel())
        array = series.array.copy()
        array[rows] = pd.concat([self.values[k] for k in chosen]).array
        return pd.Series(array, index=series.index, name=series.name, dtype=series.dtype)

    def blank(self, series: pd.Series) -> pd.Series:
        """Return the column without these cells, in the type that it has when they are filled."""
        imputed = np.zeros(len(series), dtype=bool)
        imputed[self.rows] = True
        if self.column is not None:
            series = _with_label_type(series, self.column)
        return series if series.isna().to_numpy()[imputed].all() else series.mask(imputed)


def written(series: pd.Series, column: Column, rows: Ints, codes: Floats) -> pd.Series:
    """Copy a column with coded values written at `rows`, in its own type if that can hold them."""
    series, numeric = _with_label_type(series, column), column.kind == "numeric"
    values = codes if numeric else _levels(column).take(codes.astype(np.intp))
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return written(series.sparse.to_dense(), column, rows, codes).astype(dtype)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        # Arrow cannot write into a dictionary.
        return written(without_arrow(series), column, rows, codes).astype(dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        unknown = [value for value in pd.unique(values) if value not in dtype.categories]
        series = series.cat.add_categories(unknown) if unknown else series
    elif numeric and types.is_integer_dtype(dtype):
        series = series if (codes == np.rint(codes)).all() else series.astype("Float64")
    elif numeric and _holds_decimals(series):
        values = _decimals(codes, getattr(getattr(dtype, "pyarrow_dtype", None), "scale", None))
    array = series.array.copy()
    try:
        array[rows] = values if series.dtype == object else pd.array(values, dtype=series.dtype)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Column {column.label!r} has the type {dtype}, which cannot hold the imputed value "
            f"{plain(values[0])!r}. Convert it to float or object first."
        ) from error
    return pd.Series(array, index=series.index, name=series.name, dtype=series.dtype)


def _with_label_type(series: pd.Series, column: Column) -> pd.Series:
    """Give a derived column of labels, which starts as empty floats, a type that holds them."""
    if column.kind == "numeric" or series.dtype != np.float64 or series.notna().any():
        return series
    if column.kind == "ordered":
        return series.astype(object).astype(pd.CategoricalDtype(list(column.levels), ordered=True))
    return series.astype(object)


def _holds_decimals(series: pd.Series) -> bool:
    if isinstance(series.dtype, pd.ArrowDtype):
        return series.dtype.type is Decimal
    return series.dtype == object and types.infer_dtype(series.dropna()) == "decimal"


def _decimals(numbers: Floats, places: int | None) -> Any:
    texts = (repr(x) if places is None else f"{x:.{max(places, 0)}f}" for x in numbers.tolist())
    return np.array([Decimal(text) for text in texts], dtype=object)


def _levels(column: Column) -> Any:
    return pd.Series(column.levels, dtype=object).to_numpy()
