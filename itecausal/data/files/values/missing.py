"""Which of a file's cells are missing, and warnings of those that may be."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.options import RawTable, Wanted
from itecausal.data.files.values.number_columns import Distinct
from itecausal.data.labels import MISSING, label_key
from itecausal.data.missing_codes import (
    code_list,
    likely_codes,
    missing_words,
    na_may_be_label,
    number_codes_note,
)
from itecausal.data.number_text import read_number
from itecausal.errors import warn
from itecausal.numerics.arrays import Floats


def is_absent(cell: Any, wanted: Wanted) -> bool:
    """Whether a cell is blank, a usual word for missing, or a code that the caller named."""
    if cell in wanted.keep and cell not in wanted.na:
        return False
    if cell in MISSING or wanted.role == "id":
        return cell in MISSING
    for code in wanted.na:
        if label_key(cell) == label_key(code):
            return True
        number, value = read_number(code), read_number(cell)
        if number is not None and value is not None and _is_code(value, number):
            return True
    return False


def blank_codes(values: pd.Series, wanted: Wanted) -> pd.Series:
    """Make the named codes missing in numbers, or in categories that are numbers."""
    categories = isinstance(values.dtype, pd.CategoricalDtype)
    numbers = np.asarray(values.cat.categories if categories else values)
    absent = np.zeros(len(numbers), bool)
    for code in wanted.na:
        if (number := read_number(code) or read_number(code, ",")) is not None:
            absent |= _is_code(numbers, number)
    if categories:
        kept = values.cat.remove_categories(numbers[absent])
        warn_of_codes(kept.to_numpy(float, na_value=np.nan), wanted.name)
        return kept
    return values.mask(absent) if absent.any() else values


def _is_code(values: Any, code: float) -> Any:
    """Compare with a code, which single precision may have turned from 999.9 into 999.900024."""
    if code.is_integer() or not abs(code) < 1e30:
        return values == code
    return (values == code) | (abs(values - np.float32(code).item()) <= 1e-8 * abs(code))


def warn_of_codes(values: Floats, name: str) -> None:
    """Point out numbers such as -99 or 999."""
    if codes := likely_codes(values, name):
        warn(
            f"{number_codes_note(values, name)} It was read as a number. If it means missing, "
            f"declare it with na= (--na {code_list(codes)})."
        )


def warn_of_words(column: Distinct, wanted: Wanted) -> None:
    """Point out categories such as NULL or NASK."""
    words = [word for word in missing_words(column.cells) if word not in wanted.keep]
    if words and words[0] in column.cells:
        flag = ",".join(words)
        flag = flag if flag.replace(",", "").replace("-", "").isalnum() else f'"{flag}"'
        warn(
            f"Column {column.name!r} has {column.at(column.cells.index(words[0]))}, which was "
            f"read as a category. If it means missing, declare it with na= (--na {flag}), and if "
            "not, with keep= (--keep)."
        )


def warn_of_na(raw: pd.Series, labels: Sequence[Any], wanted: Wanted, table: RawTable) -> None:
    """Point out an NA that was read as missing where it may be a label."""
    if "NA" in wanted.keep or "NA" in wanted.na or len(labels) > 300:
        return
    if not na_may_be_label(labels, wanted.name, blanks=True):
        return
    found = {cell.strip() for cell in raw.unique() if isinstance(cell, str)}
    # A format with types has its own mark for missing, as has a text file with blank cells.
    blanks = "" in found or table.lines is None
    if "NA" in found and na_may_be_label(labels, wanted.name, blanks):
        rows = (raw.astype(str).str.strip() == "NA").to_numpy()
        warn(
            f"Column {wanted.name!r} has 'NA' in {rows.sum():,} rows, first in "
            f"{table.where(int(rows.argmax()))}, which was read as missing. If it is a label like "
            f"{labels[0]!r}, keep it with keep='NA' (--keep NA); if not, confirm with na='NA' "
            "(--na NA)."
        )
