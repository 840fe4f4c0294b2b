"""A validated, coded copy of the table that an estimator is fitted to."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.arms import NO_ARM, Arms, read_arms
from itecausal.data.clusters import Clusters, cluster_as_covariate, read_clusters
from itecausal.data.columns import Column, describe_column, encode_table
from itecausal.data.design import Design, build_design
from itecausal.data.events.indicator import split_event
from itecausal.data.events.times import read_survival
from itecausal.data.labels import looks_like_identifier
from itecausal.data.limits import MAX_ROWS, check_limit
from itecausal.data.outcome import Outcome, OutcomeKind, read_outcome
from itecausal.data.screening.roles import check_roles
from itecausal.data.screening.rows import (
    find_repeats,
    refuse_stacked_imputations,
    refuse_summary_rows,
)
from itecausal.data.screening.values import column_notes, missing_code_notes, wild_notes
from itecausal.data.screening.visit_order import order_notes
from itecausal.data.stored import stored
from itecausal.data.terms import parse_terms
from itecausal.data.validation import as_labels, get_column, plain, require_frame
from itecausal.data.visits import Visits, read_visits
from itecausal.errors import DataError, OutcomeError, warn
from itecausal.numerics.arrays import Bools, Floats, Ints


@stored("study")
@dataclass(frozen=True, eq=False)
class Study:
    """Every row of the user's table, in its order, as arrays.

    Attributes
    ----------
    covariates
        Rows by `columns`, coded as floats with NaN for missing.
    arm
        Each row's position in `arms`, or `NO_ARM`.
    notes
        What the estimator should warn about.
    row_notes
        Those of the notes that may quote a patient's identifier or value.
    """

    index: pd.Index
    columns: tuple[Column, ...]
    covariates: Floats
    design: Design
    arms: Arms
    arm: Ints
    outcome: Outcome
    notes: tuple[str, ...]
    clusters: Clusters | None = None
    visits: Visits | None = None
    row_notes: tuple[str, ...] = ()

    @cached_property
    def observed(self) -> Bools:
        """The rows that have both an arm and an outcome."""
        return (self.arm != NO_ARM) & ~np.isnan(self.outcome.values)

    @cached_property
    def seen_arm(self) -> Ints:
        """The arm under which each row's outcome was seen, or `NO_ARM`."""
        return np.where(self.observed, self.arm, NO_ARM)

    @cached_property
    def incomplete(self) -> Bools:
        """The rows that lack a covariate."""
        return np.any(np.isnan(self.covariates), axis=1)

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        """Each coded covariate's smallest and largest value."""
        return [(np.nanmin(values), np.nanmax(values)) for values in self.covariates.T]

    def cluster_of(self, rows: Ints) -> Ints | None:
        """Return the clusters of `rows`, or None if the patients are independent."""
        return None if self.clusters is None else self.clusters.codes[rows]

    def encode_new(self, data: pd.DataFrame) -> Floats:
        """Code new patients' covariates, warning of values so far out as to suggest other units."""
        coded = encode_table(data, self.columns, "covariate")
        for column, values, (low, high) in zip(self.columns, coded.T, self.ranges, strict=True):
            far = np.abs(values - (low + high) / 2) > 1.5 * (high - low)
            if far.any():
                first = int(far.argmax())
                warn(
                    f"Column {column.label!r} lies far outside the study's range ({low:g} to "
                    f"{high:g}) for {far.sum():,} new patients, such as {values[first]:g} in row "
                    f"{plain(data.index[first])!r}. Their predictions are extrapolations: check "
                    "the units."
                )
        return coded

    def counts(self) -> pd.DataFrame:
        """Count the rows of each arm, and last those without one (arm missing) if there are any.

        For a censored time, ``events`` and ``censored`` are those up to the horizon, and the
        other patients with an outcome are ``event_free`` at it.
        """
        labels = [*self.arms.labels, *([None] if (self.arm == NO_ARM).any() else [])]
        positions = np.where(self.arm == NO_ARM, len(self.arms), self.arm)
        flags = {
            "patients": np.ones(len(positions), dtype=bool),
            "missing_outcome": np.isnan(self.outcome.values),
            "missing_covariates": self.incomplete,
        }
        outcome = self.outcome
        if outcome.kind == "survival":
            events = outcome.events_by_horizon
            flags |= {"censored": outcome.censored, "events": events}
            flags["event_free"] = ~(events | outcome.censored | flags["missing_outcome"])
        elif outcome.kind == "binary":
            flags["events"] = outcome.values == 1
        counts = {
            name: np.bincount(positions[on], minlength=len(labels)) for name, on in flags.items()
        }
        return pd.DataFrame({"arm": pd.Series(labels, dtype=object), **counts})


def prepare_study(
    data: pd.DataFrame,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Any,
    *,
    control: Any = None,
    event: Hashable | None = None,
    horizon: float | None = None,
    categorical: Any = None,
    terms: Any = None,
    cluster: Hashable | None = None,
    visits: Any = None,
    outcome_kind: OutcomeKind | None = None,
) -> Study:
    """Check the arguments of ``fit`` and code the table.

    `outcome_kind` is the model's demand; None takes the kind that the outcome has.
    """
    data = require_frame(data)
    check_limit(len(data), MAX_ROWS, "rows", "Fit to a random sample and predict for the rest.")
    labels, declared, earlier = as_labels(covariates), as_labels(categorical), as_labels(visits)
    status = split_event(event, list(data.columns))[0]
    roles = {"outcome": outcome, "treatment": treatment, "event": status, "cluster": cluster}
    check_roles(labels, declared, earlier, roles)
    refuse_stacked_imputations(data)
    refuse_summary_rows(data)
    arms, arm = read_arms(get_column(data, treatment, "treatment"), plain(treatment), control)

    _check_survival_arguments(event, horizon, outcome_kind)
    if event is None:
        values = get_column(data, outcome, "outcome")
        response, notes = read_outcome(values, plain(outcome), outcome_kind)
    else:
        response, notes = read_survival(data, plain(outcome), plain(event), horizon, arms, arm)
    for position, name in enumerate(arms.labels):
        if np.isnan(response.values[arm == position]).all():
            raise OutcomeError(
                f"Arm {name!r} has no observed value of {outcome!r}. Remove its rows, or set "
                "their treatment to missing to have them predicted."
            )

    clusters = None
    if cluster is not None:
        clusters = read_clusters(_cluster_column(data, cluster), plain(cluster), arms, arm)
        if cluster in labels:
            notes.append(cluster_as_covariate(clusters, arm))
            labels.remove(cluster)
    assigned = arm != NO_ARM
    columns, coded = _read_covariates(data, labels, declared, assigned)
    design = build_design(coded, columns, parse_terms(terms, columns))
    measured = read_visits(data, earlier, response) if earlier else None

    baseline = {
        treatment: np.where(assigned, arm, np.nan),
        **dict(zip(labels, coded.T, strict=True)),
    }
    quoting = _repeat_notes(data, baseline, cluster)
    if len(arms) > 2:
        notes += missing_code_notes(get_column(data, treatment), plain(treatment))
    for label in (outcome, *earlier):
        quoting += column_notes(get_column(data, label), plain(label))
    for column, numbers in zip(columns, coded.T, strict=True):
        quoting += _covariate_notes(get_column(data, column.label), column, numbers, declared)
    notes = [*quoting, *notes, *order_notes(earlier)]
    if not assigned.all():
        notes.append(
            f"{(~assigned).sum():,} of {len(data):,} rows have no {treatment!r}. They do not "
            "inform the fit and are predicted like new patients."
        )
    return Study(
        data.index.copy(),
        columns,
        coded,
        design,
        arms,
        arm,
        response,
        tuple(notes),
        clusters,
        measured,
        tuple(quoting),
    )


def _repeat_notes(
    data: pd.DataFrame, baseline: dict[Hashable, Floats], cluster: Hashable | None
) -> list[str]:
    repeats = find_repeats(data, baseline, cluster)
    if repeats is None:
        return []
    return [
        f"{repeats.finding} Every row counts as one patient, so repeats make the intervals too "
        "narrow. Keep one row for each patient, with earlier visits as columns (visits=), or name "
        "the patient as the cluster (cluster=)."
    ]


def _cluster_column(data: pd.DataFrame, label: Hashable) -> pd.Series:
    if label in data.index.names and label not in data.columns:
        return pd.Series(data.index.get_level_values(label), data.index)
    return get_column(data, label, "cluster")


def _read_covariates(
    data: pd.DataFrame, labels: list[Hashable], declared: list[Hashable], assigned: Bools
) -> tuple[tuple[Column, ...], Floats]:
    columns = tuple(
        describe_column(get_column(data, label, "covariate"), label, label in declared)
        for label in labels
    )
    coded = encode_table(data, columns, "covariate")
    for column, numbers in zip(columns, coded.T, strict=True):
        if not (assigned & ~np.isnan(numbers)).any():
            raise DataError(
                f"The covariate {column.label!r} is missing for every assigned patient, so there "
                "is nothing to impute it from. Leave it out."
            )
    return columns, coded


def _covariate_notes(
    values: pd.Series, column: Column, numbers: Floats, declared: list[Hashable]
) -> list[str]:
    label = column.label
    if len(column.levels) == 1:
        return [
            f"The covariate {label!r} is constant ({column.levels[0]!r}) and was set aside. Leave "
            "it out to silence this."
        ]
    if column.kind != "numeric":
        return [] if label in declared else column_notes(values, label)
    if looks_like_identifier(label, pd.Series(numbers, copy=False)):
        return [
            f"The covariate {label!r} looks like an identifier, but is used as a measurement. "
            "Leave it out, and make it the index to have it in the results."
        ]
    return wild_notes(numbers, label, values.index) or column_notes(values, label)


def _check_survival_arguments(event: Any, horizon: Any, kind: OutcomeKind | None) -> None:
    if event is None and (horizon is not None or kind == "survival"):
        raise OutcomeError(
            "A horizon or the survival model needs event=, the column that is 1 where the event "
            "was seen and 0 where the time is censored."
        )
    if event is not None and kind not in (None, "survival"):
        raise OutcomeError(
            f"event={event!r} marks the outcome as censored, which this outcome model would "
            "ignore. Leave the outcome model unset, or use 'shrinkage', 'flexible', 'auto' or "
            "'survival'."
        )
