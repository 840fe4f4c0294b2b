"""Delimited text cut into blocks in which every record has the same number of cells.

pandas pads short rows and may clip long ones without a word, so the shape of every record is
checked here first: with NumPy where a block is regular, and record by record where it is not.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from itecausal.data.limits import MAX_LINE_CHARACTERS, check_limit
from itecausal.errors import FileError, LimitError, warn
from itecausal.numerics.arrays import Ints

SPACES = " "
BLOCK_CHARACTERS = 2**18

_QUOTE, _NEWLINE, _SPACE, _ZERO = b'"\n 0'
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*+)"(?=[ \t\n])|[^ \t\n]+|\n')
_OPEN_TO_THE_END = re.compile(r'"(?:[^"]|"")*+\Z')


@dataclass(frozen=True)
class Shape:
    """The separator, the cells in a record, and the fewer or more that are also in order."""

    separator: str
    width: int
    allowed: frozenset[int]


@dataclass(frozen=True, eq=False)
class RecordBlock:
    """Regular records as UTF-8, the line of each, and the columns with a leading zero."""

    data: bytes
    lines: Ints
    padded: frozenset[int]


class UnclosedQuote(FileError):
    """The text ends inside a quoted cell, which began on `line`."""

    line = 0


def text_blocks(path: Path, encoding: str, skip: int = 0) -> Iterator[str]:
    """Yield runs of whole lines after the first `skip`, with one kind of line end."""
    try:
        with open(path, encoding=encoding) as stream:
            for _ in range(skip):
                stream.readline()
            while text := stream.read(BLOCK_CHARACTERS):
                rest = stream.readline(MAX_LINE_CHARACTERS + 1)
                check_limit(
                    len(rest), MAX_LINE_CHARACTERS, "characters in a line", "Is it a table?"
                )
                text = (text + rest).replace("\0", "").removesuffix("\x1a")
                yield text if text.endswith("\n") else text + "\n"
    except UnicodeError as error:
        raise FileError(
            f"'{path}' is not valid {encoding}: it is cut short, or has another encoding. "
            "Export it again, or set encoding= (--encoding)."
        ) from error


def split_records(text: str, separator: str, line: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line and the cells of each record in `text`, whose first line is `line`."""
    if separator == SPACES:
        yield from _split_at_spaces(text, line)
        return
    text = re.sub(rf'" +(?=[{re.escape(separator)}\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = line
    # The module's limit on a cell is far below ours on a line, and is shared by the process.
    limit = csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    try:
        for cells in reader:
            yield number, cells
            number = line + reader.line_num
    except csv.Error as error:
        if "field limit" in str(error):
            raise LimitError(_too_long(number)) from error
        raise _unpaired(number, str(error), unclosed="end of data" in str(error)) from error
    finally:
        if limit < MAX_LINE_CHARACTERS:
            csv.field_size_limit(limit)


def _too_long(line: int) -> str:
    return (
        f"The cell that starts in line {line} is past the limit of {MAX_LINE_CHARACTERS:,} "
        "characters. Close its quotation marks, or shorten it."
    )


def _split_at_spaces(text: str, line: int) -> Iterator[tuple[int, list[str]]]:
    cells: list[str] = []
    for found in _SPACED_CELL.finditer(text):
        if found[0] == "\n":
            yield line, cells
            line, cells = line + 1 + "".join(cells).count("\n"), []
        elif found[1] is not None:
            cells.append(found[1].replace('""', '"'))
        elif found[0].startswith('"'):
            unclosed = _OPEN_TO_THE_END.match(text, found.start()) is not None
            raise _unpaired(line, f"at {found[0][:30]!r}", unclosed)
        else:
            cells.append(found[0])


def _unpaired(line: int, detail: str, unclosed: bool) -> FileError:
    message = (
        f"The quotation marks from line {line} on do not pair up ({detail}). Close the quote, or "
        'double each mark inside a cell: "5"" tall".'
    )
    if not unclosed:
        return FileError(message)
    error = UnclosedQuote(message)
    error.line = line
    return error


def regular_blocks(texts: Iterable[str], shape: Shape, line: int) -> Iterator[RecordBlock]:
    """Turn runs of lines, the first of which is `line`, into blocks without empty rows."""
    unclosed: UnclosedQuote | None = None
    carried, last = "", 0
    emptied: list[int] = []
    for text in texts:
        text, carried, unclosed = carried + text, "", None
        block = None if shape.separator == SPACES else _if_regular(text.encode(), shape, line)
        if block is None:
            records = []
            try:
                for record in split_records(text, shape.separator, line):
                    records.append(record)
            except UnclosedQuote as error:
                unclosed, carried = error, text.split("\n", error.line - line)[-1]
            block = _rewritten(records, shape, emptied)
            line += text.count("\n") - carried.count("\n")
        else:
            line += len(block.lines)
        if len(block.lines):
            last = block.lines[-1]
            yield block
    if unclosed is not None:
        raise unclosed
    if inside := [number for number in emptied if number < last]:
        warn(empty_rows_note(len(inside), f"line {inside[0]}"))


def empty_rows_note(count: int, first: str) -> str:
    """Say that empty rows among the data were skipped."""
    return (
        f"Empty rows were skipped: {count:,}, the first at {first}. If one is a patient of whom "
        "nothing is known, write NA in it."
    )


def _if_regular(data: bytes, shape: Shape, line: int) -> RecordBlock | None:
    """Return the block if each line is one full, non-empty record with well-placed quotes."""
    codes = np.frombuffer(data, np.uint8)
    newline = codes == _NEWLINE
    edge = newline | (codes == ord(shape.separator))
    before_cell = edge | (codes == _SPACE)
    if b'"' in data:
        quote = codes == _QUOTE
        quotes, beside = np.flatnonzero(quote), edge | quote
        # The byte before the first wraps round to the last, which is a line end.
        if not (beside[quotes[::2] - 1].all() and beside[quotes[1::2] + 1].all()):
            return None
        edge &= ~np.logical_xor.accumulate(quote)
        before_cell |= quote
    edges, rows = np.flatnonzero(edge), np.count_nonzero(newline)
    ends = edges[shape.width - 1 :: shape.width]
    if len(edges) != rows * shape.width or not newline[ends].all():
        return None
    content = ~before_cell & (codes > _SPACE)
    starts = np.concatenate([[0], ends[:-1] + 1])
    if not content[starts].all() and not np.logical_or.reduceat(content, starts).all():
        return None
    zero = (codes[:-1] == _ZERO) & (codes[1:] - np.uint8(_ZERO) < 10)
    zero[1:] &= before_cell[:-2]
    padded = np.bincount(np.searchsorted(edges, np.flatnonzero(zero)) % shape.width)
    return RecordBlock(
        data, np.arange(line, line + rows), frozenset(np.flatnonzero(padded).tolist())
    )


def _rewritten(
    records: list[tuple[int, list[str]]], shape: Shape, emptied: list[int]
) -> RecordBlock:
    rows, lines = [], []
    for line, cells in records:
        if not "".join(cells).strip():
            if len(cells) > 1 or shape.width == 1:
                emptied.append(line)
            continue
        if len(cells) not in shape.allowed or "".join(cells[shape.width :]).strip():
            raise FileError(_ragged(line, cells, shape))
        rows.append((cells + [""] * (shape.width - len(cells)))[: shape.width])
        lines.append(line)
    out = io.StringIO()
    csv.writer(out, delimiter=written_separator(shape), lineterminator="\n").writerows(rows)
    text = out.getvalue()
    padded: Iterable[int] = ()
    if re.search(r"(?<![\d.])0\d", text):
        zero = re.compile(r"^ *0\d", re.MULTILINE)
        columns = enumerate(zip(*rows, strict=True))
        padded = [position for position, cells in columns if zero.search("\n".join(cells))]
    return RecordBlock(text.encode(), np.array(lines, dtype=np.intp), frozenset(padded))


def written_separator(shape: Shape) -> str:
    """Return the separator inside blocks."""
    return "\t" if shape.separator == SPACES else shape.separator


def _ragged(line: int, cells: list[str], shape: Shape) -> str:
    start = shape.separator.join(cells)[:60]
    remedy = (
        "Put quotation marks round any cell that holds the separator"
        if len(cells) > shape.width
        else "Fill the gaps with NA, or delete the line if it is a note"
    )
    return (
        f"The rows are ragged: line {line} has {len(cells)} cells where the header has "
        f"{shape.width} ({start!r}). {remedy}."
    )
