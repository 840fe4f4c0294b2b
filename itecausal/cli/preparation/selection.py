"""The rows of a study's files that the filters and joins leave, read as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from itecausal.cli import parsing
from itecausal.cli.preparation.filters import Condition
from itecausal.cli.preparation.join import LEFT_OUT, match_patients, warn_of_conflicts
from itecausal.cli.preparation.sources import Orders, Source, evident_identifier, read_declared
from itecausal.data.files.values.levels import Codes
from itecausal.data.labels import find_columns
from itecausal.data.screening.rows import refuse_stacked_imputations
from itecausal.errors import ColumnError, SettingError


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows that are kept.

    Attributes
    ----------
    data
        The columns that have a role, interpreted.
    cells
        Every column of the same rows as it stands, indexed by position in the main file.
    remarks
        How many rows each step kept.
    """

    data: pd.DataFrame
    cells: pd.DataFrame
    codes: dict[str, Codes]
    identifier: str | None
    remarks: list[str]


def select_rows(
    sources: Sequence[Source], conditions: Sequence[Condition], orders: Orders, by_patient: bool
) -> Selection:
    """Filter and join; `by_patient` says that an identifier is needed even without a join."""
    main, *joined = sources
    everyone, labels = main.cells()
    identifier, remarks = main.options.id, []
    if identifier is None and (by_patient or joined):
        identifier = evident_identifier(everyone)
        if identifier is None:
            raise SettingError("--visit and --join need to know the patient: give --id COL.")
        remarks.append(f"Patients are identified by {identifier}.")
    patient = parsing.column_of(everyone, identifier, "--id") if identifier else None
    # Each condition belongs to the first file that has its column.
    owners = [next(source for source in sources if source.has(c.column)) for c in conditions]
    own = {s: [c for c, o in zip(conditions, owners, strict=True) if o is s] for s in sources}
    cells = _filter(everyone, labels, own[main], patient, remarks)
    refuse_stacked_imputations(cells)

    matches = pd.DataFrame(index=cells.index)
    for source in joined:
        if not source.has(identifier or ""):
            raise ColumnError(f"'{source.path}' has no column {identifier!r} to be joined by.")
        theirs, their_labels = source.cells()
        key = parsing.column_of(theirs, identifier or "", "--id")
        kept = _filter(theirs, their_labels, own[source], key, remarks).index
        rows = match_patients(cells[patient], everyone[patient], theirs[key], kept, source.path)
        found = rows != LEFT_OUT
        remarks.append(f"--join {source.path.name} kept {found.sum():,} of {len(rows):,} rows.")
        matches = matches.assign(**{str(len(matches.columns)): rows})[found]
        cells, theirs = cells[found], theirs.loc[rows[found]].set_axis(cells.index[found])
        warn_of_conflicts(cells, theirs, main.options.columns or (), source.path)
        new = [name for name in theirs if not find_columns(name, list(cells.columns))]
        cells, labels = cells.join(theirs[new]), their_labels | labels

    chosen = None if len(cells) == len(everyone) else cells.index.to_numpy()
    options = replace(main.options, id=identifier, rows=chosen, repeats=True)
    data, codes, ranked = read_declared(main.path, options, _orders_of(main, sources, orders))
    for source, (_, positions) in zip(joined, matches.items(), strict=True):
        if source.options.columns:
            distinct, again = np.unique(positions, return_inverse=True)
            options = replace(source.options, id=identifier, rows=distinct)
            asked = _orders_of(source, sources, orders)
            more, more_codes, more_ranked = read_declared(source.path, options, asked)
            for name in more.columns.difference(data.columns, sort=False):
                data[name] = more[name].array.take(again)
            codes, ranked = more_codes | codes, ranked + more_ranked
    return Selection(data, cells, labels | codes, identifier, remarks + ranked)


def _filter(
    cells: pd.DataFrame,
    labels: dict[str, Codes],
    conditions: Sequence[Condition],
    patient: str | None,
    remarks: list[str],
) -> pd.DataFrame:
    patient = patient or (evident_identifier(cells) if conditions else None)
    for condition in conditions:
        kept, whose = cells[condition.holds(cells, labels)], ""
        if patient is not None and (before := cells[patient].nunique()) < len(cells):
            whose = f", and {kept[patient].nunique():,} of {before:,} patients"
        remarks.append(f"{condition} kept {len(kept):,} of {len(cells):,} rows{whose}.")
        cells = kept
    return cells


def _orders_of(source: Source, sources: Sequence[Source], orders: Orders) -> Orders:
    """Give an order to the first file with its column; the main file reports unknown ones."""
    return {
        name: labels
        for name, labels in orders.items()
        if next((other for other in sources if other.has(name)), sources[0]) is source
    }
