"""CSV that a spreadsheet will not run, and JSON that any parser accepts."""

import codecs
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from itecausal.data.files.atomic import FilePath, atomic_file

# Text that starts with an apostrophe of its own gets another, so that reading can undo ours.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_BLOCK = 2**20


def write_csv(
    tables: Iterable[pd.DataFrame],
    path: FilePath,
    *,
    missing: str = "",
    byte_order_mark: bool = True,
) -> int:
    """Write the tables one under another, without their index, and count the rows.

    `missing` is the text of a missing cell. Excel needs a byte-order mark to show accents, and
    some programs read it into the first name, so only a file that is not ASCII gets one.
    """
    rows = 0
    with atomic_file(path) as stream:
        for position, table in enumerate(tables):
            safe = pd.concat([_defused(column) for _, column in table.items()], axis=1)
            safe.columns = [defuse(str(name)) for name in table.columns]
            # With this line end, cells that hold either half of it get quoted.
            safe.to_csv(
                stream, index=False, header=position == 0, lineterminator="\r\n", na_rep=missing
            )
            rows += len(table)
        if byte_order_mark:
            _mark_unless_ascii(stream)
    return rows


def _mark_unless_ascii(stream: BinaryIO) -> None:
    size = stream.tell()
    stream.seek(0)
    starts = range(0, size, _BLOCK)
    if all(stream.read(_BLOCK).isascii() for _ in starts):
        return
    for start in reversed(starts):
        stream.seek(start)
        block = stream.read(min(_BLOCK, size - start))
        stream.seek(start + len(codecs.BOM_UTF8))
        stream.write(block)
    stream.seek(0)
    stream.write(codecs.BOM_UTF8)


def defuse(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def undo_defuse(cell: str) -> str:
    """Take off the apostrophe that `defuse` adds."""
    return cell[1:] if cell[:1] == "'" and defuse(cell[1:]) == cell else cell


def _defused(column: pd.Series) -> pd.Series:
    if column.dtype == np.float64:
        # Whole numbers that are floats only because some are missing are written as they came.
        values = column.to_numpy()
        whole = ((values == np.trunc(values)) & (np.abs(values) < 2**53)) | np.isnan(values)
        # Python writes the same digits as NumPy, in half the time.
        return column.astype("Int64" if whole.all() else object)
    if column.dtype.kind == "m":
        # pandas would write a bare "12 days", which reads as a number with a unit.
        return column.astype(object).map(str).mask(column.isna())
    if column.dtype.kind in "biufM":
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
