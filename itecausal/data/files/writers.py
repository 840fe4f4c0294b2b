"""CSV that a spreadsheet will not run, and JSON that any parser accepts."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.atomic import FilePath, atomic_file

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def write_csv(tables: Iterable[pd.DataFrame], path: FilePath) -> int:
    """Write the tables one under another, without their index, and count the rows."""
    rows = 0
    with atomic_file(path) as stream:
        for position, table in enumerate(tables):
            safe = pd.concat([_defused(column) for _, column in table.items()], axis=1)
            safe.columns = [defuse(str(name)) for name in table.columns]
            # With this line end, cells that hold either half of it get quoted.
            safe.to_csv(stream, index=False, header=position == 0, lineterminator="\r\n")
            rows += len(table)
    return rows


def defuse(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def _defused(column: pd.Series) -> pd.Series:
    if column.dtype == np.float64:
        # Whole numbers that are floats only because some are missing are written as they came.
        values = column.to_numpy()
        whole = ((values == np.trunc(values)) & (np.abs(values) < 2**53)) | np.isnan(values)
        return column.astype("Int64") if whole.all() else column
    if column.dtype.kind in "biufMm":
        return column
    codes, cells = pd.factorize(column)
    safe = np.array([*map(defuse, cells.tolist()), None], dtype=object)
    return pd.Series(safe[codes], index=column.index, dtype=object)


def write_json(value: Any, path: FilePath) -> None:
    """Write strict JSON, in which whatever is not a finite number is null."""
    text = json.dumps(_strict(value), indent=2, allow_nan=False)
    with atomic_file(path) as stream:
        stream.write(text.encode() + b"\n")


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.number | np.bool_):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, int | str) else str(value)
