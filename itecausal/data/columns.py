"""Column kinds, and the coding of any column as floats with NaN for missing."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.limits import MAX_LEVELS, check_limit
from itecausal.data.number_text import is_near_number, is_number
from itecausal.data.stored import stored
from itecausal.data.validation import get_column, listing, plain, same_value
from itecausal.errors import DataError
from itecausal.numerics.arrays import Floats

Kind = Literal["numeric", "ordered", "unordered"]

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
# Text with at least this many labels, most of them used once, names rows rather than groups.
_IDENTIFIER_LEVELS = 20


@stored("column")
@dataclass(frozen=True)
class Column:
    """A column's label and kind. A category is coded by its position in `levels`."""

    label: Hashable
    kind: Kind
    levels: tuple[Any, ...] = ()

    def encode(self, values: pd.Series) -> Floats:
        """Code `values` as floats; the result may be a view and must not be written to."""
        if self.kind == "numeric":
            return numeric_values(values, self.label)
        codes, seen = pd.factorize(without_arrow(values))
        positions = {level: float(code) for code, level in enumerate(self.levels)}
        for value in [value for value in seen if value not in positions][:MAX_LEVELS]:
            for code, level in enumerate(self.levels):
                if same_value(level, value):
                    positions[value] = float(code)
        unseen = [value for value in seen if value not in positions]
        if unseen:
            raise DataError(
                f"Column {self.label!r} has the category {listing(unseen)}, which the fit never "
                f"saw. Recode it as one of {listing(self.levels)}, or set it to missing."
            )
        return np.array([*(positions[value] for value in seen), np.nan])[codes]

    def decode(self, codes: Floats) -> Any:
        """Turn complete codes back into an array of the column's own values."""
        if self.kind == "numeric":
            return codes
        return pd.Series(self.levels).to_numpy()[codes.astype(np.intp)]


def describe_column(values: pd.Series, label: Hashable, categorical: bool = False) -> Column:
    """Find the kind and levels of a column; `categorical` declares numbers to be codes."""
    values = without_arrow(values)
    if is_time(values):
        raise DataError(
            f"Column {label!r} holds dates or durations. Convert it to a number, such as the "
            "days since randomisation, or leave it out."
        )
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    if not declared and not categorical and holds_numbers(values):
        return Column(label, "numeric")
    levels = observed_levels(values)
    if not declared and not categorical:
        _check_text(values, label, levels)
    check_limit(len(levels), MAX_LEVELS, f"categories in column {label!r}", "Merge rare ones.")
    return Column(label, "ordered" if declared and values.cat.ordered else "unordered", levels)


def observed_levels(values: pd.Series) -> tuple[Any, ...]:
    """List the values that occur: in category order if there is one, else sorted."""
    values = without_arrow(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return declared_levels(values.cat.remove_unused_categories())
    try:
        levels = [_as_printed(level) for level in values.dropna().unique()]
    except TypeError as error:
        raise DataError(
            f"Column {values.name!r} holds lists or other containers. Give one value per cell."
        ) from error
    try:
        return tuple(sorted(levels))
    except TypeError:
        return tuple(sorted(levels, key=str))


def declared_levels(values: pd.Series) -> tuple[Any, ...]:
    """List a categorical's categories in their order, whether they occur or not."""
    return tuple(map(_as_printed, without_arrow(values).cat.categories.array))


def without_arrow(values: pd.Series) -> pd.Series:
    """Give an Arrow-backed column the pandas type that means the same; others pass as they are."""
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    converted: pd.Series = values.array.__arrow_array__().to_pandas()  # type: ignore[attr-defined]
    return converted.set_axis(values.index).rename(values.name)


def numeric_values(values: pd.Series, label: Hashable) -> Floats:
    """Return a column as floats, refusing text and infinities."""
    values = without_arrow(values)
    if not types.is_numeric_dtype(values) or types.is_complex_dtype(values):
        values = _parse_numbers(values, label)
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    infinite = np.isinf(numbers)
    if infinite.any():
        row = int(infinite.argmax())
        raise DataError(
            f"Column {label!r} has the infinite value {numbers[row]} in row "
            f"{plain(values.index[row])!r}. Correct it or set it to missing."
        )
    return numbers


def encode_table(data: pd.DataFrame, columns: Sequence[Column], role: str = "column") -> Floats:
    """Code the named columns of `data` as a new rows-by-columns matrix."""
    coded = np.empty((len(data), len(columns)), order="F")
    for position, column in enumerate(columns):
        coded[:, position] = column.encode(get_column(data, column.label, role))
    return coded


def is_time(values: pd.Series) -> bool:
    """Whether a column holds dates, times or durations."""
    return values.dtype.kind in "mM" or types.infer_dtype(values, skipna=True) in _TIMES


def is_identifier(n_levels: int, n_observed: int) -> bool:
    """Whether text with this many distinct values is an identifier or free text."""
    return n_levels >= _IDENTIFIER_LEVELS and n_levels > n_observed / 2


def _as_printed(level: Any) -> Any:
    return float(str(level)) if isinstance(level, np.float32 | np.float16) else plain(level)


def holds_numbers(values: pd.Series) -> bool:
    """Whether a column holds numbers, of whatever type, and not booleans."""
    if types.is_bool_dtype(values):
        return False
    if types.is_numeric_dtype(values):
        return True
    kind = types.infer_dtype(known := values.dropna())
    # Decimals beside other numbers count as mixed.
    mixed = kind.startswith("mixed") and all(isinstance(c, Real | Decimal) for c in known)
    return kind in _NUMBERS or (mixed and any(isinstance(cell, Decimal) for cell in known))


def _parse_numbers(values: pd.Series, label: Hashable) -> pd.Series:
    cells = values.astype(object)
    numbers = pd.to_numeric(cells.where(cells.notna(), np.nan), errors="coerce")
    wrong = (numbers.isna() & values.notna()).to_numpy()
    if wrong.any() or types.is_complex_dtype(numbers):
        row = int(wrong.argmax())
        raise DataError(
            f"Column {label!r} should hold numbers, but row {plain(values.index[row])!r} has "
            f"{plain(values.iloc[row])!r}. Correct the value or set it to missing."
        )
    return numbers


def _check_text(values: pd.Series, label: Hashable, levels: tuple[Any, ...]) -> None:
    """Refuse text that would silently become a great many categories."""
    if is_identifier(len(levels), int(values.count())) and not _mostly_numerals(levels):
        if sum(map(is_near_number, levels)) + sum(map(is_number, levels)) > len(levels) / 2:
            _parse_numbers(values, label)
        raise DataError(
            f"Column {label!r} has {len(levels):,} different values in {values.count():,} rows "
            f"({listing(levels, 3)}), so it looks like an identifier or free text. Leave it out."
        )
    if len(levels) >= _IDENTIFIER_LEVELS // 2 and _mostly_numerals(levels):
        _parse_numbers(values, label)
        raise DataError(
            f"Column {label!r} holds numerals as text ({listing(levels, 3)}). Convert it with "
            "pandas.to_numeric if they are measurements, declare it categorical if they are "
            "codes, and leave it out if it is an identifier."
        )


def _mostly_numerals(levels: tuple[Any, ...]) -> bool:
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    return bool(numbers.notna().mean() > 0.7)
