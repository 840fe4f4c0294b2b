"""How a delimited text file is laid out, as told by its first lines."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from itecausal.data.files.layout import (
    SAMPLE_ROWS,
    column_names,
    extra_header_rows,
    find_header,
    title_note,
)
from itecausal.data.files.options import ReadOptions, check_width
from itecausal.data.files.text.encoding import find_encoding
from itecausal.data.files.text.records import (
    SPACES,
    Shape,
    UnclosedQuote,
    split_records,
    text_blocks,
)
from itecausal.data.labels import tidy
from itecausal.data.number_text import is_number
from itecausal.errors import FileError, warn

# In order of preference: a comma is the likeliest to stand inside the cells of another dialect.
_SEPARATORS = ["\t", ";", ",", "|"]
_SEP_LINE = re.compile(r'"?sep=([\t -/:-@|~])"?[\t,; ]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"]*(?:""[^"]*)*"')


@dataclass(frozen=True)
class Dialect:
    """The encoding, the column names, the line where the data start, and their first rows."""

    encoding: str
    shape: Shape
    names: list[str]
    first_line: int
    sample: list[list[str]]
    sample_lines: list[int]


def find_dialect(path: Path, options: ReadOptions) -> Dialect:
    """Work out everything that the caller has not stated."""
    source = f"'{path}'"
    encoding = find_encoding(path, options.encoding)
    head = ""
    for text in islice(text_blocks(path, encoding), 16):
        head += text
        # A long quoted cell may hold many line ends, which are no rows.
        if head.count('"') % 2 == 0 and head.count("\n") > (options.header or 0) + 60:
            break
    head, separator, line = head.removeprefix("\ufeff"), options.separator, 1
    if declared := _SEP_LINE.match(head):
        head, separator, line = head[declared.end() :], separator or declared[1], 2
    if options.header is not None and options.header > line:
        head, line = "".join(head.split("\n", options.header - line)[-1:]), options.header
    separator = separator or _find_separator(head)

    lines, rows = [], []
    # The head may end inside a quoted cell. If the file does too, reading it will say so.
    with suppress(UnclosedQuote):
        for number, cells in split_records(head, separator, line):
            check_width(len(cells), source)
            if any(cell.strip() for cell in cells):
                lines.append(number)
                rows.append(cells)
            if len(rows) == SAMPLE_ROWS:
                break
    if not rows and '"' in head:
        list(split_records(head, separator, line))
    spans = [1 + "".join(cells).count("\n") for cells in rows]
    rows = [[tidy(cell) for cell in cells] for cells in rows]
    at = find_header(rows, lines, options.header, source)
    if at:
        warn(title_note(rows[:at], lines[at], source))
    extra, note = extra_header_rows(rows[at + 1 :], lines[at + 1 :], options.header_rows, source)
    if note:
        warn(note)
    last = at + extra
    header, body = rows[at], rows[last + 1 :]
    if not body:
        raise FileError(f"{source} has column names but no rows. Export the data again.")

    quoted = head.split("\n")[lines[at] - line].startswith('"')
    if _lacks_row_name(header, body, separator, quoted):
        header = ["", *header]
    named = max(position for position, name in enumerate(header) if name) + 1
    usual = Counter(map(len, body)).most_common(1)[0][0]
    # A separator may close every row, the header alone, or the data alone.
    closed = all(not any(row[len(header) :]) for row in body) and usual > len(header)
    allowed = {len(header), usual} if closed or named <= usual <= len(header) else {len(header)}
    shape = Shape(separator, len(header), frozenset(allowed))
    first_line = lines[last] + spans[last]
    return Dialect(encoding, shape, column_names(header), first_line, body, lines[last + 1 :])


def _lacks_row_name(header: list[str], body: list[list[str]], separator: str, quoted: bool) -> bool:
    """Whether this is R's write.table, whose header is one cell short."""
    first = [row[0] for row in body]
    if any(len(row) != len(header) + 1 for row in body) or not any(row[-1] for row in body):
        return False
    # With commas, one cell too many is more likely a decimal comma that nobody quoted.
    plausible = quoted or (separator != "," and all(cell.isdigit() for cell in first))
    if not plausible or len(set(first)) < len(first):
        return False
    if not quoted:
        warn(
            "The header has one cell fewer than the rows, so the first column was read as row "
            "names, as R writes them. If a name is lacking instead, add it."
        )
    return True


def _find_separator(head: str) -> str:
    lines = [line for line in _QUOTED.sub("x", head).split("\n")[:SAMPLE_ROWS] if line.strip()]
    tables = {mark: [line.split(mark) for line in lines] for mark in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda mark: _agreement(tables[mark]))
    spaced = [line.split() for line in lines]
    # One column of numbers, some of them with units.
    if len(spaced) > 1 and len(spaced[0]) == 1 and _numbers([r for r in spaced if len(r) == 1]) > 1:
        spaced = []
    if _agreement(spaced) > _agreement(tables[best]) and (
        not _agreement(tables[best]) or _numbers(spaced) > _numbers(tables[best])
    ):
        return SPACES
    if _agreement(tables[best]):
        return best
    # A single column, or ragged rows that the first line's separator will show up.
    return next((mark for mark in _SEPARATORS if lines and mark in lines[0]), "\t")


def _agreement(rows: list[list[str]]) -> int:
    """Count the rows of the usual width, if they can be a table with a header."""
    if not rows:
        return 0
    widths = Counter(len(row) for row in reversed(rows))
    width, count = widths.most_common(1)[0]
    if width == 1 and len(rows[-1]) > 1:
        # Titles outnumber the rows of a very short table.
        width, count = len(rows[-1]), widths[len(rows[-1])]
        count *= count > 1 and all(len(row) == width for row in rows[-count:])
    # Cutting at decimal commas leaves pieces that all start with a digit, and no header.
    headed = any(
        len(row) >= width - 1 and any(cell.strip()[:1].isalpha() for cell in row[1:])
        for row in rows
    )
    return count if width > 1 and (headed or count == len(rows)) else 0


def _numbers(rows: list[list[str]]) -> int:
    return sum(is_number(cell.strip()) for row in rows[:60] for cell in row[:60])
