"""Rows such as Total, Mean and SD that close a table, and would pass for patients."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from itecausal.data.labels import MISSING, label_key, tidy
from itecausal.data.number_text import as_text, is_near_number, is_number
from itecausal.data.validation import listing
from itecausal.errors import FileError

Row = Sequence[Any]

LAST_ROWS = 15
_MANY = 20
_HAND_MADE_ROWS = 100_000
_SUBTOTALS = [
    spell(word)
    for word in ("total", "subtotal", "mean", "average", "median")
    for spell in (str.lower, str.title, str.upper)
]

_CERTAIN = (
    r"(?:grand |sub)?(?:totals?|totaal|totale)|sum|summe|somme|suma|gesamt|means?|average|avg"
    r"|median|médiane|mediana|mittelwert|moyenne|gemiddelde|promedio|média|variance|percent(?:age)?"
    r"|(?:std?|standard)[ ._]{0,2}(?:dev(?:iation)?|err(?:or)?)[ap]?|standardabweichung|écart.type"
    r"|合计|总计|平均值?|标准差|合計|итого|среднее"
)
# These are also initials, countries and answers.
_POSSIBLE = (
    r"s\.?d|s\.?e\.?m?|std|n|count|valid n|missing|min(?:imum)?|max(?:imum)?|range|iqr|q[13]|cv"
    r"|var|mode|media|overall|all|%|\d\d ?%(?: ci)?|p.value"
)
_QUALIFIER = r"(?:\s*[:(±/,=+].*| \D.*)?"
_CERTAINLY = re.compile(rf"(?:{_CERTAIN}){_QUALIFIER}", re.IGNORECASE)
_BARE = re.compile(rf"(?:{_CERTAIN})(?:\s*[:(±/,=+].*)?", re.IGNORECASE)
_POSSIBLY = re.compile(rf"(?:{_POSSIBLE})(?:\s*[:(=].*)?\.?", re.IGNORECASE)
_FIGURES = re.compile(r"[-+\d\s.,;:()\[\]%±/\u2013]+")


def names_statistic(row: Row) -> bool:
    """Whether a row starts with a word such as Total or SD."""
    word = as_text(row[_first(row)]) if len(row) else ""
    return bool(_CERTAINLY.fullmatch(word) or _POSSIBLY.fullmatch(word))


def summary_rows(rows: Sequence[Row]) -> int:
    """Count the closing rows from the first summary on; a missing cell is ``""``."""
    last = len(rows) - 1
    start = len(rows)
    for position in range(last, max(last - LAST_ROWS, 0), -1):
        row = rows[position]
        if names_statistic(row):
            if _is_summary(row, rows[:position], rows[position + 1 :]):
                start = position
        # A note or another statistic may follow the first summary, but no patient.
        elif "" not in row or (len(row) > 1 and is_number(row[_first(row)]) and row[0] != ""):
            break
    return len(rows) - start


def check_last_rows(last: Sequence[Row], first: Sequence[Row], where: Callable[[int], str]) -> None:
    """Refuse summaries among a table's `last` rows; `where` names a row, counting back from 1."""
    if not any(map(names_statistic, last)):
        return
    width = len(last[-1])
    above = [[*row, *[""] * width][:width] for row in first]
    count = summary_rows([*(row for row in above if row not in last), *last])
    if 0 < count <= len(last):
        words = [as_text(row[_first(row)]) for row in last[-count:]]
        if count == 1:
            raise FileError(
                f"The last row, {where(1)}, starts with {words[0]!r} and looks like a summary "
                "rather than a patient. Delete it."
            )
        raise FileError(
            f"The last {count} rows, from {where(count)} on, start with {listing(words)} and look "
            "like summaries rather than patients. Delete them."
        )


def first_subtotal(identifiers: pd.Series) -> int | None:
    """Find a row such as an arm's Mean anywhere in a table, by what stands for its identifier."""
    if identifiers.dtype.kind != "O" or len(identifiers) > _HAND_MADE_ROWS:
        return None
    found = identifiers.isin(_SUBTOTALS).to_numpy()
    return int(found.argmax()) if found.any() else None


def table_rows(table: pd.DataFrame) -> list[list[str]]:
    """Write a few rows of a table as a text file would have them."""
    cells = table.to_numpy(object, copy=True)
    cells[pd.isna(cells)] = ""
    return [[tidy(as_text(cell)) for cell in row] for row in cells.tolist()]


def _first(row: Row) -> int:
    return next((position for position, cell in enumerate(row) if cell not in MISSING), 0)


def _is_summary(row: Row, above: Sequence[Row], below: Sequence[Row]) -> bool:
    at = _first(row)
    word, rest = as_text(row[at]), row[at + 1 :]
    patients = [other for other in above if len(other) == len(row) and not names_statistic(other)]
    labels = [label_key(other[at]) for other in patients]
    earlier = [other for other in above[:-LAST_ROWS] if len(other) > at]
    # Among categories, such as total and partial resection, the word may be one more.
    if not patients or label_key(word) in {label_key(other[at]) for other in earlier}:
        return False
    worded = [
        position
        for position in range(at + 1, len(row))
        if sum(not _is_figure(other[position]) for other in patients) > len(patients) / 2
    ]
    blanked = any(_is_figure(row[position]) for position in worded)
    numbered = all(is_number(label) for label in labels if label)
    distinct = len(set(labels)) == len(labels)
    # A summary for each arm names the arm.
    if not all(map(_is_figure, rest)) and not _BARE.fullmatch(word):
        return False
    if not all(names_statistic(other) or "" in other for other in below):
        return False
    if _CERTAINLY.fullmatch(word) and not _BARE.fullmatch(word):
        return blanked or numbered
    # A label that none of many patients has is unlikely to be a category.
    new = len(patients) >= _MANY and not word.casefold().startswith(("total", "average"))
    if _CERTAINLY.fullmatch(word):
        return distinct or new or blanked or ("" in row and all(map(_is_figure, rest)))
    return numbered or (blanked and (distinct or new) and len(word) not in map(len, labels))


def _is_figure(cell: Any) -> bool:
    if cell in MISSING or is_number(cell) or is_near_number(cell):
        return True
    return _FIGURES.fullmatch(cell) is not None or cell.startswith("#")
