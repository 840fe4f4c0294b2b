"""A validated, coded copy of the table that an estimator is fitted to."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.arms import NO_ARM, Arms, read_arms
from itecausal.data.clusters import Clusters, read_clusters
from itecausal.data.columns import Column, describe_column, encode_table
from itecausal.data.design import Design, build_design
from itecausal.data.labels import looks_like_identifier
from itecausal.data.limits import MAX_MODEL_COLUMNS, MAX_ROWS, check_limit
from itecausal.data.outcome import Outcome, OutcomeKind, read_outcome, read_survival
from itecausal.data.stored import stored
from itecausal.data.terms import parse_terms
from itecausal.data.validation import as_labels, get_column, plain, require_frame
from itecausal.data.visits import Visits, read_visits
from itecausal.errors import ColumnError, DataError, OutcomeError, warn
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
        """Count the rows of each arm, and last those without one (arm missing) if there are any."""
        labels = [*self.arms.labels, *([None] if (self.arm == NO_ARM).any() else [])]
        positions = np.where(self.arm == NO_ARM, len(self.arms), self.arm)
        flags = {
            "patients": np.ones(len(positions), dtype=bool),
            "missing_outcome": np.isnan(self.outcome.values),
            "missing_covariates": self.incomplete,
        }
        if self.outcome.kind == "survival":
            flags["censored"] = self.outcome.censored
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
    """Check the arguments of ``fit`` and code the table; `outcome_kind` is the model's demand."""
    data = require_frame(data)
    check_limit(len(data), MAX_ROWS, "rows", "Fit to a random sample and predict for the rest.")
    labels, declared = as_labels(covariates), as_labels(categorical)
    _check_roles(labels, declared, {"outcome": outcome, "treatment": treatment, "event": event})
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

    columns = tuple(
        describe_column(get_column(data, label, "covariate"), label, label in declared)
        for label in labels
    )
    coded = encode_table(data, columns, "covariate")
    treated = arm != NO_ARM
    for position, column in enumerate(columns):
        if not (treated & ~np.isnan(coded[:, position])).any():
            raise DataError(
                f"The covariate {column.label!r} is missing for every treated patient, so there "
                "is nothing to impute it from. Leave it out."
            )
        values = pd.Series(coded[:, position], copy=False)
        if column.kind == "numeric" and looks_like_identifier(column.label, values):
            notes.append(
                f"The covariate {column.label!r} looks like an identifier, but is used as a "
                "measurement. Leave it out, and make it the index to have it in the results."
            )
        if len(column.levels) == 1:
            notes.append(
                f"The covariate {column.label!r} is constant ({column.levels[0]!r}) and was set "
                "aside. Leave it out to silence this."
            )
    design = build_design(coded, columns, parse_terms(terms, columns))
    if not treated.all():
        notes.append(
            f"{(~treated).sum():,} of {len(data):,} rows have no {treatment!r}. They do not "
            "inform the fit and are predicted like new patients."
        )
    clusters = None
    if cluster is not None:
        clusters = read_clusters(get_column(data, cluster, "cluster"), plain(cluster), arms, arm)
    earlier = read_visits(data, as_labels(visits), response) if as_labels(visits) else None
    index, said = data.index.copy(), tuple(notes)
    return Study(
        index, columns, coded, design, arms, arm, response, said, clusters, earlier
    )


def _check_roles(
    covariates: list[Hashable], categorical: list[Hashable], roles: dict[str, Hashable]
) -> None:
    check_limit(len(covariates), MAX_MODEL_COLUMNS, "covariates", "Use fewer.")
    named = {role: label for role, label in roles.items() if label is not None}
    for label in [*covariates, *categorical, *named.values()]:
        if not isinstance(label, Hashable):
            raise ColumnError(
                f"A column was given as a {type(label).__name__}. Give its name instead."
            )
    for role, label in named.items():
        if label in covariates:
            raise ColumnError(
                f"The {role} column {label!r} is also among the covariates. Remove it there: "
                "covariates must be known before treatment."
            )
    for label, count in Counter([*covariates, *named.values()]).items():
        if count > 1:
            raise ColumnError(f"The column {label!r} is named {count} times. Give it one role.")
    for label in categorical:
        if label not in covariates and label != roles["treatment"]:
            raise ColumnError(
                f"{label!r} is declared categorical but is not a covariate. Add it to the "
                "covariates or remove the declaration."
            )


def _check_survival_arguments(event: Any, horizon: Any, kind: OutcomeKind | None) -> None:
    if event is None and (horizon is not None or kind == "survival"):
        raise OutcomeError(
            "A horizon or the survival model needs event=, the column that is 1 where the event "
            "was seen and 0 where the time is censored."
        )
    if event is not None and kind not in (None, "survival"):
        raise OutcomeError(
            f"event={event!r} marks the outcome as censored, which this outcome model would "
            "ignore. Use the outcome model 'survival', or leave it unset."
        )
