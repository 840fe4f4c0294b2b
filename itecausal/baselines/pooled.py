"""Targeted analyses of every covariate imputation, and what they give when pooled."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, stdtrit

from itecausal.baselines.known_propensities import mismatch_notes
from itecausal.baselines.one_imputation import Analysis, AnalysisSettings, NuisanceModel, analyse
from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.data.validation import check_level, suggestion
from itecausal.errors import OutcomeError, SettingError
from itecausal.imputation.pooling.pool import pool_scalar
from itecausal.imputation.study.covariates import CovariateImputations
from itecausal.inference.propensity import default_bounds, overlap_notes, overlap_table
from itecausal.numerics.arrays import Floats, chunks
from itecausal.numerics.parallel import run_tasks, seed_from, stream

ESTIMATE = ["estimate", "se", "lower", "upper"]

# Each scale is a difference in a function of the arms' means: the function and its derivative.
_SCALES: dict[str, tuple[Any, Any]] = {
    "difference": (np.asarray, np.ones_like),
    "risk_ratio": (np.log, np.reciprocal),
    "odds_ratio": (logit, lambda risk: 1 / (risk * (1 - risk))),
}
_NEW_PATIENT_DRAWS = 100
_FEW_EVENTS = 5


@dataclass(frozen=True, eq=False)
class TargetedFit:
    """One analysis per imputation; `treated` averages their predictions for treated patients."""

    study: Study
    covariates: CovariateImputations
    analyses: tuple[Analysis, ...]
    treated: Floats
    overlap: pd.DataFrame
    notes: tuple[str, ...]

    def estimate(self, weights: Floats, level: float, scale: str = "difference") -> Floats:
        """Return `ESTIMATE` for a combination of the arms' means."""
        level, used = check_level(level), np.flatnonzero(weights)
        means = np.array([analysis.means[used] for analysis in self.analyses])
        covariances = np.array([one.covariance[np.ix_(used, used)] for one in self.analyses])
        self._check_scale(scale, used)
        link, slope = _SCALES[scale]
        gradients = weights[used] * slope(means)
        estimates = link(means) @ weights[used]
        variances = np.einsum("ma,mab,mb->m", gradients, covariances, gradients).clip(0)
        # Welch and Satterthwaite's approximation, since one small arm can carry the variance.
        shares = (gradients**2 * np.einsum("maa->ma", covariances)).mean(axis=0) + 1e-100
        sizes = self.overlap["with_outcome"].to_numpy()[used]
        df = min(shares.sum() ** 2 / (shares**2 / (sizes - 1)).sum(), self.analyses[0].df)
        if len(estimates) > 1:
            row = pool_scalar(estimates, variances, df, level=level)[ESTIMATE].to_numpy(copy=True)
        else:
            se = np.sqrt(variances[0])
            half = stdtrit(df, (1 + level) / 2) * se
            row = np.array([estimates[0], se, estimates[0] - half, estimates[0] + half])
        if scale != "difference":
            row[[0, 2, 3]] = np.exp(row[[0, 2, 3]])
        return row

    def expected(self, coded: Floats | None) -> Floats:
        """Return each arm's expected outcome for new patients, or for the study's."""
        if coded is None:
            treated = self.study.arm != NO_ARM
            values = np.empty((len(treated), len(self.study.arms)))
            values[treated] = self.treated
            values[~treated] = self.expected(self.study.covariates[~treated])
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

    def _check_scale(self, scale: Any, positions: np.ndarray) -> None:
        if not isinstance(scale, str) or scale not in _SCALES:
            raise SettingError(f"scale={scale!r} is unknown. {suggestion(scale, _SCALES)}")
        if scale == "difference":
            return
        outcome = self.study.outcome
        if outcome.kind != "binary":
            raise OutcomeError(
                f"scale={scale!r} needs an outcome with two values, and {outcome.label!r} is "
                f"{outcome.kind}. Use scale='difference'."
            )
        for position in positions:
            risk = self.analyses[0].means[position]
            if risk == 0 or (risk == 1 and scale == "odds_ratio"):
                raise OutcomeError(
                    f"In arm {self.study.arms.labels[position]!r}, {outcome.label!r} is always "
                    f"{outcome.levels[int(risk)]!r}, so scale={scale!r} has no finite interval. "
                    "Use scale='difference'."
                )


def fit_targeted(
    study: Study,
    covariates: CovariateImputations,
    plan: AnalysisSettings,
    seed: int,
    n_jobs: int | None,
) -> TargetedFit:
    """Analyse each imputation, or just one if the treated patients' covariates are complete."""
    treated = study.arm != NO_ARM
    count = covariates.m if study.incomplete[treated].any() else 1
    inner_jobs = n_jobs if count == 1 else 1
    tasks = [(study, covariates, plan, k, seed, inner_jobs) for k in range(count)]
    analyses, targeted, propensities = zip(*run_tasks(_analyse, tasks, n_jobs), strict=True)
    arm, seen = study.arm[treated], study.observed[treated]
    overlap = partial(overlap_table, study.arms, arm, seen, np.mean(propensities, axis=0))
    notes = [*study.notes, *covariates.notes]
    # Truncating less does not make the arms overlap.
    usual = default_bounds(arm, seen, len(study.arms))
    notes += overlap_notes(overlap(np.maximum(plan.bounds, usual)))
    notes += [note for analysis in analyses for note in analysis.notes] + _few_events(study)
    if not isinstance(plan.propensity, NuisanceModel):
        notes += mismatch_notes(plan.propensity, study)
    predictions, once = np.mean(targeted, axis=0), tuple(dict.fromkeys(notes))
    return TargetedFit(study, covariates, analyses, predictions, overlap(plan.bounds), once)


def _analyse(
    study: Study,
    covariates: CovariateImputations,
    plan: AnalysisSettings,
    k: int,
    seed: int,
    n_jobs: int | None,
) -> tuple[Analysis, Floats, Floats]:
    coded = covariates.completed(study, k) if study.incomplete.any() else study.covariates
    design = study.design.matrix(coded[study.arm != NO_ARM])
    return analyse(study, design, plan, seed_from(stream(seed, k)), n_jobs)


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
