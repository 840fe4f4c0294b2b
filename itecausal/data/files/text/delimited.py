"""CSV and other delimited text."""

import io
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from itecausal.data.files.layout import check_first_rows
from itecausal.data.files.options import RawTable, ReadOptions, Wanted, check_size, choose_columns
from itecausal.data.files.summary_rows import (
    LAST_ROWS,
    check_last_rows,
    names_statistic,
    table_rows,
)
from itecausal.data.files.text.byte_scan import ByteScan, survey
from itecausal.data.files.text.dialect import Dialect, find_dialect
from itecausal.data.files.text.records import (
    SPACES,
    RecordBlock,
    regular_blocks,
    split_records,
    text_blocks,
    written_separator,
)
from itecausal.data.files.values.code_columns import names_diagnoses
from itecausal.data.labels import MISSING, tidy
from itecausal.data.limits import MAX_CELLS, MAX_ROWS
from itecausal.data.number_text import (
    is_code,
    is_number,
    marks_shown,
    read_number,
)

_CHUNK_BYTES = 2**22
_DIRECT_BYTES = 2**20
_LONGEST_EXACT = 1e15
# Before 3.1 the exact parser is several times slower, so only small files get it.
_EXACT_BY_DEFAULT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_BYTES = 2**23


def read_delimited(path: Path, options: ReadOptions, rows: int | None) -> Iterator[RawTable]:
    """Yield the file whole, or in pieces of about `rows` rows."""
    dialect = find_dialect(path, options)
    wanted = choose_columns(dialect.names, options, f"'{path}'")
    check_first_rows(dialect.sample, dialect.sample_lines, wanted, options, f"'{path}'")
    parser = _Parser(dialect, wanted, options.decimal)
    if rows is None:
        # Every cell takes a byte at the least.
        if path.stat().st_size > min(MAX_ROWS * min(dialect.shape.allowed), MAX_CELLS):
            _check_length(path, dialect, len(wanted))
        if path.stat().st_size >= _DIRECT_BYTES and (table := parser.parse_file(path)):
            yield table
            return
    texts = text_blocks(path, dialect.encoding, dialect.first_line - 1)
    held: list[RecordBlock] = []
    start = count = size = 0
    for block in regular_blocks(texts, dialect.shape, dialect.first_line):
        if rows is not None and (count >= rows or size >= _CHUNK_BYTES):
            yield parser.parse(held, start)
            held, start, count, size = [], start + count, 0, 0
        held.append(block)
        count, size = count + len(block.lines), size + len(block.data)
        check_size(count, len(wanted))
    if held:
        _check_end(held[-2:], dialect)
        yield parser.parse(held, start)


def _check_length(path: Path, dialect: Dialect, columns: int) -> None:
    """Count the lines of a file that may be past a limit, before any is kept."""
    with open(path, "rb") as stream:
        count = 1 - dialect.first_line
        while block := stream.read(2**20):
            count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            check_size(count, columns)


def _check_end(blocks: list[RecordBlock], dialect: Dialect) -> None:
    ending = b"".join(block.data for block in blocks).split(b"\n")[-LAST_ROWS - 1 : -1]
    rows: list[list[str]] = []
    for line in reversed(ending):
        if line.count(b'"') % 2:
            break
        records = split_records(line.decode() + "\n", written_separator(dialect.shape), 1)
        rows[:0] = [list(map(tidy, cells)) for _, cells in records]
    lines = np.concatenate([block.lines for block in blocks])
    check_last_rows(rows, dialect.sample, lambda back: f"line {lines[-back]}")


class _Parser:
    """Lets pandas convert the columns that are plainly numbers, and keeps the rest as text."""

    def __init__(self, dialect: Dialect, wanted: list[Wanted], decimal: str | None) -> None:
        self.dialect, self.wanted = dialect, wanted
        width = dialect.shape.width
        rows = [row + [""] * (width - len(row)) for row in dialect.sample]
        sample = [set(cells) - MISSING for cells in zip(*rows, strict=False)]
        shown = [marks_shown(cells) for cells in sample]
        self.marks = frozenset().union(*shown)
        self.decimal = decimal or ("," if self.marks == {","} else ".")
        self.plain = {
            column.position
            for column in wanted
            if column.role not in ("text", "id")
            and not names_diagnoses(column.name)
            and not (column.keep and not any(map(is_number, sample[column.position])))
            and not any(map(is_code, sample[column.position]))
            and all(read_number(cell, self.decimal) is not None for cell in sample[column.position])
        }
        self.codes = {column.position for column in wanted if column.role == "categorical"}
        self.repeating = {j for j, cells in enumerate(sample) if len(cells) <= len(rows) / 2}
        self.worded = {j for j, cells in enumerate(sample) if not any(map(is_number, cells))}
        # Elsewhere 1.234 might be a thousand and more, which takes the text to tell.
        certain = decimal or (dialect.shape.separator == "," and "," not in self.marks)
        self.settled = {
            position for position in self.plain if certain or shown[position] == {self.decimal}
        }

    def parse(self, blocks: list[RecordBlock], start: int) -> RawTable:
        data = b"".join(block.data for block in blocks)
        plain = self.plain.difference(*(block.padded for block in blocks))
        cells = self._read(data, [column.position for column in self.wanted], plain)
        if again := [
            position for position in plain if not self._trusted(cells[position], position)
        ]:
            for position, column in self._read(data, again, set()).items():
                cells[position] = column
        lines = np.concatenate([block.lines for block in blocks])
        separator = self.dialect.shape.separator
        return RawTable(cells, self.wanted, start, lines, separator=separator, marks=self.marks)

    def parse_file(self, path: Path) -> RawTable | None:
        """Let pandas read the file itself, and return None unless it proves to be regular.

        This is the fastest way, as pandas can then use several threads.
        """
        shape, first = self.dialect.shape, self.dialect.first_line
        suits = self.dialect.encoding in ("utf-8", "utf-8-sig") and shape.separator != SPACES
        if not suits or len(self.wanted) < shape.width or shape.allowed != {shape.width}:
            return None
        with ThreadPoolExecutor(1) as pool:
            about = (first - 1, shape.separator, shape.width, 0 not in self.plain)
            surveyed = pool.submit(survey, path, *about)
            cells, found = self._read_file(path), surveyed.result()
        if cells is None or not self._regular(cells, found):
            return None
        check_size(len(cells), shape.width)
        lines = np.arange(first, first + len(cells))
        if any(map(names_statistic, table_rows(cells.iloc[-LAST_ROWS:]))):
            return None
        return RawTable(cells, self.wanted, 0, lines, separator=shape.separator, marks=self.marks)

    def _read_file(self, path: Path) -> pd.DataFrame | None:
        text = set(range(self.dialect.shape.width)) - self.plain
        # Words that hardly repeat are parsed fastest without a type.
        types: dict[int, Any] = dict.fromkeys(text - self.worded, str)
        types |= dict.fromkeys(text & self.repeating, "category")
        settings = self._settings(path.stat().st_size, self.plain)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            try:
                skip = self.dialect.first_line - 1
                name = os.path.abspath(path)
                return pd.read_csv(name, skiprows=skip, dtype=types, compression=None, **settings)
            except (ValueError, TypeError):
                return None

    def _regular(self, cells: pd.DataFrame, found: ByteScan) -> bool:
        """Whether each line was one full record, and no cell was spoilt by its conversion."""
        shape = self.dialect.shape
        text = [cells[position] for position in range(shape.width) if position not in self.plain]
        text = [c.cat.categories.to_series() if c.dtype == "category" else c for c in text]
        if (
            found.odd
            or found.padded & self.plain
            or not cells.index.equals(pd.RangeIndex(found.lines))
            or found.separators != found.lines * (shape.width - 1)
            or not all(self._trusted(cells[position], position) for position in self.plain)
            or not all(infer_dtype(column, skipna=False) == "string" for column in text)
        ):
            return False
        # A quoted separator would make up for one that a short row lacks.
        if found.quoted and any(c.str.contains(shape.separator, regex=False).any() for c in text):
            return False
        empty = cells
        for position in sorted(range(shape.width), key=lambda position: position not in self.plain):
            column = empty[position]
            empty = empty[column.isna() if position in self.plain else column.str.strip() == ""]
            if empty.empty:
                return True
        return False

    def _trusted(self, values: pd.Series, position: int) -> bool:
        if values.dtype.kind != "i" and (values.dtype.kind != "f" or position not in self.settled):
            return False
        numbers = values.to_numpy()
        # The codes 250.1 and 250.10 take the text to tell apart.
        if (
            position in self.codes
            and numbers.dtype.kind == "f"
            and (np.abs(np.modf(numbers)[0]) > 0).any()
        ):
            return False
        return not max(np.fmax.reduce(numbers), -np.fmin.reduce(numbers)) >= _LONGEST_EXACT

    def _read(self, data: bytes, positions: list[int], plain: set[int]) -> pd.DataFrame:
        text = [position for position in positions if position not in plain]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(data),
                usecols=positions,
                dtype=dict.fromkeys(text, object),
                skip_blank_lines=False,
                **self._settings(len(data), plain),
            )

    def _settings(self, size: int, plain: set[int]) -> dict[str, Any]:
        exact = not _EXACT_BY_DEFAULT and size < _EXACT_BYTES
        return {
            "sep": written_separator(self.dialect.shape),
            "header": None,
            "names": list(range(self.dialect.shape.width)),
            "decimal": self.decimal,
            "keep_default_na": False,
            "na_values": {position: list(MISSING) for position in plain},
            **({"float_precision": "round_trip"} if exact else {}),
        }
