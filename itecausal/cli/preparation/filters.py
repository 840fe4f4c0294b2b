"""``--where``: the rows in which a column has a value."""

import difflib
import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itecausal.cli import parsing
from itecausal.data.files.values.levels import Codes
from itecausal.data.labels import MISSING, find_columns, find_level, label_key
from itecausal.data.number_text import as_text, read_number
from itecausal.data.validation import listing, suggestion
from itecausal.errors import ColumnError, DataError, SettingError
from itecausal.numerics.arrays import Bools

_RELATION = re.compile(r"!=|<=|>=|==?|<|>")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Condition:
    """A column, a relation, and values of which one must hold."""

    column: str
    relation: str
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"--where {self.column}{self.relation}{','.join(self.values)}"

    def holds(self, cells: pd.DataFrame, codes: dict[str, Codes]) -> Bools:
        """Mark the matching rows, of which there must be some."""
        name = parsing.column_of(cells, self.column, "--where")
        column = cells[name]
        if self.relation in _COMPARISONS:
            kept = self._compare(column)
        else:
            kept = np.zeros(len(column), dtype=bool)
            for value in self.values:
                kept |= self._equal(column, value, codes.get(name))
            kept = ~kept if self.relation == "!=" else kept
        if not kept.any():
            raise DataError(
                f"{self} matches none of the {len(column):,} rows, where {name!r} has "
                f"{listing(map(as_text, column.dropna().unique()))}. Correct it or leave it out."
            )
        return kept

    def _equal(self, column: pd.Series, value: str, codes: Codes | None) -> Bools:
        rows, distinct = pd.factorize(column)
        cells = distinct.tolist()
        found = matching(value, cells, codes)
        if not found and value in MISSING:
            return rows < 0
        if not found and len(parts := parsing.items([value])) > 1:
            return np.any([self._equal(column, part, codes) for part in parts], axis=0)
        if not found:
            raise DataError(
                f"{self} matches nothing: none of the {len(column):,} rows has {value!r} in "
                f"{column.name!r}. {nearest_values(value, cells, codes)}"
            )
        return np.isin(rows, found)

    def _compare(self, column: pd.Series) -> Bools:
        limit = read_number(self.values[0])
        if limit is None or column.dtype.kind not in "iuf":
            raise SettingError(
                f"{self} compares numbers, but {self.values[0]!r} or {column.name!r} is not one. "
                "Use = or != for labels."
            )
        return np.asarray(_COMPARISONS[self.relation](column.to_numpy(dtype=float), limit))


def read_conditions(given: Iterable[str], names: Sequence[str]) -> list[Condition]:
    """Read the uses of ``--where``. Values that are asked of one column are alternatives."""
    conditions: list[Condition] = []
    for text in given:
        new = _condition(text, list(dict.fromkeys(names)))
        for position, old in enumerate(conditions):
            if (
                label_key(old.column) == label_key(new.column)
                and old.relation == new.relation == "="
            ):
                conditions[position] = replace(old, values=old.values + new.values)
                break
        else:
            conditions.append(new)
    return conditions


def _condition(text: str, names: Sequence[str]) -> Condition:
    marks = list(_RELATION.finditer(text))
    if not marks:
        raise SettingError(f"--where {text!r} has no value. Write it as in --where PARAMCD=OS.")
    for mark in reversed(marks):
        column = text[: mark.start()].strip()
        if find_columns(column, names):
            return Condition(column, mark[0].replace("==", "="), (text[mark.end() :].strip(),))
    column = text[: marks[0].start()].strip()
    raise ColumnError(f"--where names {column!r}, which is no column. {suggestion(column, names)}")


def matching(value: str, cells: Sequence[Any], codes: Codes | None = None) -> list[int]:
    """Return the positions of the cells that `value` means, by label, number or code."""
    labelled = [(codes or {}).get(cell) for cell in cells]
    for texts in (labelled, cells):
        same = [
            position
            for position, text in enumerate(texts)
            if text is not None and _same(value, text)
        ]
        if same:
            return same
    return []


def _same(value: str, cell: Any) -> bool:
    if isinstance(cell, pd.Timestamp):
        return value in (str(cell), str(cell).removesuffix(" 00:00:00"))
    return find_level(value, [cell]) is not None


def nearest_values(value: str, cells: Sequence[Any], codes: Codes | None = None) -> str:
    """Name the values that are most like one that does not occur."""
    texts = [as_text((codes or {}).get(cell, cell)) for cell in cells]
    number = read_number(value)
    numbers = [read_number(text) for text in texts]
    if number is not None and None not in numbers:
        distance = [abs((other or 0) - number) for other in numbers]
    else:
        key = label_key(value)
        distance = [-difflib.SequenceMatcher(None, key, label_key(t)).ratio() for t in texts[:5000]]
    ranked = [texts[position] for position in np.argsort(distance, kind="stable")[:5]]
    return f"The nearest values are {listing(ranked)}." if ranked else "It is blank in all."
