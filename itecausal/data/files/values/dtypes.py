"""The types in which libraries hand over a column, and those in which it is returned."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.labels import (
    tidy,
)
from itecausal.data.validation import plain
from itecausal.numerics.arrays import Floats, Ints

_NUMBERS = ("integer", "floating", "mixed-integer-float")


def typed_numbers(raw: pd.Series) -> pd.Series:
    """Give a type to numbers that a library left as objects because some are missing."""
    if any(types.infer_dtype(part) not in _NUMBERS for part in (raw.iloc[:100], raw)):
        return raw
    numbers = raw.to_numpy(float, na_value=np.nan)
    return raw if (np.abs(numbers) >= 1e15).any() else pd.Series(numbers)


def is_visible_ascii(raw: pd.Series) -> bool:
    """Whether every cell is text without spaces, accents, apostrophes or control characters."""
    if getattr(raw.dtype, "storage", None) == "pyarrow" and not raw.hasnans:
        pieces = [piece.buffers()[2] or b"" for piece in raw.array.__arrow_array__().chunks]
    else:
        try:
            pieces = ["".join(raw.tolist()).encode()]
        except (TypeError, UnicodeError):
            return False
    codes = [np.frombuffer(piece, np.uint8) for piece in pieces if len(piece)]
    return all(ord("!") <= c.min() and c.max() <= ord("~") and ord("'") not in c for c in codes)


def plain_cell(cell: Any) -> Any:
    """Turn a cell of any type into a float or text, whichever keeps it exact."""
    cell = plain(cell)
    if isinstance(cell, bytes):
        return tidy(cell.decode(errors="backslashreplace"))
    if isinstance(cell, Decimal) and cell == cell.to_integral_value() and abs(cell) >= 10**15:
        return str(int(cell))
    if isinstance(cell, float | Decimal):
        return float(cell)
    exact = type(cell) is int and abs(cell) < 10**15
    return float(cell) if exact else str(cell)


def take_text(text: list[str], codes: Ints) -> pd.Series:
    """Return the text at each code, with -1 for missing."""
    return pd.Series(pd.array(text, dtype=text_dtype()).take(codes, allow_fill=True))


def text_dtype() -> Any:
    """Return whatever this version of pandas holds text in."""
    return pd.Series([""]).dtype


def as_times(raw: pd.Series) -> pd.Series:
    """Give dates one type, and leave durations and times as they are."""
    if types.infer_dtype(raw, skipna=True) in ("date", "datetime", "datetime64"):
        dates = pd.to_datetime(raw, errors="coerce")
        return dates.dt.as_unit("us") if dates.count() == raw.count() else raw
    return raw


def are_whole(values: Floats) -> bool:
    """Whether every value is a whole number that an integer holds exactly."""
    return bool(((values == np.trunc(values)) & (np.abs(values) < 2**53)).all())
