"""Where the table is among a file's rows: titles above it, and its header."""

import re
from collections.abc import Sequence
from typing import Any

from itecausal.data.files.options import ROW_NAMES, ReadOptions, Wanted
from itecausal.data.files.writers import undo_defuse
from itecausal.data.labels import MISSING, label_key
from itecausal.data.missing_codes import missing_words
from itecausal.data.number_text import as_text, is_near_number, is_number, read_number
from itecausal.errors import DataError, FileError

Row = Sequence[Any]

SAMPLE_ROWS = 200
_TITLE_ROWS = 50
_ROW_NAME_HEADERS = {"", "Unnamed: 0", "...1", "__index_level_0__"}
_UNNAMED = re.compile(r"unnamed_\d+")
_QUALTRICS = '{"ImportId":'
_EXTRA_HEADER_ROWS = 5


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


def extra_header_rows(
    body: Sequence[Row], lines: Sequence[int], given: int | None, source: str
) -> tuple[int, str | None]:
    """Count the rows under the column names that belong to the header, with a note if needed."""
    if given is None:
        for count, row in enumerate(body[:2], start=1):
            if sum(as_text(cell).startswith(_QUALTRICS) for cell in row) > len(row) / 2:
                return count, (
                    f"The extra header rows of a Qualtrics export were skipped in {source}: "
                    f"{_rows_named(body[:count], lines)}. Give header_rows={count + 1} "
                    f"(--header-rows {count + 1}) to confirm."
                )
        return 0, None
    count = given - 1
    for row, line in zip(body[:count], lines, strict=False):
        if sum(map(is_number, row)) >= max(sum(map(is_number, body[-1])), 1):
            return count, (
                f"header_rows={given} skipped line {line} of {source}, which looks like a patient "
                f"({preview(row)}). The count includes the row of names."
            )
    return count, None


def check_first_rows(
    body: Sequence[Row],
    lines: Sequence[int],
    wanted: Sequence[Wanted],
    options: ReadOptions,
    source: str,
) -> None:
    """Refuse rows of descriptions or units, which have words where all the others have numbers."""
    if options.uninterpreted or options.header_rows == 1:
        return
    columns = [column for column in wanted if column.role in ("auto", "numeric")]
    depths = []
    for column in columns:
        codes = {label_key(code) for code in column.na}
        cells = [row[column.position] if column.position < len(row) else "" for row in body[:30]]
        words = [
            position
            for position, cell in enumerate(cells)
            if not (cell in MISSING or is_number(cell) or label_key(cell) in codes)
        ]
        if not any(map(is_number, cells)) or (words and words[-1] >= _EXTRA_HEADER_ROWS):
            continue
        strays = [cells[position] for position in words]
        if any(map(is_number, cells[: words[-1] if words else 1])):
            return
        if words and not missing_words(strays) and not any(map(is_near_number, strays)):
            depths.append(words[-1] + 1)
    if len(depths) > 1 and len(body) > 2 * (count := max(depths)):
        total = count + (options.header_rows or 1)
        raise DataError(
            f"The header of {source} seems to go on below the column names, with text where the "
            f"other rows have numbers: {_rows_named(body[:count], lines)}. Give "
            f"header_rows={total} (--header-rows {total}) to skip that, or if it is a "
            "patient, declare the text missing with na= (--na)."
        )


def _rows_named(rows: Sequence[Row], lines: Sequence[int]) -> str:
    named = zip(rows, lines, strict=False)
    return " and ".join(f"line {line} ({preview(row)})" for row, line in named)


def column_names(header: Row, first: int = 0) -> list[str]:
    """Name every column; the one at `first` holds row names if it has no name of its own."""
    names = [" ".join(undo_defuse(as_text(cell)).split()) for cell in header]
    if names[first] in _ROW_NAME_HEADERS and ROW_NAMES not in names:
        names[first] = ROW_NAMES
    return [name or f"unnamed_{position + 1}" for position, name in enumerate(names)]


def is_unnamed(name: str) -> bool:
    """Whether `column_names` made this name up."""
    return name == ROW_NAMES or _UNNAMED.fullmatch(name) is not None


def preview(row: Row) -> str:
    """Quote the start of a row for a message."""
    text = ", ".join(as_text(cell) for cell in row if cell != "")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _counts_up(cells: Row) -> bool:
    """Whether these could be numbered columns, such as the weeks 0, 1, 4 and 6."""
    numbers = [read_number(cell) for cell in cells]
    whole = [int(number) for number in numbers if number is not None and number.is_integer()]
    return len(whole) == len(numbers) != 1 and whole == sorted(set(whole))
