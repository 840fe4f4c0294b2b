"""Tests of whether the relative effect, a ratio, depends on the covariates.

These are the usual tests of interaction with the arm, as score tests with robust variances: in a
logistic model for a binary outcome, a proportional odds model for an ordinal one, a Cox model for a
censored one, and a log-linear model for a number that is never negative. The model without
interactions adjusts for the covariates and the held-out prediction of the outcome.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.effects.checks import score_tests
from itecausal.effects.checks.held_out import CrossFit, centre_within
from itecausal.effects.checks.heterogeneity import RISK
from itecausal.effects.checks.score_tests import Test
from itecausal.inference.cox import RiskSets
from itecausal.inference.folds import thin_rows
from itecausal.inference.scales import possible_means
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.logistic import fit_logistic
from itecausal.numerics.newton import Derivatives, maximise

_SCALES = {
    "binary": ("odds ratio", "risk ratio"),
    "ordinal": ("odds ratio",),
    "survival": ("hazard ratio",),
    "numeric": ("ratio of means",),
}
_ALPHA = 0.05
# A weak prior on each coefficient, which keeps the fit finite under separation.
_PRECISION = 0.25
_MAX_PATIENTS, _MAX_CUTS, _PATIENTS_PER_COLUMN = 100_000, 4, 10


def relative_tests(study: Study, held_out: CrossFit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tests as `absolute_tests` does, with their ``scale``; none if there is no ratio.

    A risk has two ratios. The risk ratio is reported if it may be constant and the odds ratio
    may not, so the relative effect is said to vary only if both do.
    """
    outcome, found = study.outcome, []
    if outcome.kind == "numeric" and possible_means(outcome)[0] < 0:
        tests = score_tests.combine({}).assign(p_value=np.nan, scale=None)
        return tests, score_tests.covariate_table(study, lambda _: (np.nan, 0, np.nan))
    for scale in _SCALES[outcome.kind]:
        found.append(_tests_on(scale, study, held_out))
        if found[-1][0].loc["overall", "p_value"] >= _ALPHA:
            return found[-1]
    return found[0]


def _tests_on(scale: str, study: Study, held_out: CrossFit) -> tuple[pd.DataFrame, pd.DataFrame]:
    seen = np.flatnonzero(held_out.seen)
    rows = thin_rows(seen, held_out.arm, _MAX_PATIENTS, np.random.default_rng(0))
    design, risk = held_out.design[rows], _risk(scale, study, held_out)[rows, None]
    arm, arms = held_out.arm[rows], len(study.arms)
    contrasts = score_tests.arm_contrasts(arms)[arm]
    few = design.shape[1] * _PATIENTS_PER_COLUMN <= len(rows)
    adjusted = np.hstack(
        [np.ones_like(risk), contrasts, risk, risk**2 / 4, design[:, : few * design.shape[1]]]
    )
    # Weights keep the test valid where the covariates bear on the arm, or on dropout.
    weights = held_out.weights[rows]
    weights = weights / (np.bincount(arm, weights) / np.bincount(arm))[arm]
    patients = np.flatnonzero(study.arm != NO_ARM)[rows]
    residuals, variances = _fit_constant(scale, study, patients, adjusted, weights)
    cluster = study.cluster_of(patients)
    null = _ConstantRatio(adjusted, contrasts, weights, residuals, variances, cluster)

    modifiers = score_tests.covariate_table(study, lambda own: null.test(design[:, own]))
    tests = {}
    if score_tests.has_power(design.shape[1] * (arms - 1), len(rows), cluster):
        tests["all covariates"] = null.test(design)
    if design.shape[1]:
        tests |= {**score_tests.strongest(modifiers), RISK: null.test(risk)}
    return score_tests.combine(tests).assign(scale=scale), modifiers


@dataclass(frozen=True, eq=False)
class _ConstantRatio:
    """A model without interactions, fitted on the columns `adjusted`."""

    adjusted: Floats
    contrasts: Floats
    weights: Floats
    residuals: Floats
    variances: Floats
    cluster: Ints | None

    @cached_property
    def projector(self) -> Floats:
        """What gives the coefficients of a weighted regression on `adjusted`."""
        weighted = self.adjusted.T * (self.weights * self.variances)
        return np.linalg.pinv(weighted @ self.adjusted, rcond=1e-12, hermitian=True) @ weighted

    def test(self, columns: Floats) -> Test:
        """Test the interactions of `columns` with the arm."""
        patients, fitted = self.adjusted.shape
        centred = columns - self.weights @ columns / patients
        added = (centred[:, :, None] * self.contrasts[:, None]).reshape(patients, -1)
        added = self.weights[:, None] * (added - self.adjusted @ (self.projector @ added))
        squares = float(self.residuals @ self.residuals)
        if not squares or patients <= fitted:
            return score_tests.NOTHING_TO_TEST
        dispersion = squares / self.variances.sum() * patients / (patients - fitted)
        pooled = dispersion * (added.T * self.variances) @ added
        products = added * self.residuals[:, None]
        return score_tests.score_test(
            lambda part: products[part], patients, pooled, self.cluster, squares
        )


def _risk(scale: str, study: Study, held_out: CrossFit) -> Floats:
    """Return the arms' average prediction, on a scale close to that of the model."""
    average, (low, high) = held_out.predicted.mean(axis=1), possible_means(study.outcome)
    if np.isinf(high):
        risk = np.log(np.maximum(average / np.nanmean(held_out.y), 0.05))
    else:
        share = np.clip((average - low) / (high - low), 1e-3, 1 - 1e-3)
        risk = np.log(share) if scale == "risk ratio" else logit(share)
    risk = centre_within(risk, held_out.fold)
    return risk / max(risk.std(), 1e-3)


def _fit_constant(
    scale: str, study: Study, patients: Ints, adjusted: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Fit the model without interactions; return its residuals and their working variances."""
    outcome = study.outcome
    y = outcome.values[patients]
    if scale == "odds ratio":
        return _fit_odds(y, adjusted, weights)
    if scale == "hazard ratio":
        event = ~outcome.censored[patients] & (y < possible_means(outcome)[1])
        sets = RiskSets.of(np.searchsorted(np.unique(y[event]), y, side="right"), event)
        expected = sets.expected(adjusted[:, 1:] @ sets.fit(adjusted[:, 1:], _PRECISION))
        return event - expected, expected
    return _fit_means(y / y.std(), adjusted, weights)


def _fit_odds(y: Floats, adjusted: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Fit one set of odds ratios to passing each of a few cuts of the scale."""
    cuts = np.unique(y)[:-1]
    if len(cuts) > _MAX_CUTS:
        shares = np.linspace(0, 1, _MAX_CUTS + 2)[1:-1]
        cuts = np.unique(np.quantile(y, shares, method="lower").clip(max=cuts[-1]))
    count, passed = len(cuts), y > cuts[:, None]
    stacked = np.hstack([np.tile(adjusted, (count, 1)), np.eye(count)[:, 1:].repeat(len(y), 0)])
    precision = np.r_[0, np.full(adjusted.shape[1] - 1, _PRECISION), np.zeros(count - 1)]
    codes, weights = passed.ravel().astype(np.intp), np.tile(weights, count)
    slopes = fit_logistic(stacked, codes, weights=weights, precision=precision)
    chances = expit(stacked @ slopes).reshape(passed.shape)
    return (passed - chances).sum(axis=0), (chances * (1 - chances)).sum(axis=0)


def _fit_means(y: Floats, adjusted: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Fit a log-linear mean by Poisson's quasi-likelihood."""
    precision = np.r_[0, np.full(adjusted.shape[1] - 1, _PRECISION)]

    def objective(slopes: Floats) -> tuple[float, Derivatives]:
        logs = adjusted @ slopes
        means = np.exp(np.minimum(logs, 100))

        def derivatives() -> tuple[Floats, Floats]:
            information = (adjusted.T * (weights * means)) @ adjusted + np.diag(precision)
            return (weights * (y - means)) @ adjusted - precision * slopes, information

        return weights @ (y * logs - means) - precision @ slopes**2 / 2, derivatives

    start = np.r_[np.log(y.mean()), np.zeros(adjusted.shape[1] - 1)]
    means = np.exp(adjusted @ maximise(objective, start))
    return y - means, means
