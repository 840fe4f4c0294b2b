"""Excel and OpenDocument workbooks."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from itecausal.data.files.layout import (
    SAMPLE_ROWS,
    check_last_row,
    column_names,
    find_header,
    title_note,
)
from itecausal.data.files.options import RawTable, ReadOptions, choose_columns
from itecausal.data.files.text.records import empty_rows_note
from itecausal.data.labels import find_columns, find_level, tidy
from itecausal.data.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES, check_limit
from itecausal.data.number_text import marks_shown
from itecausal.data.validation import listing
from itecausal.errors import FileError, warn

_USED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_ERROR_CELL = re.compile(
    rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>(#(?!N/A)[^<]*)'
)
_UNCALCULATED_CELL = re.compile(
    rb'<c r="(\w+)"(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


@dataclass(frozen=True)
class _Sheet:
    """The non-empty rows of a sheet from its header down, and their row numbers."""

    name: str
    source: str
    names: list[str]
    rows: list[list[Any]]
    lines: list[int]
    notes: list[str]


def read_workbook(path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Yield the one sheet that was asked for, or that alone has the columns asked for."""
    errors = _inspect(path)
    with open(path, "rb") as stream:
        try:
            book = CalamineWorkbook.from_filelike(stream)
        except PasswordError as error:
            raise FileError(f"'{path}' has a password. Save a copy without it.") from error
    sheet = _choose_sheet(book, path, options)
    wanted = choose_columns(sheet.names, options, sheet.source)
    check_last_row(sheet.rows[-1], sheet.rows[:SAMPLE_ROWS], f"sheet row {sheet.lines[-1]}")
    for note in sheet.notes + errors.get(sheet.name, []):
        warn(note)
    positions = [column.position for column in wanted]
    cells = pd.DataFrame(
        {j: pd.Series([row[j] for row in sheet.rows], dtype=object) for j in positions}
    )
    marks = frozenset(marks_shown(cell for row in sheet.rows[:SAMPLE_ROWS] for cell in row))
    yield RawTable(cells, wanted, 0, np.array(sheet.lines), "sheet row", marks=marks)


def _choose_sheet(book: Any, path: Path, options: ReadOptions) -> _Sheet:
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
        return _read_sheet(book, name, path, options)

    hidden = {s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible}
    tables, failures = [], []
    for name in [name for name in names if name not in hidden]:
        try:
            tables.append(_read_sheet(book, name, path, options))
        except FileError as error:
            failures.append(error)
    if not tables:
        raise failures[0] if failures else FileError(f"'{path}' has no visible worksheet.")
    asked = options.columns or []
    plausible = [t for t in tables if all(find_columns(name, t.names) for name in asked)] or tables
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
    if at + 1 == len(rows):
        raise FileError(f"The {source} has column names but no rows. Export the data again.")
    notes = [title_note(rows[:at], lines[at], source)] if at else []
    # A cell that is merged down a column shows its value beside each of those rows.
    for (first, column), (last, _) in sheet.merged_cell_ranges or []:
        if first >= lines[at] and 0 <= column - left < sheet.width:
            for row in grid[first - top + 1 : last - top + 1]:
                row[column - left] = grid[first - top][column - left]
    gaps = np.diff(lines[at + 1 :]) - 1
    if gaps.any():
        after = lines[at + 1 + int(np.flatnonzero(gaps)[0])]
        notes.append(empty_rows_note(int(gaps.sum()), f"sheet row {after + 1}"))
    margin = next(j for j in range(sheet.width) if any(row[j] != "" for row in rows[at:]))
    names = column_names(rows[at], margin)
    return _Sheet(name, source, names, rows[at + 1 :], lines[at + 1 :], notes)


def _cell(value: Any) -> Any:
    """Keep numbers, and write everything else as a text file would have it."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool | datetime.date | datetime.time | datetime.timedelta):
        return str(value)
    return value


def _inspect(path: Path) -> dict[str, list[str]]:
    """Refuse a workbook that unpacks too large, and note each sheet's formula errors."""
    remedy = "Save the sheet as CSV."
    if not zipfile.is_zipfile(path):
        check_limit(path.stat().st_size, MAX_WORKBOOK_BYTES, "bytes of workbook", remedy)
        return {}
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(size, MAX_WORKBOOK_BYTES, "bytes of unpacked workbook", remedy)
        return {name: _scan(archive, part, name) for name, part in _sheet_parts(archive).items()}


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    members = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        part = "xl/" + targets.get(link, "").removeprefix("/").removeprefix("xl/")
        if part in members:
            parts[sheet.get("name", "")] = part
    return parts


def _scan(archive: zipfile.ZipFile, part: str, name: str) -> list[str]:
    """Measure a sheet: one far-off cell makes the reader allocate all those before it."""
    height = width = 0
    errors: dict[bytes, bytes] = {}
    with archive.open(part) as stream:
        text = b""
        while block := stream.read(2**22):
            text = text[-1000:] + block
            if cells := _USED_CELL.findall(text):
                letters = max({cell[0] for cell in cells}, key=lambda word: (len(word), word))
                width = max(width, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
                height = max(height, *(int(cell[1]) for cell in cells))
            check_limit(
                height * width,
                MAX_SHEET_CELLS,
                f"cells in sheet {name!r}",
                "Delete stray cells far from the table, or save the sheet as CSV.",
            )
            if b't="e"' in text:
                errors.update(_ERROR_CELL.findall(text))
            if b"</f>" in text:
                errors.update(dict.fromkeys(_UNCALCULATED_CELL.findall(text), b"never calculated"))
    return [
        f"Sheet {name!r} has formula errors, which were read as missing: {len(errors):,}, the "
        f"first {value.decode()} in cell {cell.decode()}."
        for cell, value in list(errors.items())[:1]
    ]
