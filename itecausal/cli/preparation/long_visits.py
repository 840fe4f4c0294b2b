"""``--visit`` and ``--at``: a file with a row for each patient and visit, made wide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itecausal.cli import parsing
from itecausal.cli.preparation.filters import matching, nearest_values
from itecausal.cli.preparation.selection import Selection
from itecausal.cli.preparation.sources import with_labels
from itecausal.data.columns import is_time, observed_levels
from itecausal.data.files.values.levels import Codes
from itecausal.data.labels import common_spellings, label_key
from itecausal.data.number_text import as_text, read_number
from itecausal.data.screening.visit_order import evident_order, is_baseline, without_arm
from itecausal.data.validation import listing, plain
from itecausal.errors import DataError, SettingError
from itecausal.numerics.arrays import Bools, Ints

# CDISC numbers its visits in a column beside their names.
_NUMBERED_BY = {"avisit": "avisitn", "visit": "visitnum", "atpt": "atptn"}


@dataclass(frozen=True, eq=False)
class Wide:
    """One row for each patient.

    Attributes
    ----------
    first_rows
        Each patient's first row in the long table.
    visits
        The columns of the earlier visits, from first to last.
    baseline
        The column of the outcome at the baseline visit, if it was asked for as a covariate.
    """

    data: pd.DataFrame
    first_rows: Ints
    visits: list[str]
    baseline: str | None
    remarks: list[str]


def widen(
    selection: Selection, outcome: str, visit: str, at: str, order: Sequence[str], adjust: bool
) -> Wide:
    """Take the outcome `at` one visit, the earlier ones as columns, and the rest once a patient.

    `order` lists the visits if the user did, and `adjust` asks for the baseline as a covariate.
    """
    long, cells = selection.data, selection.cells
    name = parsing.column_of(cells, visit, "--visit")
    codes = selection.codes.get(name)
    values = _one_spelling(cells[name])
    patient, patients = pd.factorize(long.index)
    measured = long[outcome].notna().to_numpy()
    if (undated := measured & values.isna().to_numpy()).any():
        raise DataError(
            f"{undated.sum():,} rows have {outcome!r} but no {name!r}, first row "
            f"{cells.index[undated.argmax()] + 1}. Fill it in, or leave them out with --where "
            f'"{name}!=".'
        )
    target = _named_visit(at, observed_levels(values), codes, name, "--at")
    if not (measured & (values == target).to_numpy()).any():
        raise DataError(f"No patient has {outcome!r} at {at!r}. Choose another visit with --at.")
    levels = _in_order(values[measured], cells[measured], codes, order)
    used = levels[: levels.index(target) + 1]
    labels = with_labels(pd.Series(used, dtype=object), codes).map(as_text).tolist()

    columns = {
        str(column): _once_a_patient(long[column], patient, cells.index)
        for column in long.columns.drop(outcome)
    }
    earlier, taken = {}, 0
    for level, label in zip(used, labels, strict=True):
        on = measured & (values == level).to_numpy()
        _refuse_two_rows(on, patient, selection, label)
        rows = np.full(len(patients), -1)
        rows[patient[on]], taken = np.flatnonzero(on), taken + int(on.sum())
        column = outcome if level == target else f"{outcome}_{label}"
        while column != outcome and column in columns:
            column += "_"
        columns[column] = pd.Series(long[outcome].array).reindex(rows).array
        # A change from baseline is 0 for everyone at baseline.
        if level != target and not (is_baseline(label) and long[outcome][on].nunique() < 2):
            earlier[column] = label
    data = pd.DataFrame(columns, index=patients.rename(long.index.name))
    baseline = next((column for column, label in earlier.items() if is_baseline(label)), None)
    if adjust and baseline is None:
        raise SettingError(
            f"The outcome {outcome!r} is among the covariates, which with --visit means its value "
            f"at baseline, but no visit before {at!r} is called baseline or 0. Remove it there."
        )
    visits = [column for column in earlier if not (adjust and column == baseline)]
    remarks = [
        f"--visit {name} kept {taken:,} of {len(long):,} rows, for {len(data):,} patients, of whom "
        f"{data[outcome].count():,} have {outcome} at {labels[-1]}.",
        f"Earlier visits: {', '.join(earlier[column] for column in visits) or 'none'}.",
    ]
    if baseline is not None:
        remarks.append(
            f"{outcome} at {earlier[baseline]} is the covariate {baseline}."
            if adjust
            else f"To adjust for {outcome} at {earlier[baseline]}, add {outcome} to --covariates."
        )
    first_rows = np.unique(patient, return_index=True)[1]
    return Wide(data, first_rows, visits, baseline if adjust else None, remarks)


def _one_spelling(values: pd.Series) -> pd.Series:
    if _is_ordered(values) or not all(isinstance(v, str) for v in observed_levels(values)):
        return values
    values = values.map(without_arm)
    counts = values.value_counts()
    return values.replace(common_spellings(counts.index.tolist(), counts.tolist()))


def _is_ordered(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) and bool(values.cat.ordered)


def _named_visit(
    given: str, levels: Sequence[Any], codes: Codes | None, name: str, option: str
) -> Any:
    found = matching(without_arm(given), levels, codes)
    if not found:
        raise DataError(
            f"{option} names {given!r}, which is no visit in {name!r}. "
            f"{nearest_values(given, levels, codes)}"
        )
    return levels[found[0]]


def _in_order(
    values: pd.Series, cells: pd.DataFrame, codes: Codes | None, given: Sequence[str]
) -> list[Any]:
    """Order the visits as given, else by their numbers, their labels or CDISC's numbering."""
    name, levels = str(values.name), list(observed_levels(values))
    if given:
        found = [matching(without_arm(label), levels, codes) for label in given]
        order = list(dict.fromkeys(levels[position] for each in found for position in each))
        if left := [level for level in levels if level not in order]:
            raise SettingError(
                f"The order given for {name!r} lacks {listing(left)}. List every visit, or leave "
                "some out with --where."
            )
        return order
    if (
        _is_ordered(values)
        or is_time(values)
        or not any(isinstance(level, str) for level in levels)
    ):
        return levels
    for column, numbers in cells.items():
        if label_key(column) == _NUMBERED_BY.get(label_key(name)):
            ranks = numbers.map(read_number).groupby(values).agg(["min", "max"])
            if (ranks["min"] == ranks["max"]).all() and ranks["min"].is_unique:
                return ranks.sort_values("min").index.tolist()
    evident = evident_order(levels) if len(levels) > 1 else levels
    if evident is None:
        raise DataError(
            f"The order of the visits in {name!r} is unclear: {listing(levels)}. List them from "
            f'first to last with --ordered "{name}=FIRST,SECOND,...", or leave out unscheduled '
            f'ones with --where "{name}!=VISIT".'
        )
    return evident


def _refuse_two_rows(on: Bools, patient: Ints, selection: Selection, visit: str) -> None:
    twice = np.flatnonzero(np.bincount(patient[on]) > 1)
    if not len(twice):
        return
    rows = np.flatnonzero(on & (patient == twice[0]))
    own = selection.cells.iloc[rows]
    differ = [name for name, values in own.items() if values.nunique(dropna=False) > 1]
    differ = [name for name in differ if name not in selection.data.columns]
    remedy = f"They differ in {listing(differ, 5)}: choose" if differ else "Delete or choose"
    raise DataError(
        f"Patient {selection.data.index[rows[0]]!r} has {len(rows)} rows for the visit {visit!r} "
        f"(rows {listing(own.index + 1)}), and {len(twice):,} patients in all have a duplicate. "
        f"{remedy} one with --where."
    )


def _once_a_patient(values: pd.Series, patient: Ints, positions: pd.Index) -> Any:
    """Take each patient's one value, from whichever of their rows has it."""
    codes = pd.factorize(values)[0]
    known = np.flatnonzero(codes >= 0)
    owners, firsts = np.unique(patient[known], return_index=True)
    rows = np.full(patient.max() + 1, -1)
    rows[owners] = known[firsts]
    changed = known[codes[known] != codes[rows[patient[known]]]]
    if len(changed):
        first, second = rows[patient[changed[0]]], changed[0]
        raise DataError(
            f"Column {values.name!r} changes within patient {values.index[second]!r}, from "
            f"{plain(values.iloc[first])!r} in row {positions[first] + 1} to "
            f"{plain(values.iloc[second])!r} in row {positions[second] + 1}. The arm, the cluster "
            "and the covariates are fixed at baseline: correct it, or use a column that holds the "
            "baseline value."
        )
    return pd.Series(values.array).reindex(rows).array
