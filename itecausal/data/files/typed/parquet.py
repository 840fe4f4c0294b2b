"""Parquet files, with what pandas notes in them about its index and its categories."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.layout import column_names
from itecausal.data.files.options import RawTable, ReadOptions, check_size, choose_columns
from itecausal.data.files.typed.tables import require, typed_table
from itecausal.errors import warn


def read_parquet(path: Path, options: ReadOptions, rows: int | None) -> Iterator[RawTable]:
    """Yield the file whole, or in pieces of `rows` rows."""
    parquet = require("pyarrow.parquet", "Parquet")
    # Without a buffer size, or with read-ahead, a whole row group is held at once.
    with parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file:
        notes = file.schema_arrow.pandas_metadata or {}
        stored, length = file.schema_arrow.names, file.metadata.num_rows
        index = _range_index(notes, length, stored)
        names = [*stored, *([] if index is None else [index.name or "__index_level_0__"])]
        written = ["row_name" if name == "__index_level_0__" else str(name) for name in names]
        wanted = choose_columns(column_names(written), options, f"'{path}'")
        positions = [column.position for column in wanted if column.position < len(stored)]
        # Arrow selects by name, so with repeated names it has to read every column.
        read = positions if len(set(stored)) == len(stored) else list(range(len(stored)))
        chosen = [stored[position] for position in read] if read is positions else None
        if rows is None:
            check_size(length, len(wanted))
            pieces = [file.read(chosen)]
        else:
            pieces = file.iter_batches(rows, columns=chosen, use_threads=False)
        declared = {note.get("field_name"): note for note in notes.get("columns", [])}
        start = 0
        for piece in pieces:
            columns = {}
            for position in positions:
                values = piece.column(read.index(position)).to_pandas(integer_object_nulls=True)
                note = declared.get(stored[position], {})
                columns[position] = _with_categories(values, note) if rows is None else values
            if index is not None and len(positions) < len(wanted):
                columns[len(stored)] = pd.Series(index[start : start + len(piece)].to_numpy())
            yield typed_table(columns, wanted, start)
            start += len(piece)


def _range_index(notes: Mapping[str, Any], length: int, stored: list[str]) -> pd.RangeIndex | None:
    """Return an index of consecutive numbers, which pandas keeps in its notes and in no column."""
    for note in notes.get("index_columns", []):
        if isinstance(note, dict) and note.get("kind") == "range" and note["name"] not in stored:
            index = pd.RangeIndex(note["start"], note["stop"], note["step"], name=note["name"])
            # The notes outlive a filter that another program applies to the rows.
            if len(index) == length and (index.name is not None or index.start > 1):
                return index
    return None


def _with_categories(values: pd.Series, note: Mapping[str, Any]) -> pd.Series:
    """Restore categories that are numbers, of which Parquet keeps only the values."""
    if note.get("pandas_type") != "categorical" or values.dtype == "category":
        return values
    about = note.get("metadata") or {}
    levels = values.dropna().infer_objects().drop_duplicates().sort_values().to_numpy()
    if levels.dtype.kind not in "iuf" or not len(levels):
        return values
    ordered, count = bool(about.get("ordered")), about.get("num_categories", 0)
    if ordered and count > len(levels):
        if levels.dtype.kind != "f" and levels[-1] - levels[0] < count:
            levels = np.arange(levels[0], levels[-1] + 1)
        else:
            warn(
                f"The ordered column {note['name']!r} had {count} levels, but Parquet kept only "
                f"the {len(levels)} that occur. List them all with --ordered, or set them with "
                "pandas' set_categories."
            )
    return values.astype(pd.CategoricalDtype(levels, ordered))
