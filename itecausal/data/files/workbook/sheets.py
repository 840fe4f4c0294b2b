"""The sheet of a workbook that holds the table."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from itecausal.data.files.layout import (
    SAMPLE_ROWS,
    check_first_rows,
    column_names,
    extra_header_rows,
    find_header,
    title_note,
)
from itecausal.data.files.options import RawTable, ReadOptions, choose_columns, has_columns
from itecausal.data.files.summary_rows import LAST_ROWS, check_last_rows
from itecausal.data.files.text.records import empty_rows_note
from itecausal.data.files.workbook import formulas
from itecausal.data.files.workbook.archive import inspect
from itecausal.data.labels import find_level, tidy
from itecausal.data.limits import MAX_SHEET_CELLS, check_limit
from itecausal.data.number_text import marks_shown
from itecausal.data.validation import listing
from itecausal.errors import FileError, warn


@dataclass(frozen=True)
class _Sheet:
    """The non-empty rows of a sheet from its header down, and their row numbers."""

    name: str
    source: str
    names: list[str]
    rows: list[list[Any]]
    lines: list[int]
    notes: list[str]
    left: int


def read_workbook(path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Yield the one sheet that was asked for, or that alone has the columns asked for."""
    book, faults = _open(path)
    sheet = _choose_sheet(book, path, options)
    wanted = choose_columns(sheet.names, options, sheet.source)
    check_first_rows(sheet.rows, sheet.lines, wanted, options, sheet.source)
    last, first = sheet.rows[-LAST_ROWS:], sheet.rows[:SAMPLE_ROWS]
    check_last_rows(last, first, lambda back: f"sheet row {sheet.lines[-back]}")
    for note in sheet.notes:
        warn(note)
    positions = [column.position for column in wanted]
    _blank_faults(sheet, faults.get(sheet.name, {}), set(positions))
    cells = pd.DataFrame(
        {j: pd.Series([row[j] for row in sheet.rows], dtype=object) for j in positions}
    )
    marks = frozenset(marks_shown(cell for row in sheet.rows[:SAMPLE_ROWS] for cell in row))
    yield RawTable(cells, wanted, 0, np.array(sheet.lines), "sheet row", marks=marks)


def workbook_names(path: Path, options: ReadOptions) -> list[list[str]]:
    """Return the column names of each sheet that could be read."""
    return [sheet.names for sheet in _candidates(_open(path)[0], path, options)]


def _open(path: Path) -> tuple[Any, dict[str, formulas.Faults]]:
    faults = inspect(path)
    with open(path, "rb") as stream:
        try:
            book = CalamineWorkbook.from_filelike(stream)
        except PasswordError as error:
            raise FileError(f"'{path}' has a password. Save a copy without it.") from error
    if faults is None:
        faults = dict(zip(book.sheet_names, formulas.xls_faults(path.read_bytes()), strict=False))
    return book, faults


def _blank_faults(sheet: _Sheet, faults: formulas.Faults, positions: set[int]) -> None:
    """Make the failed and uncalculated formulas of the wanted columns missing, and say so."""
    row_at = {line - 1: row for line, row in zip(sheet.lines, sheet.rows, strict=True)}
    cells = sorted(
        cell for cell in faults if cell[0] in row_at and cell[1] - sheet.left in positions
    )
    for row, column in cells:
        row_at[row][column - sheet.left] = ""
    if cells:
        uncalculated = any(faults[cell] == formulas.UNCALCULATED for cell in cells)
        names = dict.fromkeys(sheet.names[column - sheet.left] for _, column in cells)
        warn(
            f"Sheet {sheet.name!r} has formula errors in {listing(names)}, which were read as "
            f"missing: {len(cells):,}, the first {faults[cells[0]]} in cell "
            f"{formulas.address(*cells[0])}."
            + (" Recalculate the workbook in a spreadsheet, and save it." if uncalculated else "")
        )


def _candidates(book: Any, path: Path, options: ReadOptions) -> list[_Sheet]:
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is not None:
        name = find_level(str(options.sheet), names)
        if name is None:
            name = {str(n): name for n, name in enumerate(names, 1)}.get(str(options.sheet))
            if name is None:
                raise FileError(
                    f"'{path}' has no sheet {options.sheet!r}. Choose from {listing(names, 30)}."
                )
            warn(f"Sheet {options.sheet} of '{path}', counting from 1, is {name!r}.")
        return [_read_sheet(book, name, path, options)]

    hidden = {s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible}
    tables, failures = [], []
    for name in [name for name in names if name not in hidden]:
        try:
            tables.append(_read_sheet(book, name, path, options))
        except FileError as error:
            failures.append(error)
    if not tables:
        raise failures[0] if failures else FileError(f"'{path}' has no visible worksheet.")
    return tables


def _choose_sheet(book: Any, path: Path, options: ReadOptions) -> _Sheet:
    tables = _candidates(book, path, options)
    plausible = [table for table in tables if has_columns(table.names, options)] or tables
    # A single column is a page of notes, unless nothing else is there.
    plausible = [table for table in plausible if _width(table) > 1] or plausible
    if len(plausible) > 1:
        sizes = ", ".join(f"{table.name!r} ({len(table.rows):,} rows)" for table in plausible)
        raise FileError(
            f"Several sheets of '{path}' could hold the data: {sizes}. Choose one with sheet= "
            "(--sheet)."
        )
    if others := [table.name for table in tables if table is not plausible[0]]:
        warn(f"The sheet {plausible[0].name!r} of '{path}' was read, and not {listing(others)}.")
    return plausible[0]


def _width(sheet: _Sheet) -> int:
    return max(sum(cell != "" for cell in row) for row in sheet.rows[:SAMPLE_ROWS])


def _read_sheet(book: Any, name: str, path: Path, options: ReadOptions) -> _Sheet:
    source = f"sheet {name!r} of '{path}'"
    sheet = book.get_sheet_by_name(name)
    check_limit(sheet.height * sheet.width, MAX_SHEET_CELLS, f"cells in {source}", "Use CSV.")
    top, left = sheet.start or (0, 0)
    grid = [[c if type(c) is float else _cell(c) for c in row] for row in sheet.to_python()]
    lines = [top + 1 + i for i, row in enumerate(grid) if any(cell != "" for cell in row)]
    lines = [line for line in lines if line >= (options.header or 0)]
    rows = [grid[line - top - 1] for line in lines]
    at = find_header(rows[:SAMPLE_ROWS], lines, options.header, f"The {source}")
    below = slice(at + 1, at + 1 + SAMPLE_ROWS)
    extra, note = extra_header_rows(rows[below], lines[below], options.header_rows, source)
    start = at + 1 + extra
    if start >= len(rows):
        raise FileError(f"The {source} has column names but no rows. Export the data again.")
    notes = [title_note(rows[:at], lines[at], source)] if at else []
    notes += [note] if note else []
    # A cell that is merged down a column shows its value beside each of those rows.
    for (first, column), (last, _) in sheet.merged_cell_ranges or []:
        if first >= lines[start - 1] and 0 <= column - left < sheet.width:
            for row in grid[first - top + 1 : last - top + 1]:
                row[column - left] = grid[first - top][column - left]
    gaps = np.diff(lines[start:]) - 1
    if gaps.any():
        after = lines[start + int(np.flatnonzero(gaps)[0])]
        notes.append(empty_rows_note(int(gaps.sum()), f"sheet row {after + 1}"))
    margin = next(j for j in range(sheet.width) if any(row[j] != "" for row in rows[at:]))
    names = column_names(rows[at], margin)
    return _Sheet(name, source, names, rows[start:], lines[start:], notes, left)


def _cell(value: Any) -> Any:
    """Keep numbers, and write everything else as a text file would have it."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, bool | datetime.date | datetime.time):
        return str(value)
    return value
