"""Numerals that name things, such as sites and diagnoses, rather than measure them."""

import re
from collections.abc import Sequence
from typing import Any

from itecausal.data.labels import names_identifier
from itecausal.data.number_text import as_text, is_code, is_number, read_number

_CODE_NAME = re.compile(
    r"site|cent(?:er|re)|clinic|hospital|zip|postal|code|icd|diag|(?<![a-z])dx|gr\d|cd$|id$",
    re.IGNORECASE,
)
_DIAGNOSIS_NAME = re.compile(r"icd|(?:diag(?:nosis)?|code|(?<![a-z])dx)[ _]?\d*$", re.IGNORECASE)
_CODE = re.compile(r"[A-Z]?\d+(?:\.\d+)?[A-Za-z]?")
_MOST_CATEGORIES = 20


def names_diagnoses(name: str) -> bool:
    """Whether a column's name says that it holds codes such as ICD's."""
    return _DIAGNOSIS_NAME.search(name) is not None


def are_measurements(cells: Sequence[Any], name: str) -> bool:
    """Whether cells that a file declares to be text are measurements all the same."""
    if names_identifier(name) or any(map(is_code, cells)) or _are_diagnoses(cells, name):
        return False
    numerals = [str(cell) for cell in cells if is_number(cell)]
    if all(numeral.isdigit() for numeral in numerals):
        return len(numerals) > _MOST_CATEGORIES and not _CODE_NAME.search(name)
    return len(numerals) >= _MOST_CATEGORIES // 2 or len(numerals) < len(cells)


def merge_as_numbers(cells: Sequence[Any]) -> bool:
    """Whether two of these numerals, such as 250.1 and 250.10, are the same number."""
    return len({read_number(cell) for cell in cells}) < len({as_text(cell) for cell in cells})


def need_their_spelling(cells: Sequence[Any], name: str) -> bool:
    """Whether codes would be spoilt as numbers: 250.10 is not 250.1, though arm 1.0 is arm 1."""
    text = [as_text(cell) for cell in cells]
    if not all(_CODE.fullmatch(cell) for cell in text):
        return False
    named = _CODE_NAME.search(name) is not None
    fractions = [cell.partition(".")[2] for cell in text]
    if not any(fraction.strip("0") for fraction in fractions):
        return names_diagnoses(name) and merge_as_numbers(text)
    padded = any(re.fullmatch(r"0\d+\..*|.*\.\d*0", cell) for cell in text)
    return merge_as_numbers(text) or (padded and named)


def _are_diagnoses(cells: Sequence[Any], name: str) -> bool:
    return names_diagnoses(name) and all(_CODE.fullmatch(str(cell)) for cell in cells)
