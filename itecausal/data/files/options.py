"""What a reader is asked for, and the raw table that each format hands back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from itecausal.data.labels import find_columns, names_patients
from itecausal.data.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from itecausal.data.number_text import as_text
from itecausal.data.validation import as_labels, suggestion
from itecausal.errors import ColumnError
from itecausal.numerics.arrays import Ints

# "watched" is an identifier that nobody asked for: it is checked for duplicates, then left out.
Role = Literal["auto", "numeric", "categorical", "text", "id", "watched"]

ROW_NAMES = "row_name"
EVERY_COLUMN = "*"


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_table`; `numeric` names columns that can be nothing else."""

    sheet: str | int | None = None
    columns: Sequence[str] | None = None
    id: str | None = None
    na: Mapping[str, Sequence[str]] = field(default_factory=dict)
    numeric: Sequence[str] = ()
    categorical: Sequence[str] = ()
    text: Sequence[str] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | None = None
    id_optional: bool = False


@dataclass(frozen=True)
class Wanted:
    """One column to read: its position in the file, its name in the result, and how."""

    position: int
    name: str
    role: Role
    na: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RawTable:
    """Some rows of a file, before their cells are interpreted.

    Attributes
    ----------
    cells
        The wanted columns, labelled by their positions.
    start, lines, line_word
        How many data rows came before these, and where each stands in the file.
    marks
        The decimal marks that the file's first rows show.
    value_labels, ordinal
        What the file declares of its columns, by position.
    """

    cells: pd.DataFrame
    wanted: Sequence[Wanted]
    start: int = 0
    lines: Ints | None = None
    line_word: str = "line"
    separator: str = ""
    marks: frozenset[str] = frozenset()
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    ordinal: frozenset[int] = frozenset()

    def where(self, row: int) -> str:
        """Say where the row at a position is."""
        line = "" if self.lines is None else f" ({self.line_word} {self.lines[row]})"
        return f"row {self.start + row + 1}{line}"


def missing_codes(na: Any) -> dict[str, tuple[str, ...]]:
    """Read one code, several, or a dict from columns to either."""
    by_column = na if isinstance(na, Mapping) else {EVERY_COLUMN: na}
    return {
        str(name): tuple(as_text(code).strip() for code in as_labels(codes))
        for name, codes in by_column.items()
    }


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    remedy = "Split the file, or read fewer columns."
    check_limit(rows, MAX_ROWS, "rows", remedy)
    check_limit(rows * columns, MAX_CELLS, "cells", remedy)


def check_width(columns: int, source: str) -> None:
    """Refuse a file with too many columns, however few are asked for."""
    check_limit(columns, MAX_COLUMNS, f"columns in {source}", "Is it one row per patient?")


def choose_columns(names: Sequence[str], options: ReadOptions, source: str) -> list[Wanted]:
    """Find the columns that were asked for; each takes the spelling that it was asked by."""
    check_width(len(names), source)

    def positions(asked: Iterable[str]) -> dict[int, str]:
        found: dict[int, str] = {}
        for name in asked:
            matches = find_columns(name, names)
            if not matches:
                raise ColumnError(
                    f"There is no column {name!r} in {source}. {suggestion(name, names)}"
                )
            for position in matches:
                found.setdefault(position, names[position] if "*" in name else name)
        return found

    chosen = dict(enumerate(names)) if options.columns is None else positions(options.columns)
    _refuse_duplicates(chosen, names)
    roles: dict[int, Role] = {}
    roles |= dict.fromkeys(positions(options.numeric), "numeric")
    roles |= dict.fromkeys(positions(options.categorical), "categorical")
    roles |= dict.fromkeys(positions(options.text), "text")
    if options.id is not None and (not options.id_optional or find_columns(options.id, names)):
        position, name = next(iter(positions([options.id]).items()))
        chosen[position], roles[position] = name, "id"
    else:
        for position in [position for position, name in enumerate(names) if names_patients(name)][
            :1
        ]:
            if position not in chosen:
                chosen[position], roles[position] = names[position], "watched"
    codes: dict[int, tuple[str, ...]] = dict.fromkeys(chosen, ())
    for name, given in options.na.items():
        # Patient 999 keeps that number when 999 means missing.
        shared = (position for position in chosen if not names_patients(names[position]))
        for position in shared if name == EVERY_COLUMN else positions([name]):
            codes[position] = (*codes.get(position, ()), *given)
    return [
        Wanted(position, name, roles.get(position, "auto"), codes[position])
        for position, name in chosen.items()
    ]


def _refuse_duplicates(chosen: Mapping[int, str], names: Sequence[str]) -> None:
    seen: set[str] = set()
    for position in chosen:
        if names[position] in seen:
            find_columns(names[position], names)
        seen.add(names[position])
