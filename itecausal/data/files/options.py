"""What a reader is asked for, and the raw table that each format hands back."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from itecausal.data.labels import find_columns, names_patients
from itecausal.data.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from itecausal.data.number_text import as_text
from itecausal.data.validation import as_labels, listing, suggestion
from itecausal.errors import ColumnError, warn
from itecausal.numerics.arrays import Ints

# "watched" is an identifier that nobody asked for: it is checked for duplicates, then left out.
Role = Literal["auto", "numeric", "categorical", "text", "id", "watched"]

ROW_NAMES = "row_name"
EVERY_COLUMN = "*"


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_table`, and some for the commands.

    Attributes
    ----------
    id_optional
        Whether the file may lack the column `id`.
    repeats
        Whether a patient may have several rows, because the caller selects or reshapes them.
    rows
        The positions of the only data rows to interpret, if the file is read whole.
    uninterpreted
        Whether every column is wanted as it stands, so that `columns` only chooses the sheet.
    """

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
    keep: Mapping[str, Sequence[str]] = field(default_factory=dict)
    header_rows: int | None = None
    repeats: bool = False
    rows: Ints | None = None
    uninterpreted: bool = False


@dataclass(frozen=True)
class Wanted:
    """One column to read: its position in the file, its name in the result, and how."""

    position: int
    name: str
    role: Role
    na: tuple[str, ...]
    keep: frozenset[str] = frozenset()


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
    value_labels, ordinal, character
        What the file declares of its columns, by position.
    selected
        Which of the file's rows these are, if some were left out.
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
    character: frozenset[int] = frozenset()
    selected: Ints | None = None

    def where(self, row: int) -> str:
        """Say where the row at a position is."""
        row = row if self.selected is None else self.selected[row]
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


def has_columns(names: Sequence[str], options: ReadOptions) -> bool:
    """Whether a table with these names has every column that was asked for."""
    known = list(dict.fromkeys([*names, *numbered_repeats(names)]))
    return all(find_columns(name, known) for name in options.columns or [])


def numbered_repeats(names: Sequence[str]) -> list[str]:
    """Tell repeated names apart: x, x become x_1, x_2."""
    counts, numbers, numbered = Counter(names), Counter[str](), []
    for name in names:
        new = name
        while counts[name] > 1 and new in counts:
            numbers[name] += 1
            new = f"{name}_{numbers[name]}"
        numbered.append(new)
    return numbered


def choose_columns(written: Sequence[str], options: ReadOptions, source: str) -> list[Wanted]:
    """Find the columns that were asked for; each takes the spelling that it was asked by."""
    check_width(len(written), source)
    names = numbered_repeats(written)
    repeats: dict[str, list[int]] = {}
    for position, name in enumerate(written):
        if name != names[position]:
            repeats.setdefault(name, []).append(position)

    def positions(asked: Iterable[str], one_each: bool = False) -> dict[int, str]:
        found: dict[int, str] = {}
        for name in asked:
            matches = find_columns(name, names)
            if not matches and (repeated := find_columns(name, list(repeats))):
                matches = list(repeats.values())[repeated[0]]
                if one_each:
                    raise ColumnError(
                        f"The name {name!r} is a duplicate: columns "
                        f"{listing(j + 1 for j in matches)} of {source} have it. Name the one "
                        f"that you mean: {listing(names[j] for j in matches)}."
                    )
            if not matches:
                raise ColumnError(
                    f"There is no column {name!r} in {source}. {suggestion(name, names)}"
                )
            for position in matches:
                found.setdefault(position, names[position] if "*" in name else name)
        return found

    if options.columns is None or options.uninterpreted:
        chosen = dict(enumerate(names))
    else:
        chosen = positions(options.columns, one_each=True)
    for name, same in repeats.items():
        if any(j in chosen and names[j] not in (options.columns or ()) for j in same):
            warn(
                f"{len(same)} columns of {source} are called {name!r}, so they were numbered: "
                f"{listing(names[j] for j in same)}."
            )
    roles: dict[int, Role] = {}
    roles |= dict.fromkeys(positions(options.numeric), "numeric")
    roles |= dict.fromkeys(positions(options.categorical), "categorical")
    roles |= dict.fromkeys(positions(options.text), "text")
    if options.id is not None and (not options.id_optional or find_columns(options.id, names)):
        position, name = next(iter(positions([options.id], one_each=True).items()))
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
    kept: dict[int, frozenset[str]] = dict.fromkeys(chosen, frozenset())
    for name, given in options.keep.items():
        for position in chosen if name == EVERY_COLUMN else positions([name]):
            kept[position] = kept.get(position, frozenset()).union(given) - {""}
    return [
        Wanted(position, name, roles.get(position, "auto"), codes[position], kept[position])
        for position, name in chosen.items()
    ]
