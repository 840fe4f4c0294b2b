"""A user's files as the table and the arguments that a fit takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api import types

from itecausal.cli import parsing
from itecausal.cli.preparation.filters import read_conditions
from itecausal.cli.preparation.independence import check_one_row_each, warn_of_clusters
from itecausal.cli.preparation.long_visits import widen
from itecausal.cli.preparation.selection import select_rows
from itecausal.cli.preparation.sources import Orders, open_sources, share_columns
from itecausal.data.arms import read_arms
from itecausal.data.columns import describe_column, observed_levels
from itecausal.data.events.indicator import ambiguous_event
from itecausal.data.events.labels import event_sign, name_meaning, no_and_yes
from itecausal.data.files.options import EVERY_COLUMN, ReadOptions
from itecausal.data.files.values.dates import look_like_dates
from itecausal.data.files.values.levels import Codes
from itecausal.data.labels import (
    find_columns,
    find_level,
    label_key,
    looks_like_identifier,
    split_assignment,
)
from itecausal.data.number_text import as_text
from itecausal.data.screening.visit_order import evident_order
from itecausal.data.validation import suggestion
from itecausal.errors import (
    ColumnError,
    DataError,
    OutcomeError,
    SettingError,
    TreatmentError,
    warn,
)


@dataclass(frozen=True)
class Roles:
    """The columns and arms as the user named them."""

    outcome: str
    treatment: str
    covariates: Sequence[str]
    control: str | None
    arms: Sequence[str]
    event: str | None
    cluster: str | None = None
    visits: Sequence[str] = ()


@dataclass(frozen=True)
class Preparation:
    """The options that turn files as they come into one row per patient."""

    where: Sequence[str] = ()
    join: Sequence[Path] = ()
    visit: str | None = None
    at: str | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """What is fitted.

    Attributes
    ----------
    roles
        The arguments of ``fit`` after the data.
    reading
        What `predict` needs in order to read new patients as these were read.
    remarks
        What was done on the user's word, for them to check.
    """

    data: pd.DataFrame
    roles: dict[str, Any]
    reading: dict[str, Any]
    remarks: list[str]


def read_trial(
    path: Path, options: ReadOptions, orders: Orders, roles: Roles, steps: Preparation
) -> Trial:
    """Read the columns that have a role, with one row for each patient of the chosen arms."""
    _check_combination(options.id, roles, steps)
    sources = open_sources(path, steps.join, options)
    names = [name for source in sources for name in source.names]
    event, event_label = split_assignment(roles.event, names) if roles.event else (None, None)
    # The identifier is read as the index, where a fit finds it.
    by_id = roles.cluster is not None and label_key(roles.cluster) == label_key(options.id or "")
    clusters = [] if roles.cluster is None or by_id else [roles.cluster]
    named = [roles.outcome, roles.treatment, *filter(None, [event]), *clusters, *roles.visits]
    options = replace(
        options,
        columns=[*named, *roles.covariates],
        categorical=[*options.categorical, roles.treatment],
        text=[*options.text, *clusters],
        repeats=True,
    )
    of_visit = [name for name in orders if label_key(name) == label_key(steps.visit or "")]
    others = {name: labels for name, labels in orders.items() if name not in of_visit}
    conditions = read_conditions(steps.where, names)
    selection = select_rows(share_columns(sources, options), conditions, others, bool(steps.visit))
    data, cells, codes, remarks = (
        selection.data,
        selection.cells,
        selection.codes,
        selection.remarks,
    )

    outcome = parsing.column_of(data, roles.outcome, "--outcome")
    treatment = parsing.column_of(data, roles.treatment, "--treatment")
    event = event and parsing.column_of(data, event, "--event")
    cluster = parsing.column_of(data, clusters[0], "--cluster") if clusters else None
    visits = _visits(data, roles.visits, outcome)
    covariates = _expand(data, roles.covariates, {outcome, treatment, event, cluster, *visits})
    repeated = None
    if steps.visit is not None and steps.at is not None:
        order = orders[of_visit[0]] if of_visit else ()
        wide = widen(selection, outcome, steps.visit, steps.at, order, outcome in covariates)
        data, cells, visits = wide.data, cells.iloc[wide.first_rows], wide.visits
        covariates = [wide.baseline or name if name == outcome else name for name in covariates]
        remarks = remarks + wide.remarks
    else:
        in_file = cluster and parsing.column_of(cells, cluster, "--cluster")
        repeated = check_one_row_each(data, cells, [treatment, *covariates], in_file)
    data = _checked_covariates(data, [name for name in covariates if name != cluster])
    if roles.arms:
        chosen = [_arm(label, data[treatment], codes.get(treatment)) for label in roles.arms]
        kept = (data[treatment].isin(chosen) | data[treatment].isna()).to_numpy()
        remarks.append(f"{(~kept).sum():,} of {len(data):,} rows are of other arms and left out.")
        data, cells = data[kept], cells[kept]
    if roles.cluster is None:
        measured = parsing.columns_of(cells, [outcome], "--outcome")
        warn_of_clusters(cells, data[treatment], [*measured, repeated])

    fit = {
        "outcome": outcome,
        "treatment": treatment,
        "covariates": covariates,
        "control": _control(roles.control, data[treatment], codes.get(treatment)),
        "event": event and _event(data[event], event_label, codes.get(event)),
        "cluster": data.index.name if by_id else cluster,
        "visits": visits or None,
    }
    reading = {
        "id": selection.identifier,
        "na": {name: _codes_of(name, options.na) for name in covariates},
        "value_labels": {name: codes[name] for name in covariates if name in codes},
    }
    return Trial(data, fit, reading, remarks)


def _check_combination(identifier: str | None, roles: Roles, steps: Preparation) -> None:
    named = {roles.outcome, roles.treatment, *roles.covariates, *filter(None, [roles.event])}
    if identifier is not None and find_columns(identifier, [*named]):
        raise ColumnError(
            f"The identifier {identifier!r} is also the outcome, the treatment or a covariate. "
            "It says nothing about a patient: name it only with --id."
        )
    if (steps.visit is None) != (steps.at is None):
        raise SettingError(
            "--visit and --at go together: the column that names each row's visit, and the visit "
            "whose outcome is analysed, as in --visit VISIT --at 7."
        )
    if steps.visit is None:
        return
    if roles.visits:
        raise SettingError(
            "--visit reads a file with a row for each visit, and --visits one with a column for "
            "each. Give only one of them."
        )
    if roles.event:
        raise SettingError(
            "A censored time has no visits. Leave out --visit, and choose one row for each patient "
            "with --where."
        )
    if label_key(steps.visit) in map(label_key, named):
        raise ColumnError(
            f"The visit column {steps.visit!r} is also the outcome, the treatment or among the "
            "covariates. Name it only with --visit."
        )


def _expand(data: pd.DataFrame, given: Sequence[str], taken: set[str | None]) -> list[str]:
    """Find the covariates; a pattern passes over the columns that have another role."""
    covariates: list[str] = []
    for name in given:
        matches = parsing.columns_of(data, [name], "--covariates")
        covariates += [m for m in matches if "*" not in name or m not in {*taken, *covariates}]
    return covariates


def _visits(data: pd.DataFrame, given: Sequence[str], outcome: str) -> list[str]:
    """Find the earlier visits. Those of a pattern are ordered by their names, up to the outcome."""
    visits: list[str] = []
    for name in given:
        matches = parsing.columns_of(data, [name], "--visits")
        if "*" in name and len(matches) > 1:
            order = evident_order(matches)
            if order is None:
                raise DataError(
                    f"The order of the visits {name!r} is unclear: {', '.join(matches)}. List the "
                    "earlier ones from first to last."
                )
            matches = order[: order.index(outcome)] if outcome in order else order
        visits += matches
    return visits


def _checked_covariates(data: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    """Refuse identifiers and dates, and declare as categories the text that the reader passed."""
    for name in covariates:
        known = data[name].dropna()
        if looks_like_identifier(name, known):
            raise DataError(
                f"The covariate {name!r} has {known.nunique():,} different values in "
                f"{len(known):,} rows and looks like an identifier. Leave it out, and name it "
                "with --id to have it in the results."
            )
        if look_like_dates(known.iloc[:50].tolist()):
            raise DataError(
                f"The covariate {name!r} holds dates, such as {known.iloc[0]!r}. Convert it to a "
                "number, such as the days since the study began, or leave it out."
            )
    worded = [name for name in covariates if types.is_string_dtype(data[name].dropna())]
    declared = [name for name in worded if describe_column(data[name], name).kind == "unordered"]
    return data.astype(dict.fromkeys(declared, "category"))


def _codes_of(column: str, na: Mapping[str, Sequence[str]]) -> list[str]:
    lists = [na[name] for name in na if name == EVERY_COLUMN or find_columns(name, [column])]
    return [code for codes in lists for code in codes]


def _arm(given: str, values: pd.Series, codes: Codes | None) -> Any:
    arms = observed_levels(values)
    arm = find_level(given, arms, codes)
    if arm is None:
        choices = suggestion(given, map(as_text, arms))
        raise TreatmentError(f"{given!r} is not an arm of {values.name!r} here. {choices}")
    return arm


def _control(given: str | None, values: pd.Series, codes: Codes | None) -> Any:
    if given is not None:
        return _arm(given, values, codes)
    try:
        arms, _ = read_arms(values, values.name, None)
    except TreatmentError:
        # Where no label plainly is the control, the code 0 still is.
        coded = find_level((codes or {}).get(0), observed_levels(values)) if codes else None
        if coded is None:
            raise
        return coded
    return arms.labels[arms.control]


def _event(values: pd.Series, given: str | None, codes: Codes | None) -> str:
    """Write the argument ``event`` of a fit, with a file's codes replaced by their labels."""
    name, levels = str(values.name), observed_levels(values)
    if given:
        parts = [given] if find_level(given, levels, codes) is not None else given.split(",")
        found = [find_level(part, levels, codes) for part in parts]
        return f"{name}={given if None in found else ','.join(map(as_text, found))}"
    pair, meaning = no_and_yes(levels), name_meaning(name)
    if pair is not None and meaning == "censoring":
        raise OutcomeError(ambiguous_event(name, pair))
    silent = not any(map(event_sign, levels)) and pair is None and meaning is None
    if silent and codes and set(codes) == {0, 1}:
        warn(f"The event is taken to be {codes[1]!r}, which {name!r} codes as 1.")
        return f"{name}={codes[1]}"
    return name
