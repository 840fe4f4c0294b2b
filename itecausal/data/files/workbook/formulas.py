"""The cells of a workbook whose formulas failed or were never calculated.

The workbook library returns such a cell as blank or as 0, so each format is searched here.
"""

import re
import struct
from bisect import bisect
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

# What is wrong with each cell, by its row and column, counting from 0.
Faults = dict[tuple[int, int], str]

UNCALCULATED = "never calculated"

# Excel's binary formats number their errors. #N/A (42) is a missing value, and no fault.
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_XLSX_CELL = re.compile(
    rb"<(?:\w+:)?c ([^>]*)(?<!/)>\s*(?:(<(?:\w+:)?f\b)[^>]*?(?:/>|>[^<]*</[^>]*>)\s*|(?=<[^>]*>#))"
    rb"(?:<(?:\w+:)?v>([^<]*))?(?=.)",
    re.DOTALL,
)
_ADDRESS = re.compile(rb'\br="([A-Z]{1,3})(\d{1,9})"')
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET = 0, (3, 11), 156
_XLS_SHEET = re.compile(rb"\x09\x08[\x08\x10]\0\0[\5\6][\x10\x20\x40]\0")
_XLS_ERROR = re.compile(rb"\x05\x02\x08\0(...\0)..(.)\x01", re.DOTALL)
_XLS_FORMULA = re.compile(rb"\x06\0(?=(..)(...\0)..(.{8}).{6}(..))", re.DOTALL)


def column_number(letters: bytes) -> int:
    """Count a column such as AB from 1."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def address(row: int, column: int) -> str:
    """Name a cell as a spreadsheet does."""
    letters, column = "", column + 1
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(65 + last) + letters
    return f"{letters}{row + 1}"


def xlsx_faults(stream: IO[bytes], awaits_calculation: bool) -> Faults:
    """Search a sheet of an .xlsx file; `awaits_calculation` is the workbook's own flag."""
    faults: Faults = {}
    placeholders: list[tuple[int, int]] = []
    calculated: set[int] = set()
    rest = b""
    while block := stream.read(2**22):
        text = rest + block
        end = text.rfind(b"row>") + 4 if b"row>" in text else 0
        text, rest = text[:end], text[end:]
        for attributes, formula, value in _XLSX_CELL.findall(text):
            if (found := _ADDRESS.search(attributes)) is None:
                continue
            cell = int(found[2]) - 1, column_number(found[1]) - 1
            if b't="e"' in attributes and value:
                if value != b"#N/A":
                    faults[cell] = value.decode()
            elif formula and not value and b't="str"' not in attributes:
                faults[cell] = UNCALCULATED
            elif formula and value in (b"0", b""):
                placeholders.append(cell)
            elif formula:
                calculated.add(cell[1])
    # Programs that cannot calculate store 0, and ask the spreadsheet to do it on opening.
    if awaits_calculation:
        faults |= {cell: UNCALCULATED for cell in placeholders if cell[1] not in calculated}
    return faults


def xlsb_faults(data: bytes) -> Faults:
    """Search a sheet of an .xlsb file, which is a run of typed records."""
    faults: Faults = {}
    row = 0
    for kind, record in _xlsb_records(data):
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", record)
        elif kind in _XLSB_ERRORS and record[8] in _ERRORS:
            faults[row, struct.unpack_from("<I", record)[0]] = _ERRORS[record[8]]
    return faults


def xlsb_sheet_links(data: bytes) -> dict[str, str]:
    """Return the link from each sheet's name to its part of an .xlsb file."""
    links = {}
    for kind, record in _xlsb_records(data):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * struct.unpack_from("<I", record, 8)[0]
            link, name = record[12:end], record[end + 4 :]
            links[name.decode("utf-16-le", "replace")] = link.decode("utf-16-le", "replace")
    return links


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _seven_bit_number(data, at)
        size, at = _seven_bit_number(data, at)
        yield kind, data[at : at + size]
        at += size


def _seven_bit_number(data: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while data[at] > 127 and shift < 21:
        number, shift, at = number | (data[at] & 127) << shift, shift + 7, at + 1
    return number | data[at] << shift, at + 1


def xls_faults(data: bytes) -> list[Faults]:
    """Search an .xls file by the shape of its records, and return each sheet's faults in order."""
    starts = [found.start() for found in _XLS_SHEET.finditer(data)]
    sheets: list[Faults] = [{} for _ in range(len(starts) + 1)]
    for found in _XLS_ERROR.finditer(data):
        if error := _ERRORS.get(found[2][0]):
            sheets[bisect(starts, found.start())][struct.unpack("<HH", found[1])] = error
    blank, calculated = [], False
    for found in _XLS_FORMULA.finditer(data):
        size, row, column, tokens = struct.unpack("<4H", found[1] + found[2] + found[4])
        result, sheet = found[3], sheets[bisect(starts, found.start())]
        if size != 22 + tokens:
            continue
        special = result[0] if result.endswith(b"\xff\xff") else None
        if special == 2 and result[2] in _ERRORS:
            sheet[row, column] = _ERRORS[result[2]]
        elif special == 3 or not any(result):
            blank.append((sheet, (row, column)))
        else:
            calculated = True
    # A formula may well give nothing or 0, but hardly every formula of a workbook.
    for sheet, cell in [] if calculated else blank:
        sheet[cell] = UNCALCULATED
    return sheets[1:]


def ods_faults(stream: IO[bytes]) -> dict[str, Faults]:
    """Search the content of an OpenDocument file, and return the faults by sheet."""
    sheets: dict[str, Faults] = {}
    faults: Faults = {}
    row = 0
    for _, element in ElementTree.iterparse(stream):
        kind = element.tag.rpartition("}")[2]
        if kind == "table-row":
            repeated = int(_attributes(element).get("number-rows-repeated", 1))
            for column, fault in _ods_row(element):
                faults |= {(row + step, column): fault for step in range(min(repeated, 10_000))}
            row += repeated
            element.clear()
        elif kind == "table":
            sheets[_attributes(element).get("name", "")], faults, row = faults, {}, 0
    return sheets


def _ods_row(row: ElementTree.Element) -> Iterator[tuple[int, str]]:
    column = 0
    for cell in row:
        about, text = _attributes(cell), "".join(cell.itertext()).strip()
        repeated = int(about.get("number-columns-repeated", 1))
        types = [value for key, value in cell.items() if key.endswith("}value-type")]
        formula, fault = "formula" in about, None
        if "error" in types or (formula and re.fullmatch(r"#[A-Z/0]+[!?]|Err:\d+", text)):
            fault = None if text == "#N/A" else text or "an error"
        elif formula and not text and "string" not in types and not _has_value(about):
            fault = UNCALCULATED
        if fault:
            yield from ((column + step, fault) for step in range(min(repeated, 1024)))
        column += repeated


def _has_value(about: dict[str, str]) -> bool:
    return any(key.endswith("value") for key in about)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}
