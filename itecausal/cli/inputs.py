"""A user's file as the table and the arguments that a fit takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from itecausal.cli import parsing
from itecausal.data.arms import read_arms
from itecausal.data.columns import observed_levels
from itecausal.data.files.options import EVERY_COLUMN, ReadOptions
from itecausal.data.files.reader import read_whole
from itecausal.data.files.values.dates import look_like_dates
from itecausal.data.files.values.levels import Codes, in_order
from itecausal.data.labels import find_columns, find_level, label_key, looks_like_identifier
from itecausal.data.number_text import as_text
from itecausal.data.validation import listing, suggestion
from itecausal.errors import ColumnError, DataError, OutcomeError, TreatmentError, warn


@dataclass(frozen=True)
class Roles:
    """The columns and arms as the user named them."""

    outcome: str
    treatment: str
    covariates: Sequence[str]
    control: str | None
    arms: Sequence[str]
    event: str | None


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


def read_declared(
    path: Path, options: ReadOptions, orders: Mapping[str, Sequence[str]]
) -> tuple[pd.DataFrame, dict[str, Codes], list[str]]:
    """Return a file's table, its value labels, and the order of each column declared ordered."""
    data = read_whole(path, replace(options, categorical=[*options.categorical, *orders]))
    codes, remarks = data.attrs.pop("value_labels", {}), []
    for name, given in orders.items():
        for column in parsing.columns_of(data, [name], "--ordered"):
            data[column] = in_order(data[column], given, codes.get(column))
            ranked = " < ".join(map(as_text, data[column].cat.categories))
            remarks.append(f"{column} is ordered: {ranked}.")
    return numbered(data), codes, remarks


def numbered(data: pd.DataFrame) -> pd.DataFrame:
    """Count rows from 1, as messages and outputs do, unless they have an identifier."""
    return data if data.index.name else data.set_axis((data.index + 1).rename("row"))


def read_trial(
    path: Path, options: ReadOptions, orders: Mapping[str, Sequence[str]], roles: Roles
) -> Trial:
    """Read the columns that have a role, and keep the rows of the chosen arms."""
    event, event_label = parsing.assignment(roles.event) if roles.event else (None, "")
    if event is None:
        event, event_label = event_label or None, ""
    named = [roles.outcome, roles.treatment, *filter(None, [event])]
    if options.id is not None and find_columns(options.id, [*{*named, *roles.covariates}]):
        raise ColumnError(
            f"The identifier {options.id!r} is also the outcome, the treatment or a covariate. "
            "It says nothing about a patient: name it only with --id."
        )
    options = replace(
        options,
        columns=[*named, *roles.covariates],
        categorical=[*options.categorical, roles.treatment],
    )
    data, codes, remarks = read_declared(path, options, orders)

    outcome = parsing.column_of(data, roles.outcome, "--outcome")
    treatment = parsing.column_of(data, roles.treatment, "--treatment")
    if event is not None:
        event = parsing.column_of(data, event, "--event")
        data[event] = _event_seen(data[event], event_label, codes.get(event))
    covariates = _covariates(data, roles.covariates, {outcome, treatment, event})
    if roles.arms:
        chosen = [_arm(label, data[treatment], codes.get(treatment)) for label in roles.arms]
        kept = data[treatment].isin(chosen) | data[treatment].isna()
        remarks.append(f"{(~kept).sum():,} of {len(data):,} rows are of other arms and left out.")
        data = data[kept]
    control = _control(roles.control, data[treatment], codes.get(treatment))
    reading = {
        "id": options.id,
        "na": {name: _codes_of(name, options.na) for name in covariates},
        "value_labels": {name: codes[name] for name in covariates if name in codes},
    }
    fit = {"outcome": outcome, "treatment": treatment, "covariates": covariates}
    return Trial(data, {**fit, "control": control, "event": event}, reading, remarks)


def _covariates(data: pd.DataFrame, given: Sequence[str], taken: set[str | None]) -> list[str]:
    covariates = []
    for name in given:
        if "*" not in name:
            covariates += parsing.columns_of(data, [name], "--covariates")
        else:
            matches = parsing.columns_of(data, [name], "--covariates")
            covariates += [match for match in matches if match not in {*taken, *covariates}]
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
    return covariates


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


def _event_seen(values: pd.Series, given: str, codes: Codes | None) -> pd.Series:
    """Code the event as 1, where the user or the file's codes say which value it is."""
    levels = observed_levels(values)
    plain = {label_key(level) for level in levels} <= {"0", "1", "no", "yes", "false", "true"}
    if not given and (plain or not codes):
        return values
    if not given:
        given = (codes or {}).get(1, "") if set(codes or ()) <= {0, 1} else ""
        if not given or any(word in given.casefold() for word in ("censor", "alive")):
            raise OutcomeError(
                f"Which value of {values.name!r} is the event: {listing(levels)}? Name it as in "
                f'--event "{values.name}=VALUE".'
            )
        warn(f"The event is taken to be {given!r}, which {values.name!r} codes as 1.")
    level = find_level(given, levels, codes)
    if level is None or len(levels) > 2:
        raise OutcomeError(
            f"--event needs a column with two values, the event and censoring, and the name of "
            f"one. {values.name!r} has {listing(levels)}, and {given!r} was named."
        )
    return (values == level).astype(float).mask(values.isna())
