"""A fit that can leave the hospital: parameters and averages, and no patient's row or value."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd

from itecausal.data.arms import Arms
from itecausal.data.clusters import Clusters
from itecausal.data.columns import Column
from itecausal.data.design import Design
from itecausal.data.outcome import Outcome, OutcomeKind
from itecausal.data.stored import stored
from itecausal.data.study import Study
from itecausal.effects.averages.estimates import ArmMeans
from itecausal.effects.averages.explanation import Paths, explanation_paths
from itecausal.effects.averages.population import outcome_bounds, population_means
from itecausal.effects.fit import Fit
from itecausal.effects.kept_draws import KeptRows
from itecausal.errors import ModelFileError
from itecausal.imputation.study.covariates import CovariateImputations
from itecausal.imputation.study.number_model import SHARED_BY
from itecausal.imputation.study.patient_models import NEW_PATIENTS
from itecausal.numerics.arrays import Floats
from itecausal.numerics.outliers import tame_range

_STEPS_IN_A_RANGE = 10


@stored("outcome.outline")
@dataclass(frozen=True, eq=False)
class OutcomeOutline:
    """Stands in for an `Outcome`, without its values."""

    label: Hashable
    kind: OutcomeKind
    levels: tuple[Any, ...]
    support: tuple[float, ...]
    event: Hashable | None
    horizon: float | None
    scale_levels: tuple[Any, ...]

    scale = Outcome.scale

    def __getattr__(self, name: str) -> NoReturn:
        _refuse(Outcome, name)


@stored("study.outline")
@dataclass(frozen=True, eq=False)
class StudyOutline:
    """Stands in for a `Study`. Asking it for any other attribute of one gives a clear error.

    Attributes
    ----------
    clusters
        Their label, and no codes.
    ranges
        Those of `rounded_ranges`.
    arm_counts
        The table of `Study.counts`.
    """

    columns: tuple[Column, ...]
    design: Design
    arms: Arms
    outcome: OutcomeOutline
    clusters: Clusters | None
    ranges: list[tuple[float, float]]
    arm_counts: pd.DataFrame
    notes: tuple[str, ...]

    encode_new = Study.encode_new

    def counts(self) -> pd.DataFrame:
        """Count the rows of each arm."""
        return self.arm_counts.copy()

    def __getattr__(self, name: str) -> NoReturn:
        _refuse(Study, name)


@stored("covariate_imputations.shareable")
@dataclass(frozen=True, eq=False)
class ShareableCovariates(CovariateImputations):
    """The model of new patients' covariates alone."""

    def draw_new(self, study: Study, covariates: Floats, size: int) -> Floats:
        """Draw (rows, size, covariates) for coded new patients, given their other covariates."""
        model = (self.models or {})[NEW_PATIENTS]
        return model.draw(covariates, model.keys(covariates), size)


@stored("fit.shareable")
@dataclass(frozen=True, eq=False, kw_only=True)
class ShareableFit(Fit):
    """A fit to a `StudyOutline`, with the results of the functions that average over patients."""

    patients_analysed: int
    population_means: ArmMeans
    explanation_paths: Paths | None

    @property
    def study_size(self) -> int:
        """How many patients the outcome models were fitted to."""
        return self.patients_analysed

    @property
    def kept_margins(self) -> KeptRows:
        """Nothing, since there are no study patients."""
        return KeptRows(0)


def without_patients(fit: Fit, n_jobs: int | None) -> ShareableFit:
    """Return a fit that predicts alike, and whose size does not depend on the study's."""
    if isinstance(fit, ShareableFit):
        return fit
    study, covariates = fit.study, fit.covariates.without_patients(fit.study)
    outcomes = tuple(outcome.without_patients() for outcome in fit.outcomes)
    # Every field is named here, so that one that is added later cannot slip into the file.
    outline = StudyOutline(
        study.columns,
        study.design.without_patients(),
        study.arms,
        _copy_to(OutcomeOutline, study.outcome),
        None if study.clusters is None else Clusters(study.clusters.label, np.empty(0, np.intp)),
        rounded_ranges(study),
        study.counts(),
        _general_notes(fit, {note for outcome in outcomes for note in outcome.notes}),
    )
    # The full model's bounds can be the least and the greatest patient's outcome.
    bounds = outcome_bounds(replace(fit, outcomes=outcomes))
    return ShareableFit(
        cast(Study, outline),
        _copy_to(ShareableCovariates, covariates),
        outcomes,
        fit.seed,
        fit.covariate_draws,
        fit.outcome_model,
        lean=fit.lean,
        patients_analysed=fit.study_size,
        population_means=replace(population_means(fit, n_jobs), bounds=bounds),
        explanation_paths=explanation_paths(fit) if study.columns else None,
    )


def rounded_ranges(study: Study) -> list[tuple[float, float]]:
    """Return each coded covariate's tame range, moved outwards where few patients share an end."""
    if isinstance(study, StudyOutline):
        return study.ranges
    return [
        _rounded_range(values) if column.kind == "numeric" else (0.0, len(column.levels) - 1.0)
        for column, values in zip(study.columns, study.covariates.T, strict=True)
    ]


def shareable_reading(reading: dict[str, Any], columns: tuple[Column, ...]) -> dict[str, Any]:
    """Keep what it takes to read new patients' files, and to word their results."""
    names: set[Hashable] = {str(column.label) for column in columns}
    kept = ("id", "verdict", "unit", "event_name", "arm_names", "margin")
    shared = {key: reading[key] for key in kept if key in reading}
    if "na" in reading:
        shared["na"] = reading["na"]
    # Other columns' labels may name patients or their centres.
    labelled = reading.get("value_labels", {})
    shared["value_labels"] = {name: labelled[name] for name in labelled if name in names}
    return shared


def _rounded_range(values: Floats) -> tuple[float, float]:
    low, high = tame_range(values)
    # Codes and short scales are like a category's levels, which the model has to name.
    if high - low <= _STEPS_IN_A_RANGE and not np.any(np.nan_to_num(values) % 1):
        return low, high
    most = ((high - low) or abs(high) or 1.0) / _STEPS_IN_A_RANGE
    power = int(np.floor(np.log10(most)))
    step = max((k * 10.0**power for k in (2, 5) if k * 10.0**power <= most), default=10.0**power)
    below = round(float((np.ceil(low / step - 1e-6) - 1) * step), -power)
    above = round(float((np.floor(high / step + 1e-6) + 1) * step), -power)
    # A sign that all values have is kept.
    below, above = max(below, 0.0) if low >= 0 else below, min(above, 0.0) if high <= 0 else above
    shared = [np.count_nonzero(values == end) >= SHARED_BY for end in (low, high)]
    return low if shared[0] else below, high if shared[1] else above


def _refuse(whole: type, name: str) -> NoReturn:
    """Stop any call that reads a part of `whole` that its outline lacks."""
    if name.startswith("_") or not (hasattr(whole, name) or name in whole.__annotations__):
        raise AttributeError(name)
    raise ModelFileError(
        "This needs the study's patients, but the model was saved without them (patients=False). "
        "It gives results for new patients, ate() and arm_means(). Pass new patients as data, or "
        "open the full model."
    )


def _copy_to(cls: Any, source: Any) -> Any:
    return cls(**{field.name: getattr(source, field.name) for field in fields(cls)})


def _general_notes(fit: Fit, on_outcomes: set[str]) -> tuple[str, ...]:
    """Leave out the notes that may quote a patient, and say how many they are."""
    study = fit.study
    # A version 1 file does not tell which those are.
    quoting = study.notes if fit.covariates.models is None else study.row_notes
    kept = [note for note in study.notes if note not in quoting]
    kept += fit.imputed.notes if fit.imputed else ()
    left_out = len(fit.notes) - len({*kept, *fit.covariates.notes, *on_outcomes})
    if left_out > 0:
        kept.append(
            f"The fit gave {left_out} further warning{'s' * (left_out > 1)}, which may quote "
            "patients' values. The full model has them."
        )
    return tuple(kept)
