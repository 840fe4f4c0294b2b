"""Numbers as people write them, with either decimal mark and any thousands separator."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from itecausal.numerics.arrays import Floats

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
_LIMIT = r"(?:[<>≤≥~≈]=? ?)?"
_AMOUNT = r"[+\-\u2212]?(?:\d+(?:[.,]\d+)*|[.,]\d+)"
# A unit may hold digits and spaces: mL/min/1.73 m2, mm Hg, x10^9/L, 10*3/uL.
_UNIT = r"(?:[^\W\d]|[%‰$€£¥°\u00d7*\[(]|/ ?[^\W\d]|(?<= )10[*^eE]\d).{0,24}"
_WITH_UNIT = re.compile(rf"{_LIMIT}([$€£¥]?) ?{_AMOUNT}\s?({_UNIT}|)")
_MARKED = re.compile(rf"(?:{_LIMIT}|[=(] ?){_AMOUNT}(?:[eE][+-]?\d+)? ?[)*+-]?")
_LONGEST_AMOUNT = 60
_MANY = 10
_NUMBERS = (int, float, Decimal, np.integer, np.floating)

OTHER_MARK = {".": ",", ",": "."}


def read_number(cell: Any, decimal: str = ".") -> float | None:
    """Return the number that a cell holds if `decimal` is the decimal mark, else None."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, _NUMBERS) else None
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
    short = isinstance(cell, str) and len(cell) <= _LONGEST_AMOUNT
    found = _WITH_UNIT.fullmatch(cell) if short and not is_number(cell) else None
    return found[1] + found[2] if found else ""


def is_near_number(cell: Any) -> bool:
    """Whether a cell is a number with something added: ``<5``, ``(0.3)``, ``4-`` or ``12 kg``."""
    short = isinstance(cell, str) and len(cell) <= _LONGEST_AMOUNT
    return short and bool(_MARKED.fullmatch(cell) or unit_of(cell))


def shared_unit(labels: Sequence[Any]) -> tuple[str, int]:
    """Return the commonest unit among distinct labels, and how many have it."""
    units = Counter("".join(unit_of(label).casefold().split()) for label in labels[:200])
    del units[""]
    return units.most_common(1)[0] if units else ("", 0)


def first_stray(labels: Sequence[Any], counts: Iterable[int]) -> int | None:
    """Find the first label that is no number, in a column that holds measurements.

    `labels` are a column's distinct values and `counts` their frequencies. Numbers with units,
    or with a few cells such as ``<0.1``, are measurements. Categories and plain numbers give None.
    """
    numeric, rows = np.array([is_number(label) for label in labels], bool), np.array([*counts])
    if numeric.all():
        return None
    numbers, others = int(numeric.sum()), int((~numeric).sum())
    share = rows[numeric].sum() / max(rows.sum(), 1)
    lone = rows[~numeric].max() == 1
    odd = [label for label, plain in zip(labels[:200], numeric, strict=False) if not plain]
    near = sum(map(is_near_number, odd))
    with_unit = shared_unit(odd)[1]
    if (
        (with_unit >= _MANY and with_unit > len(odd) / 3)
        or (numbers > 2 and numbers + others >= _MANY and near == len(odd))
        or (numbers >= _MANY and near >= 0.8 * len(odd))
        or share >= 0.9
        or (numbers > others and (numbers >= _MANY or (share > 0.5 and (lone or numbers > 5))))
    ):
        return int((~numeric).argmax())
    return None


def amounts_note(labels: Sequence[Any], name: Any) -> str | None:
    """Point out amounts with a unit that are too few for `first_stray`, and may be doses."""
    unit, count = shared_unit(labels)
    # 1a, 2a and 3a are stages, and 4th and 5th are ranks.
    spaced = len(unit) > 1 or unit in "%$€£¥°" or all(" " in str(label) for label in labels)
    if count < 3 or count < 0.6 * len(labels) or not spaced or unit == "th":
        return None
    return (
        f"Column {name!r} holds numbers with a unit ({', '.join(map(repr, labels[:3]))}), and "
        f"counts as {len(labels)} categories."
    )


def as_printed(values: Any) -> Floats:
    """Widen single-precision numbers to the decimals that they print as: 0.1, not 0.100000001."""
    single = np.asarray(values, np.float32)
    wide = single.astype(np.float64)
    left = np.flatnonzero(np.isfinite(wide) & (wide != np.trunc(wide)))
    leading = np.floor(np.log10(np.abs(wide[left])))
    for digits in (6, 7, 8, 9):
        scale = 10.0 ** np.maximum(digits - 1 - leading, 0)
        rounded = np.round(wide[left] * scale) / scale
        same = rounded.astype(np.float32) == single[left]
        wide[left[same]] = rounded[same]
        left, leading = left[~same], leading[~same]
    return wide


def as_text(cell: Any) -> str:
    """Write a cell as a person would: a whole number has no decimals."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
