"""Checks of arguments and column names that every entry point shares."""

import difflib
import inspect
import math
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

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


def same_value(first: Any, second: Any) -> bool:
    """Whether two labels are equal, or are one number as float32 or Decimal and as it prints."""
    if _same_label(first, second):
        return True
    if not all(isinstance(value, float | np.floating | Decimal) for value in (first, second)):
        return False
    first, second = float(first), float(second)
    with np.errstate(over="ignore"):
        single = float(np.float32(first))
    return first == second or {first, second} == {single, float(str(np.float32(single)))}


def require_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Return a table as a pandas DataFrame.

    It may also be any frame that Narwhals knows, a dict of columns, or one patient as a dict or
    a Series.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series | Mapping):
        return _from_mapping(data, name)
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise DataError(
            f"{name} must be a DataFrame (pandas, polars or Arrow) with one row per patient, not "
            f"a {type(data).__name__}. Use pandas.DataFrame(...) or itecausal.read_table(path)."
        )
    try:
        table: pd.DataFrame = frame.to_pandas()
    except ImportError:
        # polars converts through pyarrow, which is optional.
        table = pd.DataFrame(frame.to_dict(as_series=False))
    for column, dtype in frame.schema.items():
        if isinstance(dtype, narwhals.Enum):
            order = pd.CategoricalDtype(list(dtype.categories), ordered=True)
            table[column] = table[column].astype(object).astype(order)
    return table


def _from_mapping(data: Any, name: str) -> pd.DataFrame:
    cells = dict(data.items())
    if any(map(is_list_like, cells.values())):
        try:
            return pd.DataFrame(cells)
        except ValueError as error:
            raise DataError(
                f"{name} is neither one patient nor columns of one length ({error}). Give a "
                "DataFrame with one row per patient."
            ) from error
    label = getattr(data, "name", None)
    return pd.DataFrame(
        {key: [np.nan if cell is None else cell] for key, cell in cells.items()},
        index=pd.Index([0 if label is None else label], tupleize_cols=False),
    )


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


def require_fitted(estimator: Any) -> None:
    """Raise scikit-learn's `NotFittedError` unless an SPC or a TMLE holds a fit."""
    if not hasattr(estimator, "_fit"):
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(estimator)


def estimator_settings(estimator: Any) -> dict[str, Any]:
    """Return an estimator's arguments by name; those of the commands lack ``get_params``."""
    if hasattr(estimator, "get_params"):
        return estimator.get_params(deep=False)
    names = inspect.signature(type(estimator).__init__).parameters
    return {name: getattr(estimator, name) for name in sorted(names) if name != "self"}
