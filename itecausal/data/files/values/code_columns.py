"""Numerals that name things, such as sites and diagnoses, rather than measure them."""

import re
from collections.abc import Sequence
from typing import Any

from itecausal.data.labels import names_identifier
from itecausal.data.number_text import is_code, read_number

_CODE_NAME = re.compile(
    r"site|cent(?:er|re)|clinic|hospital|zip|postal|code|icd|diag|(?<![a-z])dx|gr\d|cd$|id$",
    re.IGNORECASE,
)
_CODE = re.compile(r"[A-Z]?\d+(?:\.\d+)?[A-Za-z]?")
_MOST_CATEGORIES = 20


def are_measurements(cells: Sequence[Any], name: str) -> bool:
    """Whether numerals that a file declares to be text are measurements all the same."""
    if names_identifier(name) or any(map(is_code, cells)) or _are_diagnoses(cells, name):
        return False
    if all(str(cell).isdigit() for cell in cells):
        return len(cells) > _MOST_CATEGORIES and not _CODE_NAME.search(name)
    return len(cells) >= _MOST_CATEGORIES // 2


def need_their_spelling(cells: Sequence[Any], name: str) -> bool:
    """Whether codes would be spoilt as numbers: 250.10 is not 250.1, though arm 1.0 is arm 1."""
    if not all(isinstance(cell, str) and _CODE.fullmatch(cell) for cell in cells):
        return False
    numbers = [read_number(cell) for cell in cells]
    if None in numbers:
        return _CODE_NAME.search(name) is not None
    fractions = [cell.partition(".")[2] for cell in cells]
    padded = any(fraction.endswith("0") for fraction in fractions)
    padded |= any(re.match(r"0\d+\.", cell) for cell in cells)
    if not any(fraction.strip("0") for fraction in fractions):
        return _are_diagnoses(cells, name) and len(set(numbers)) < len(cells)
    return len(set(numbers)) < len(cells) or (padded and _CODE_NAME.search(name) is not None)


def _are_diagnoses(cells: Sequence[Any], name: str) -> bool:
    named = re.search(r"icd|diag|code|(?<![a-z])dx", name, re.IGNORECASE) is not None
    return named and all(_CODE.fullmatch(str(cell)) for cell in cells)
