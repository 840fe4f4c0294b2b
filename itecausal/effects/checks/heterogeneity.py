"""Tests of whether the absolute effect, a difference in means, depends on the covariates.

Each asks whether something known at baseline is correlated with the differences between a
patient's doubly robust scores. None assumes a correct outcome model or equal variances.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from itecausal.data.study import Study
from itecausal.effects.checks import score_tests
from itecausal.effects.checks.held_out import CrossFit, centre_within
from itecausal.effects.checks.score_tests import Test
from itecausal.numerics.arrays import Floats, Ints

RISK = "baseline risk"


def absolute_tests(study: Study, held_out: CrossFit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tests that apply, after their combination; and the test of each covariate."""
    effects, design, cluster = _effects(held_out), held_out.design, held_out.cluster
    modifiers = score_tests.covariate_table(
        study, lambda own: _covariance_test(design[:, own], effects, cluster)
    )
    tests = {}
    if score_tests.has_power(design.shape[1] * effects.shape[1], held_out.seen.sum(), cluster):
        tests["all covariates"] = _covariance_test(design, effects, cluster)
    tests |= score_tests.strongest(modifiers)
    predicted = centre_within(_contrasts(held_out.predicted), held_out.fold)
    if tests and ("all covariates" not in tests or _is_curved(predicted, held_out)):
        tests["predicted effects"] = _prediction_test(predicted, effects, held_out)
    if tests:
        tests[RISK] = _risk_test(study, held_out, effects)
    return score_tests.combine(tests), modifiers


def _effects(held_out: CrossFit) -> Floats:
    """Contrast the scores that predictions with a constant effect give, as the tests suppose.

    Each arm's own slopes would add noise that the tests' variances miss for rare covariates.
    """
    predicted = held_out.predicted
    parallel = predicted.mean(axis=1, keepdims=True) + predicted.mean(axis=0) - predicted.mean()
    return _contrasts(held_out.scores(parallel))


def _contrasts(values: Floats) -> Floats:
    return values @ score_tests.arm_contrasts(values.shape[1])


def _covariance_test(columns: Floats, effects: Floats, cluster: Ints | None) -> Test:
    """Test that the columns are uncorrelated with the effects."""
    columns, effects = columns - columns.mean(axis=0), effects - effects.mean(axis=0)
    pooled = np.kron(columns.T @ columns, effects.T @ effects / len(effects))

    def products(part: slice) -> Floats:
        values = columns[part, :, None] * effects[part, None, :]
        return values.reshape(len(values), len(pooled))

    return score_tests.score_test(products, len(effects), pooled, cluster, (effects**2).sum())


def _risk_test(study: Study, held_out: CrossFit, effects: Floats) -> Test:
    """Test for a trend in the effect over the ranks of the outcome expected under control.

    Ranks keep the few patients at extreme risk, whose outcomes vary most, from deciding. The
    control's predictions share errors with the controls' scores. Their average over the arms does
    not, but holds part of any other modifier. So both must show the trend.
    """
    risks = held_out.predicted.mean(axis=1), held_out.predicted[:, study.arms.control]
    ranks = (held_out.rank_within_folds(risk).mean(axis=0)[:, None] for risk in risks)
    tests = (_covariance_test(rank, effects, held_out.cluster) for rank in ranks)
    return max(tests, key=lambda test: test[2])


def _prediction_test(predicted: Floats, effects: Floats, held_out: CrossFit) -> Test:
    """Test, on one side, that held-out predicted effects go with the observed ones."""
    products = (predicted * (effects - effects.mean(axis=0))).sum(axis=1)
    if not products.any():
        return 0.0, np.nan, 0.5
    # Each pair of patients enters twice, once in either's training set. That doubles the
    # variance when there is nothing to find.
    z = float(products.sum() / np.sqrt(2 * products @ products))
    if held_out.cluster is None:
        return z, np.nan, float(ndtr(-z))
    variance = held_out.variance(products[:, None])
    z = min(z, float(products.mean() / (np.sqrt(2) * variance.se[0])))
    return z, np.nan, float(stdtr(variance.df[0], -z))


def _is_curved(predicted: Floats, held_out: CrossFit) -> bool:
    """Whether the predicted effects hold anything that the test of all covariates cannot see."""
    rows = np.flatnonzero(held_out.fold == 0)[:5_000]
    design = np.column_stack([np.ones(len(rows)), held_out.design[rows]])
    residuals = predicted[rows] - design @ np.linalg.lstsq(design, predicted[rows])[0]
    return bool(np.abs(residuals).max() > 1e-6 * np.nanstd(held_out.y))
