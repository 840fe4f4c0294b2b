"""A look inside a workbook before it is read: its size, and its faulty formulas."""

import io
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from itecausal.data.files.workbook import formulas
from itecausal.data.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES, check_limit

_USED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def inspect(path: Path) -> dict[str, formulas.Faults] | None:
    """Refuse a workbook that unpacks too large; find its formula errors unless it is an .xls."""
    remedy = "Save the sheet as CSV."
    with open(path, "rb") as stream:
        zipped = stream.read(2) == b"PK"
    if not zipped:
        check_limit(path.stat().st_size, MAX_WORKBOOK_BYTES, "bytes of workbook", remedy)
        return None
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(size, MAX_WORKBOOK_BYTES, "bytes of unpacked workbook", remedy)
        members = archive.namelist()
        if "content.xml" in members:
            content = archive.read("content.xml")
            searched = b":formula=" in content or b'"error"' in content
            return formulas.ods_faults(io.BytesIO(content)) if searched else {}
        if "xl/workbook.bin" in members:
            parts = _binary_sheet_parts(archive)
            return {name: formulas.xlsb_faults(archive.read(part)) for name, part in parts.items()}
        faults = {}
        for name, part in _sheet_parts(archive).items():
            if _measure(archive, part, name):
                awaits = _AWAITS_CALCULATION.search(archive.read("xl/workbook.xml")) is not None
                with archive.open(part) as sheet:
                    faults[name] = formulas.xlsx_faults(sheet, awaits)
        return faults


def _targets(archive: zipfile.ZipFile, links: str) -> dict[str | None, str]:
    return {
        link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/").removeprefix("xl/")
        for link in ElementTree.fromstring(archive.read(links))
    }


def _binary_sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    targets = _targets(archive, "xl/_rels/workbook.bin.rels")
    links = formulas.xlsb_sheet_links(archive.read("xl/workbook.bin"))
    return {name: targets[link] for name, link in links.items() if link in targets}


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    members = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return {}
    targets = _targets(archive, "xl/_rels/workbook.xml.rels")
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        part = targets.get(link, "")
        if part in members:
            parts[sheet.get("name", "")] = part
    return parts


def _measure(archive: zipfile.ZipFile, part: str, name: str) -> bool:
    """Refuse a sheet with a far-off cell, and return whether it may have formulas or errors.

    The reader would allocate every cell before that one.
    """
    height = width = 0
    searched = False
    with archive.open(part) as stream:
        text = b""
        while block := stream.read(2**22):
            text = text[-1000:] + block
            if cells := _USED_CELL.findall(text):
                letters = max({cell[0] for cell in cells}, key=lambda word: (len(word), word))
                width = max(width, formulas.column_number(letters))
                height = max(height, *(int(cell[1]) for cell in cells))
            check_limit(
                height * width,
                MAX_SHEET_CELLS,
                f"cells in sheet {name!r}",
                "Delete stray cells far from the table, or save the sheet as CSV.",
            )
            searched = searched or b't="e"' in text or b"f>" in text
    return searched
