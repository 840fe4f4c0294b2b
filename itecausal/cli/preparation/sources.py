"""The files of a study, and which of the named columns each one holds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.cli import parsing
from itecausal.data.files.options import ReadOptions
from itecausal.data.files.reader import read_cells, read_names, read_whole
from itecausal.data.files.values.levels import Codes, in_order
from itecausal.data.labels import find_columns, identifies_patients
from itecausal.data.number_text import as_text
from itecausal.data.validation import suggestion
from itecausal.errors import ColumnError

Orders = Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Source:
    """One file, its column names, and how it is read."""

    path: Path
    names: Sequence[str]
    options: ReadOptions

    def has(self, name: str) -> bool:
        """Whether `name` means any of this file's columns."""
        return bool(find_columns(name, list(dict.fromkeys(self.names))))

    def cells(self) -> tuple[pd.DataFrame, dict[str, Codes]]:
        """Return every column as it stands, indexed by position, and the value labels."""
        cells = read_cells(self.path, self.options)
        return cells, cells.attrs.pop("value_labels", {})


def open_sources(path: Path, joins: Iterable[Path], options: ReadOptions) -> list[Source]:
    """Read the column names of the main file, then of those to be joined to it."""
    # A sheet, a header's line and a separator describe the main file only.
    theirs = replace(options, sheet=None, header=None, header_rows=None, separator=None)
    given = [(path, options), *((other, theirs) for other in joins)]
    return [Source(file, read_names(file, own), own) for file, own in given]


def share_columns(sources: Sequence[Source], options: ReadOptions) -> list[Source]:
    """Ask each column of the first file that has it, with whatever was declared of it."""
    if len(sources) == 1:
        return [replace(sources[0], options=options)]
    declared = [*options.categorical, *options.numeric, *options.text, *options.na, *options.keep]
    for name in [*(options.columns or ()), *declared]:
        if not any(source.has(name) for source in sources):
            every = [column for source in sources for column in source.names]
            raise ColumnError(f"None of the files has a column {name!r}. {suggestion(name, every)}")
    shared = []
    for position, source in enumerate(sources):
        columns = [
            name
            for name in filter(source.has, options.columns or ())
            if "*" in name or not any(earlier.has(name) for earlier in sources[:position])
        ]
        own = replace(
            source.options,
            columns=columns,
            categorical=[*filter(source.has, options.categorical)],
            numeric=[*filter(source.has, options.numeric)],
            text=[*filter(source.has, options.text)],
            na={name: codes for name, codes in options.na.items() if source.has(name)},
            keep={name: labels for name, labels in options.keep.items() if source.has(name)},
            repeats=True,
        )
        shared.append(replace(source, options=own))
    return shared


def evident_identifier(cells: pd.DataFrame) -> str | None:
    """Return the column that identifies patients most finely, if any does."""
    found = [str(name) for name, values in cells.items() if identifies_patients(name, values)]
    return max(found, key=lambda name: cells[name].nunique(), default=None)


def with_labels(values: pd.Series, codes: Codes | None) -> pd.Series:
    """Put value labels in place of their codes."""
    return values.map(lambda cell: codes.get(cell, cell)) if codes else values


def as_texts(values: pd.Series) -> Any:
    """Write identifiers as text, however a file stored them; missing ones are None."""
    codes, distinct = pd.factorize(values)
    return np.array([*map(as_text, distinct), None], dtype=object)[codes]


def read_declared(
    path: Path, options: ReadOptions, orders: Orders
) -> tuple[pd.DataFrame, dict[str, Codes], list[str]]:
    """Return a file's table, its value labels, and the order of each column declared ordered."""
    data = read_whole(path, replace(options, categorical=[*options.categorical, *orders]))
    codes, remarks = data.attrs.pop("value_labels", {}), []
    for name, given in orders.items():
        for column in parsing.columns_of(data, [name], "--ordered"):
            data[column] = in_order(data[column], given, codes.get(column))
            ranked = " < ".join(map(as_text, data[column].cat.categories))
            remarks.append(f"{column} is ordered: {ranked}.")
    return numbered(data), codes, remarks


def numbered(data: pd.DataFrame) -> pd.DataFrame:
    """Count rows from 1, as messages and outputs do, unless they have an identifier."""
    return data if data.index.name else data.set_axis((data.index + 1).rename("row"))
