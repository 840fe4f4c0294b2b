"""A file of new patients, read a part at a time as the study's file was read."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from itecausal.cli.preparation.sources import numbered
from itecausal.data.columns import Column
from itecausal.data.files.options import EVERY_COLUMN, ReadOptions
from itecausal.data.files.reader import duplicate_message, read_chunks
from itecausal.data.files.values.levels import as_known_levels
from itecausal.data.labels import MISSING
from itecausal.errors import DataError, FileError

CHUNK_ROWS = 20_000


def read_new_patients(
    path: Path, options: ReadOptions, columns: Sequence[Column], reading: Mapping[str, Any]
) -> Iterator[pd.DataFrame]:
    """Yield tables of the model's covariates.

    The model decides each column's kind, so a row is read alike whatever stands around it.
    """
    names = [str(column.label) for column in columns]
    na = {name: list(codes) for name, codes in reading.get("na", {}).items()}
    for name, codes in options.na.items():
        na.setdefault(name, []).extend(codes)
    keep = {name: list(labels) for name, labels in options.keep.items()}
    for name, column in zip(names, columns, strict=True):
        # A label such as NA, which the study kept, is one here too.
        if kept := [level for level in column.levels if level in MISSING]:
            keep.setdefault(name, []).extend(kept)
    numeric = [str(column.label) for column in columns if column.kind == "numeric"]
    options = replace(
        options,
        columns=names or [EVERY_COLUMN],
        id=options.id or reading.get("id"),
        id_optional=options.id is None,
        na=na,
        keep=keep,
        numeric=numeric,
        text=[name for name in names if name not in numeric] if names else [EVERY_COLUMN],
    )
    study_codes = reading.get("value_labels", {})
    # A database without a name lives on disk until it is closed, which keeps memory flat.
    with closing(sqlite3.connect("")) as seen:
        seen.execute("CREATE TABLE seen (id TEXT PRIMARY KEY, row INTEGER) WITHOUT ROWID")
        rows = 0
        for chunk in read_chunks(path, options, CHUNK_ROWS):
            if chunk.index.name:
                _remember(seen, chunk.index, rows)
            rows += len(chunk)
            own_codes, covariates = chunk.attrs.pop("value_labels", {}), {}
            for column, name in zip(columns, names, strict=True):
                values = chunk[name]
                if column.kind != "numeric":
                    fitted, own = study_codes.get(name), own_codes.get(name)
                    values = as_known_levels(values, column.levels, fitted, own)
                covariates[column.label] = values
            yield numbered(pd.DataFrame(covariates, chunk.index))


def count_rows(path: Path) -> int | None:
    """Count about how many rows a file that is read in parts has, to tell the time left."""
    path, suffix = path.expanduser(), path.suffix.casefold()
    if not path.is_file():
        return None
    try:
        if suffix == ".parquet":
            from pyarrow.parquet import read_metadata

            return int(read_metadata(path).num_rows)
        if suffix in (".csv", ".tsv", ".txt"):
            with path.open("rb") as file:
                return sum(block.count(b"\n") for block in iter(partial(file.read, 2**20), b""))
    except (ImportError, OSError, ValueError):
        pass  # The reader will say what is wrong.
    return None


def _remember(seen: sqlite3.Connection, identifiers: pd.Index, start: int) -> None:
    """Refuse an identifier that an earlier part of the file had."""
    cells, before = identifiers.tolist(), seen.total_changes
    try:
        rows = range(start + 1, start + 1 + len(cells))
        seen.executemany("INSERT INTO seen VALUES (?, ?)", zip(cells, rows, strict=True))
    except sqlite3.IntegrityError:
        position = seen.total_changes - before
        (first,) = seen.execute("SELECT row FROM seen WHERE id = ?", [cells[position]]).fetchone()
        where = f"row {first}", f"row {rows[position]}"
        raise DataError(duplicate_message(str(identifiers.name), cells[position], *where)) from None
    except sqlite3.OperationalError as error:
        raise FileError(
            f"The identifiers cannot be checked for duplicates ({error}). Free some space in the "
            "temporary folder."
        ) from error
