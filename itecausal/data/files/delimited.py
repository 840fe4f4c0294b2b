"""CSV and other delimited text."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.dialect import Dialect, find_dialect
from itecausal.data.files.labels import MISSING, tidy
from itecausal.data.files.layout import check_last_row
from itecausal.data.files.numerals import is_code, marks_shown, read_number
from itecausal.data.files.options import RawTable, ReadOptions, Wanted, check_size, choose_columns
from itecausal.data.files.records import (
    Block,
    regular_blocks,
    split_records,
    text_blocks,
    written_separator,
)
from itecausal.data.limits import MAX_CELLS, MAX_ROWS

_CHUNK_BYTES = 2**22
_LONGEST_EXACT = 1e15
# Before 3.1 the exact parser is several times slower, so only small files get it.
_EXACT_BY_DEFAULT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_BYTES = 2**23


def read_delimited(path: Path, options: ReadOptions, rows: int | None) -> Iterator[RawTable]:
    """Yield the file whole, or in pieces of about `rows` rows."""
    dialect = find_dialect(path, options)
    wanted = choose_columns(dialect.names, options, f"'{path}'")
    if rows is None and path.stat().st_size > min(MAX_ROWS, MAX_CELLS):
        _check_length(path, dialect, len(wanted))
    texts = text_blocks(path, dialect.encoding, dialect.first_line - 1)
    parser = _Parser(dialect, wanted, options.decimal)
    held: list[Block] = []
    start = count = size = 0
    for block in regular_blocks(texts, dialect.shape, dialect.first_line):
        if rows is not None and (count >= rows or size >= _CHUNK_BYTES):
            yield parser.parse(held, start)
            held, start, count, size = [], start + count, 0, 0
        held.append(block)
        count, size = count + len(block.lines), size + len(block.data)
        check_size(count, len(wanted))
    if held:
        _check_end(held[-1], dialect)
        yield parser.parse(held, start)


def _check_length(path: Path, dialect: Dialect, columns: int) -> None:
    """Count the lines of a file that may be past a limit, before any is kept."""
    with open(path, "rb") as stream:
        count = 1 - dialect.first_line
        while block := stream.read(2**20):
            count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            check_size(count, columns)


def _check_end(block: Block, dialect: Dialect) -> None:
    line = block.data[:-1].rpartition(b"\n")[2].decode() + "\n"
    if line.count('"') % 2 == 0:
        for _, cells in split_records(line, written_separator(dialect.shape), block.lines[-1]):
            check_last_row(list(map(tidy, cells)), dialect.sample, f"line {block.lines[-1]}")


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
            column.place
            for column in wanted
            if column.role not in ("text", "id")
            and not any(map(is_code, sample[column.place]))
            and all(read_number(cell, self.decimal) is not None for cell in sample[column.place])
        }
        # Elsewhere 1.234 might be a thousand and more, which takes the text to tell.
        certain = decimal or (dialect.shape.separator == "," and "," not in self.marks)
        self.settled = {place for place in self.plain if certain or shown[place] == {self.decimal}}

    def parse(self, blocks: list[Block], start: int) -> RawTable:
        data = b"".join(block.data for block in blocks)
        plain = self.plain.difference(*(block.padded for block in blocks))
        cells = self._read(data, [column.place for column in self.wanted], plain)
        if again := [place for place in plain if not self._trusted(cells[place], place)]:
            for place, column in self._read(data, again, set()).items():
                cells[place] = column
        lines = np.concatenate([block.lines for block in blocks])
        separator = self.dialect.shape.separator
        return RawTable(cells, self.wanted, start, lines, separator=separator, marks=self.marks)

    def _trusted(self, values: pd.Series, place: int) -> bool:
        if values.dtype.kind != "i" and (values.dtype.kind != "f" or place not in self.settled):
            return False
        numbers = values.to_numpy()
        return not max(np.fmax.reduce(numbers), -np.fmin.reduce(numbers)) >= _LONGEST_EXACT

    def _read(self, data: bytes, places: list[int], plain: set[int]) -> pd.DataFrame:
        exact: dict[str, Any] = {}
        if not _EXACT_BY_DEFAULT and len(data) < _EXACT_BYTES:
            exact["float_precision"] = "round_trip"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(data),
                sep=written_separator(self.dialect.shape),
                header=None,
                names=range(self.dialect.shape.width),
                usecols=places,
                dtype={place: object for place in places if place not in plain},
                decimal=self.decimal,
                keep_default_na=False,
                na_values={place: list(MISSING) for place in plain},
                skip_blank_lines=False,
                **exact,
            )
