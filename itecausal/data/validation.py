"""Checks of arguments and column names that every entry point shares."""

import difflib
import math
from collections.abc import Hashable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from itecausal.errors import ColumnError, DataError, SettingError


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into Python's own, which prints and stores plainly."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Name the first few values for a message."""
    values = list(values)
    shown = ", ".join(repr(plain(value)) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def suggestion(name: Any, choices: Iterable[Any]) -> str:
    """Suggest the choice nearest to a mistyped name, or else list the choices."""
    choices = list(choices)
    by_text = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1)
    if nearest:
        return f"Did you mean {plain(by_text[nearest[0]])!r}?"
    return f"Choose from {listing(choices, 12)}."


def require_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Return `data` if it is a DataFrame."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"{name} must be a pandas DataFrame with one row per patient, not a "
            f"{type(data).__name__}. Use pandas.DataFrame(...) or itecausal.read_table(path)."
        )
    return data


def get_column(data: pd.DataFrame, label: Hashable, role: str = "column") -> pd.Series:
    """Return the one column called `label`."""
    positions = [i for i, name in enumerate(data.columns) if _same_label(name, label)]
    if not positions:
        raise ColumnError(
            f"The {role} {label!r} is not among the columns. {suggestion(label, data.columns)}"
        )
    if len(positions) > 1:
        raise ColumnError(f"{len(positions)} columns are called {label!r}. Rename all but one.")
    return data.iloc[:, positions[0]]


def as_labels(labels: Any) -> list[Hashable]:
    """Read None, one column label or several as a list."""
    if labels is None:
        return []
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        return [plain(labels)]
    return [plain(label) for label in labels]


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name}={value!r} must be a whole number of at least {least}.")
    return int(value)


def check_level(level: Any, name: str = "level") -> float:
    """Return `level` if it is a probability strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise SettingError(f"{name}={level!r} must lie between 0 and 1, such as 0.95.")
    return float(level)


def check_number(value: Any, name: str) -> float:
    """Return `value` if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SettingError(f"{name}={value!r} must be a finite number.")
    return float(value)


def _same_label(first: Any, second: Any) -> bool:
    same = first is second or first == second
    return isinstance(same, bool | np.bool_) and bool(same)
