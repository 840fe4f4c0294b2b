"""Columns of numbers: their decimal mark, and stray text among them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.missing_codes import missing_words
from itecausal.data.number_text import (
    OTHER_MARK,
    amounts_note,
    first_stray,
    is_near_number,
    read_number,
    shared_unit,
)
from itecausal.data.validation import listing
from itecausal.errors import DataError, warn
from itecausal.numerics.arrays import Floats, Ints

_FEW = 20
_SET_DECIMAL = "Say which is the decimal mark with decimal= (--decimal)."


@dataclass(frozen=True, eq=False)
class Distinct:
    """The distinct cells of a column that are not missing, in order of appearance."""

    name: str
    cells: Sequence[Any]
    counts: Ints
    where: Callable[[int], str]

    def at(self, position: int) -> str:
        """Quote a cell, and say where it first stands."""
        return f"{str(self.cells[position])[:60]!r} in {self.where(position)}"


def read_numbers(column: Distinct, decimal: str | None, marks: set[str], separator: str) -> Floats:
    """Convert cells that are all numbers; `marks` are the decimal marks seen in the file."""
    value = {mark: np.array([read_number(c, mark) for c in column.cells], float) for mark in ".,"}
    fails = {mark: np.isnan(value[mark]) for mark in ".,"}
    if decimal is None and not (fails["."].any() or fails[","].any()):
        differ = np.flatnonzero(value["."] != value[","])
        return value[_undecided(column, differ, marks, separator) if len(differ) else "."]
    mark = decimal or min(".,", key=lambda mark: column.counts[fails[mark]].sum())
    if fails[mark].any():
        raise DataError(
            f"Column {column.name!r} is read with the decimal mark {mark!r}, but has "
            f"{column.at(int(fails[mark].argmax()))}. Write all its numbers in one way."
        )
    group = OTHER_MARK[mark]
    grouped = [j for j, cell in enumerate(column.cells) if isinstance(cell, str) and group in cell]
    # Beside 1.5 and 2.25, a lone 1,234 is as likely a slip of the finger as a thousand.
    if decimal is None and grouped and not fails[group][grouped].any():
        raise DataError(_ambiguous(column, grouped[0]))
    return value[mark]


def _undecided(column: Distinct, differ: Ints, marks: set[str], separator: str) -> str:
    """Choose the decimal mark of a column in which every mark has three digits after it."""
    cells = [column.cells[position] for position in differ]
    used = {"," if "," in cell else "." for cell in cells}
    if used == {"."} and "," not in marks:
        # No program writes both 1.200 and 850 unless the point separates thousands.
        mixed = len(cells) < len(column.cells) and any(cell.endswith("0") for cell in cells)
        if marks or separator == "," or not (mixed or separator == ";"):
            return "."
    elif len(used) == len(marks) == 1 and not (used == {"."} and separator == ","):
        if used != marks:
            warn(
                f"Column {column.name!r} has the ambiguous {column.at(differ[0])}. It was read as "
                f"{read_number(cells[0], *marks):.0f}, since other columns have the decimal mark "
                f"{listing(marks)}. {_SET_DECIMAL}"
            )
        return next(iter(marks))
    elif used == {"."} and "." in marks:
        return "."
    raise DataError(_ambiguous(column, differ[0]))


def _ambiguous(column: Distinct, position: int) -> str:
    low, high = sorted(read_number(column.cells[position], mark) or 0 for mark in ".,")
    return (
        f"Column {column.name!r} has the ambiguous {column.at(position)}, which could be {low:g} "
        f"or {high:g}. {_SET_DECIMAL}"
    )


def _is_entry(cell: Any) -> bool:
    """Whether a stray cell is a patient's, rather than a name or a unit."""
    amount = re.search(r"(?:^|\s)\d", str(cell)) is not None
    return amount or is_near_number(cell) or bool(missing_words([cell]))


def check_strays(column: Distinct, number: Sequence[bool], required: bool) -> None:
    """Refuse a column that is numbers but for some text, rather than make categories of it."""
    numeric = np.array(number)
    first = int((~numeric).argmax()) if required else first_stray(column.cells, column.counts)
    if first is not None:
        count = int(column.counts[~numeric].sum())
        strays = [cell for cell, plain in zip(column.cells, number, strict=True) if not plain]
        more = f" and {count - 1:,} more cells that are not numbers" if count > 1 else ""
        if 1 < len(strays) <= 8:
            more += f" (in all: {listing(str(cell)[:30] for cell in strays)})"
        heads = count <= 3 and not numeric[:count].any() and not _is_entry(column.cells[0])
        header = (
            f"If the data start below, with names or units above, give header_rows={count + 1} "
            f"(--header-rows {count + 1}). "
        )
        correct = "Remove the unit" if shared_unit(strays)[1] > 2 else "Correct the value"
        raise DataError(
            f"Column {column.name!r} should hold numbers, but has {column.at(first)}{more}. "
            f"{header if heads else ''}{correct}, or declare it missing with na= (--na)"
            + ("." if required else ", or declare the column categorical (--categorical).")
        )
    if numeric.any() and len(numeric) < _FEW:
        warn(
            f"Column {column.name!r} mixes numbers and text ({listing(column.cells, 5)}) and was "
            "read as categories. Declare it categorical to confirm, or the text missing with na= "
            "(--na)."
        )
    elif (note := amounts_note(column.cells, column.name)) is not None:
        warn(f"{note} Remove the text to use the numbers, or declare it categorical to confirm.")
