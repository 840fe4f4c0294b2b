"""Columns of numbers: their decimal mark, stray text, and codes that probably mean missing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.number_text import OTHER_MARK, is_near_number, read_number, unit_of
from itecausal.data.validation import listing
from itecausal.errors import DataError, warn
from itecausal.numerics.arrays import Floats, Ints

_LIKELY_CODES = {9, 99, 888, 997, 998, 999, 8888, 9997, 9998, 9999, 99999, 999999, 99.9, 999.9}
_LIKELY_CODES |= {-7, -8, -9, -77, -88, -98, -99, -777, -888, -998, -999, -9999, -99999, -99.9}
_LIKELY_WORDS = {"NULL", "null", "#NULL!", "\\N", "?", "NaT"}
_MANY = 10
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


def check_strays(column: Distinct, number: Sequence[bool], required: bool) -> None:
    """Refuse a column that is numbers but for some text, rather than make categories of it."""
    numeric = np.array(number)
    numbers, others = int(numeric.sum()), int((~numeric).sum())
    share = column.counts[numeric].sum() / column.counts.sum()
    lone = column.counts[~numeric].max() == 1
    units = [unit_of(cell) for cell in column.cells[:200]]
    measured = units[0] != "" and units.count(units[0]) >= _MANY
    if numbers > 2 and not measured:
        odd = [cell for cell, plain in zip(column.cells[:200], number, strict=False) if not plain]
        measured = numbers + others >= _MANY and all(map(is_near_number, odd))
    if (
        required
        or measured
        or share >= 0.9
        or (numbers > others and (numbers >= _MANY or (share > 0.5 and (lone or numbers > 5))))
    ):
        count = int(column.counts[~numeric].sum())
        more = f" and {count - 1:,} more cells that are not numbers" if count > 1 else ""
        first = int((~numeric).argmax())
        heads = first == 0 and count == 1 and not is_near_number(column.cells[0])
        units_row = "Delete that row if it holds units. " if heads else ""
        raise DataError(
            f"Column {column.name!r} should hold numbers, but has {column.at(first)}{more}. "
            f"{units_row}Correct the value, or declare it missing with na= (--na)"
            + ("." if required else ", or declare the column categorical (--categorical).")
        )
    if numbers and numbers + others < 2 * _MANY:
        warn(
            f"Column {column.name!r} mixes numbers and text ({listing(column.cells, 5)}) and was "
            "read as categories. Declare it categorical to confirm, or the text missing with na= "
            "(--na)."
        )


def warn_of_words(column: Distinct) -> None:
    """Point out a category such as NULL, which databases write for a missing value."""
    for position, cell in enumerate(column.cells):
        if cell in _LIKELY_WORDS:
            warn(
                f"Column {column.name!r} has {column.at(position)}, which was read as a category. "
                f"If it means missing, declare it with na= (--na {cell})."
            )


def warn_of_codes(values: Floats, name: str) -> None:
    """Point out values such as -99 or 999 that stand apart at either end of a column."""
    found: list[float] = []
    rest = values
    while len(rest):
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        code = low if low < 0 and low in _LIKELY_CODES else high
        if code not in _LIKELY_CODES or low == high or (code < 0 and code != low):
            break
        found.append(float(code))
        rest = rest[rest != code]
    if not found:
        return
    apart = []
    for code in found:
        count = np.count_nonzero(values == code)
        gap = low - code if code < 0 else code - high
        # A single 9 or 99 is often a true value; a pile of them, or one far out, is not.
        needed = 2 if abs(code) < 10 else 0.5 if count < 3 else 0.15
        if gap > needed * (high - low) or (code < 0 <= low and (code <= -9 or count > 2)):
            apart.append(code)
    if apart:
        codes = ",".join(f"{code:g}" for code in apart)
        warn(
            f"Column {name!r} has {codes} in {np.isin(values, apart).sum():,} rows, far from its "
            f"other values ({low:g} to {high:g}). It was read as a number. If it means missing, "
            f"declare it with na= (--na {codes})."
        )
