"""Targeted analyses of every covariate imputation, and what they give when pooled."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itecausal.baselines.known_propensities import mismatch_notes
from itecausal.baselines.one_imputation import (
    Analysis,
    AnalysisSettings,
    NuisanceModel,
    PatientValues,
    analyse,
)
from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.data.validation import check_level
from itecausal.dropout.imputed import ImputedOutcomes
from itecausal.imputation.study.covariates import CovariateImputations
from itecausal.inference.propensity import default_bounds, overlap_notes, overlap_table
from itecausal.inference.scales import check_means, possible_effects, possible_means, read_scale
from itecausal.numerics.arrays import Floats, chunks
from itecausal.numerics.parallel import run_tasks, seed_from, stream
from itecausal.numerics.rubin import POOLED, rubins_rules

ESTIMATE = ["estimate", "se", "lower", "upper"]

_NEW_PATIENT_DRAWS = 100
_FEW_EVENTS = 5


@dataclass(frozen=True, eq=False)
class TargetedFit:
    """One analysis per imputation; `assigned` averages their predictions for assigned patients."""

    study: Study
    covariates: CovariateImputations
    analyses: tuple[Analysis, ...]
    assigned: Floats
    overlap: pd.DataFrame
    notes: tuple[str, ...]
    imputed: ImputedOutcomes | None = None

    def estimate(self, weights: Floats, level: float, scale: str = "difference") -> Floats:
        """Return `ESTIMATE` for a combination of the arms' means."""
        level, used, outcome = check_level(level), np.flatnonzero(weights), self.study.outcome
        means = np.array([analysis.means[used] for analysis in self.analyses])
        covariances = np.array([one.covariance[np.ix_(used, used)] for one in self.analyses])
        compared = read_scale(scale, outcome)
        check_means(scale, outcome, [self.study.arms.labels[arm] for arm in used], means)
        gradients = weights[used] * compared.slope(means)
        estimates = compared.link(means) @ weights[used]
        variances = np.einsum("ma,mab,mb->m", gradients, covariances, gradients).clip(0)
        df = np.mean([analysis.df[used[0], used[-1]] for analysis in self.analyses])
        (pooled,) = rubins_rules(estimates[:, None], variances[:, None], float(df), level)
        row = pooled[[POOLED.index(name) for name in ESTIMATE]]
        values = compared.back(row[[0, 2, 3]])
        if scale == "difference":
            values = values.clip(*(possible_means if len(used) == 1 else possible_effects)(outcome))
        row[[0, 2, 3]] = values
        return row

    def expected(self, coded: Floats | None) -> Floats:
        """Return each arm's expected outcome for new patients, or for the study's."""
        if coded is None:
            assigned = self.study.arm != NO_ARM
            values = np.empty((len(assigned), len(self.study.arms)))
            values[assigned] = self.assigned
            values[~assigned] = self.expected(self.study.covariates[~assigned])
            return values
        values = np.empty((len(coded), len(self.study.arms)))
        incomplete, count = np.isnan(coded).any(axis=1), len(self.analyses)
        if not incomplete.all():
            design = self.study.design.matrix(coded[~incomplete])
            values[~incomplete] = sum(one.predict(design) for one in self.analyses) / count
        rows, each = np.flatnonzero(incomplete), -(-_NEW_PATIENT_DRAWS // count)
        for part in chunks(len(rows), each * count * coded.shape[1], cells=2**22):
            drawn = self.covariates.draw_new(self.study, coded[rows[part]], each * count)
            values[rows[part]] = 0
            for k, analysis in enumerate(self.analyses):
                own = drawn[:, k::count].reshape(-1, coded.shape[1])
                predicted = analysis.predict(self.study.design.matrix(own))
                values[rows[part]] += predicted.reshape(len(drawn), each, -1).mean(axis=1) / count
        return values

    def learner_table(self) -> pd.DataFrame:
        """List each model's learners with their mean weight and error."""
        tables = []
        for name, first in self.analyses[0].stacks.items():
            stacks = [analysis.stacks[name] for analysis in self.analyses]
            weights, errors = np.mean([(stack.weights, stack.errors) for stack in stacks], axis=0)
            columns = {"model": name, "learner": first.names, "weight": weights, "error": errors}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)


def fit_targeted(
    study: Study,
    covariates: CovariateImputations,
    imputed: ImputedOutcomes | None,
    plan: AnalysisSettings,
    most: int,
    seed: int,
    n_jobs: int | None,
) -> TargetedFit:
    """Analyse at `most` so many imputations; one if nothing of the assigned patients is imputed."""
    assigned = study.arm != NO_ARM
    count = min(most, covariates.m) if imputed or study.incomplete[assigned].any() else 1
    given = study, covariates, imputed, plan, seed
    (first,) = run_tasks(_analyse, [(*given, 0, n_jobs, None)], 1)
    others = run_tasks(_summarise, [(*given, k, 1, first) for k in range(1, count)], n_jobs)
    analyses, targeted, propensities = zip(
        (first[0], first[1].targeted, first[1].propensity), *others, strict=True
    )
    arm, seen = study.arm[assigned], study.observed[assigned]
    overlap = partial(overlap_table, study.arms, arm, seen, np.mean(propensities, axis=0))
    notes = [*study.notes, *covariates.notes, *(imputed.notes if imputed else ())]
    # Truncating less does not make the arms overlap.
    usual = default_bounds(arm, seen, len(study.arms))
    notes += overlap_notes(overlap(np.maximum(plan.bounds, usual)))
    notes += [note for analysis in analyses for note in analysis.notes] + _few_events(study)
    if not isinstance(plan.propensity, NuisanceModel):
        notes += mismatch_notes(plan.propensity, study)
    predictions, once = np.mean(targeted, axis=0), tuple(dict.fromkeys(notes))
    return TargetedFit(
        study, covariates, analyses, predictions, overlap(plan.bounds), once, imputed
    )


def _analyse(
    study: Study,
    covariates: CovariateImputations,
    imputed: ImputedOutcomes | None,
    plan: AnalysisSettings,
    seed: int,
    k: int,
    n_jobs: int | None,
    first: tuple[Analysis, PatientValues] | None,
) -> tuple[Analysis, PatientValues]:
    coded = covariates.completed(study, k) if study.incomplete.any() else study.covariates
    design = study.design.matrix(coded[study.arm != NO_ARM])
    if imputed:
        study = replace(study, outcome=replace(study.outcome, values=imputed.completed(study, k)))
    return analyse(study, design, plan, seed_from(stream(seed, k)), n_jobs, first)


def _summarise(*arguments: Any) -> tuple[Analysis, Floats, Floats]:
    """Analyse a later imputation, and let go of its model matrix."""
    analysis, values = _analyse(*arguments)
    return analysis, values.targeted, values.propensity


def _few_events(study: Study) -> list[str]:
    if study.outcome.kind != "binary":
        return []
    cells = 2 * study.arm[study.observed] + study.outcome.values[study.observed].astype(np.intp)
    counts = np.bincount(cells, minlength=2 * len(study.arms))
    if counts.min() >= _FEW_EVENTS:
        return []
    position, level = divmod(int(counts.argmin()), 2)
    return [
        f"In arm {study.arms.labels[position]!r}, {study.outcome.label!r} is "
        f"{study.outcome.levels[level]!r} for {counts.min() or 'no'} patients. TMLE's large-sample "
        "intervals are too narrow with so few: prefer an exact method."
    ]
