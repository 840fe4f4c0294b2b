"""Numbers as people write them, with either decimal mark and any thousands separator."""

import re
from collections.abc import Iterable
from typing import Any

_LOOKALIKES: dict[int, int | str] = {
    **{0xFF01 + step: 0x21 + step for step in range(94)},  # full-width forms
    **dict.fromkeys([0x2212, 0x2013], "-"),
    **dict.fromkeys([0xA0, 0x2009, 0x202F], " "),
    0x2019: "'",
}


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = "|".join(rf"(?:[{mark}]\d{{3}})+" for mark in (group, " ", "'"))
    digits = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouped}))(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf(?:inity)?)", re.ASCII | re.I)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_WITH_UNIT = re.compile(r"([$€£¥]?) ?[+-]?\d+(?:[.,]\d+)* ?(%|[^\W\d][^\s\d]*[23]?|[$€£¥°]\w?|)")
_MARKED = re.compile(r"[<>≤≥~(]?=? ?[+-]?\d*[.,]?\d+ ?[)*+-]?")

OTHER_MARK = {".": ",", ",": "."}


def read_number(cell: Any, decimal: str = ".") -> float | None:
    """Return the number that a cell holds if `decimal` is the decimal mark, else None."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if not cell.isascii():
        cell = cell.translate(_LOOKALIKES)
    if not _GRAMMARS[decimal].fullmatch(cell):
        return None
    bare = cell.replace(OTHER_MARK[decimal], "").replace(" ", "").replace("'", "")
    return float(bare.replace(",", "."))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return read_number(cell) is not None or read_number(cell, ",") is not None


def is_code(cell: Any) -> bool:
    """Whether a cell is digits that a float would spoil: 007, or a very long identifier."""
    if not isinstance(cell, str) or not cell.isdigit() or not cell.isascii():
        return False
    return (len(cell) > 1 and cell[0] == "0") or len(cell) > 15


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """Return each decimal mark that some cell cannot be read without."""
    shown = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            possible = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(possible) == 1:
                shown.add(possible[0])
    return shown


def unit_of(cell: Any) -> str:
    """Return the unit of a cell such as ``12 kg``, ``45%`` or ``$3``, or else nothing."""
    found = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    return found[1] + found[2] if found else ""


def is_near_number(cell: Any) -> bool:
    """Whether a cell is a number with something added: ``<5``, ``(0.3)``, ``4-`` or ``12 kg``."""
    return isinstance(cell, str) and bool(_MARKED.fullmatch(cell) or unit_of(cell))


def as_text(cell: Any) -> str:
    """Write a cell as a person would: a whole number has no decimals."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
