"""Where the table is among a file's rows: titles above it, its header, totals below it."""

import re
from collections.abc import Sequence
from typing import Any

from itecausal.data.files.options import ROW_NAMES
from itecausal.data.labels import MISSING, label_key
from itecausal.data.number_text import as_text, is_number, read_number
from itecausal.errors import FileError

Row = Sequence[Any]

SAMPLE_ROWS = 200
_TITLE_ROWS = 50
_ROW_NAME_HEADERS = {"", "Unnamed: 0", "...1", "__index_level_0__"}
_UNNAMED = re.compile(r"unnamed_\d+")
_TOTALS = re.compile(
    r"(?:grand |sub)?(?:totals?|totaal|totale|sum|summe|gesamt|mean|average)\s?:?", re.IGNORECASE
)


def find_header(rows: Sequence[Row], lines: Sequence[int], given: int | None, source: str) -> int:
    """Return which of a file's first non-empty rows names the columns.

    A title has fewer cells than the header below it; a header has words where the rows below
    it have numbers.
    """
    if given is not None:
        if given not in lines:
            raise FileError(f"header={given} points at nothing in {source}. Lines count from 1.")
        return lines.index(given)
    if not rows:
        raise FileError(f"{source} is empty. Export the data again.")
    width = max(map(len, rows))
    numeric = [j for j in range(width) if any(j < len(row) and is_number(row[j]) for row in rows)]
    used = [j for j in range(width) if any(j < len(row) and row[j] != "" for row in rows)]

    def filled(row: Row) -> int:
        count = sum(cell != "" for cell in row)
        # R leaves the name of its row-name column blank.
        return count + (count == len(used) - 1 and len(row) > used[0] and row[used[0]] == "")

    def words(row: Row) -> int:
        cells = [row[j] for j in numeric if j < len(row)]
        return sum(cell not in MISSING and not is_number(cell) for cell in cells)

    best, most = 0, max(map(filled, rows))
    size, named = filled(rows[0]), words(rows[0])
    for position, row in enumerate(rows[1:_TITLE_ROWS], start=1):
        if size == most:
            break
        if filled(row) > size and (words(row) >= max(named, 1) or size <= (most - 1) / 2):
            best, size, named = position, filled(row), words(row)
    if numeric and not named and not _counts_up([c for c in rows[best] if is_number(c)]):
        raise FileError(
            f"{source} seems to have no header: line {lines[best]} holds data "
            f"({preview(rows[best])}). Add a row of column names, or give its line with header= "
            "(--header)."
        )
    return best


def title_note(titles: Sequence[Row], line: int, source: str) -> str:
    """Say that the rows above the header were not read."""
    return (
        f"The column names of {source} were taken from line {line}, and what stands above "
        f"({preview(titles[0])}) was read as a title. If that is wrong, set header= (--header)."
    )


def column_names(header: Row, first: int = 0) -> list[str]:
    """Name every column; the one at `first` holds row names if it has no name of its own."""
    names = [" ".join(as_text(cell).split()) for cell in header]
    if names[first] in _ROW_NAME_HEADERS and ROW_NAMES not in names:
        names[first] = ROW_NAMES
    return [name or f"unnamed_{position + 1}" for position, name in enumerate(names)]


def is_unnamed(name: str) -> bool:
    """Whether `column_names` made this name up."""
    return name == ROW_NAMES or _UNNAMED.fullmatch(name) is not None


def names_totals(row: Row) -> bool:
    """Whether a row starts with a word such as Total."""
    return _TOTALS.fullmatch(next((as_text(cell) for cell in row if cell != ""), "")) is not None


def check_last_row(last: Row, above: Sequence[Row], where: str) -> None:
    """Refuse a row of totals, which would otherwise pass for a patient."""
    position = next((j for j, cell in enumerate(last) if cell != ""), 0)
    word = as_text(last[position])
    if not names_totals(last) or not all(c == "" or is_number(c) for c in last[position + 1 :]):
        return
    others = [label_key(row[position]) for row in above if len(row) > position and row != last]
    # Among categories, such as total and partial resection, the word may be one more.
    if label_key(word) not in others and ("" in last or len(set(others)) == len(others)):
        raise FileError(
            f"The last row, {where}, starts with {word!r} and looks like a summary rather than a "
            "patient. Delete it."
        )


def preview(row: Row) -> str:
    """Quote the start of a row for a message."""
    text = ", ".join(as_text(cell) for cell in row if cell != "")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _counts_up(cells: Row) -> bool:
    """Whether these could be numbered columns, such as the weeks 0, 1, 4 and 6."""
    numbers = [read_number(cell) for cell in cells]
    whole = [int(number) for number in numbers if number is not None and number.is_integer()]
    return len(whole) == len(numbers) != 1 and whole == sorted(set(whole))
