"""Formats whose columns have types: Parquet, SPSS, Stata and SAS."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from itecausal.data.files.layout import column_names
from itecausal.data.files.options import (
    ROW_NAMES,
    RawTable,
    ReadOptions,
    check_size,
    choose_columns,
)
from itecausal.errors import MissingExtraError

_READSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_parquet(path: Path, options: ReadOptions, rows: int | None) -> Iterator[RawTable]:
    """Yield the file whole, or in pieces of `rows` rows."""
    parquet = _require("pyarrow.parquet", "Parquet")
    # Without a buffer size, or with read-ahead, a whole row group is held at once.
    with parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file:
        stored = file.schema_arrow.names
        names = [ROW_NAMES if name == "__index_level_0__" else name for name in stored]
        wanted = choose_columns(column_names(names), options, f"'{path}'")
        chosen = [stored[column.position] for column in wanted]
        if rows is None:
            check_size(file.metadata.num_rows, len(wanted))
            pieces = [file.read(chosen)]
        else:
            pieces = file.iter_batches(rows, columns=chosen, use_threads=False)
        start = 0
        for piece in pieces:
            cells = piece.select(chosen).to_pandas(ignore_metadata=True, integer_object_nulls=True)
            yield RawTable(cells.set_axis([c.position for c in wanted], axis=1), wanted, start)
            start += len(cells)


def read_statistical(kind: str, path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Yield an SPSS, Stata or SAS file whole, with its declared missing codes as missing."""
    pyreadstat = _require("pyreadstat", kind)
    read = getattr(pyreadstat, _READSTAT[kind])
    extra = {"encoding": options.encoding} if options.encoding else {}
    try:
        _, about = read(str(path), metadataonly=True, **extra)
    except UnicodeDecodeError:
        # Transport files do not say what their encoding is.
        extra = {"encoding": "WINDOWS-1252"}
        _, about = read(str(path), metadataonly=True, **extra)
    stored = about.column_names
    wanted = choose_columns(column_names(stored), options, f"'{path}'")
    check_size(about.number_rows or 0, len(wanted))
    data, about = read(str(path), usecols=[stored[column.position] for column in wanted], **extra)
    labels = about.variable_value_labels
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    for catalogue in [found for found in catalogues if kind == "SAS" and found.is_file()][:1]:
        formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
        labels = {name: formats.get(form) for name, form in about.variable_to_label.items()}
    positions = {stored[column.position]: column.position for column in wanted}
    yield RawTable(
        pd.DataFrame({position: data[name] for name, position in positions.items()}),
        wanted,
        value_labels={
            position: labels[name] for name, position in positions.items() if labels.get(name)
        },
        ordinal=frozenset(
            position
            for name, position in positions.items()
            if about.variable_measure.get(name) == "ordinal"
        ),
    )


def _require(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"Reading {kind} files needs {module.partition('.')[0]}. Install it with: "
            'pip install "itecausal[files]"'
        ) from error
