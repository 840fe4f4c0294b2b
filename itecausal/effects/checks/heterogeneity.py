"""Tests of whether the average effect depends on the covariates.

Each asks whether something known at baseline is correlated with the differences between a
patient's doubly robust scores. None assumes a correct outcome model or equal variances.
"""

import numpy as np
import pandas as pd
from scipy.special import betaincc, ndtr

from itecausal.data.study import Study
from itecausal.effects.checks.held_out import CrossFit
from itecausal.numerics.arrays import Floats, Ints, chunks

# A joint test of more coefficients than these has no power left.
_MAX_JOINT_DF, _LEAST_PATIENTS_PER_DF = 400, 3
_RANK_TOLERANCE = 1e-10


def modifier_tests(study: Study, held_out: CrossFit) -> pd.DataFrame:
    """Test each covariate on its own, with Holm's adjustment; the strongest comes first."""
    effects = _effects(held_out)
    tests = []
    for position in range(len(study.columns)):
        own = [j for j, sources in enumerate(study.design.sources) if set(sources) == {position}]
        tests.append(_score_test(held_out.design[:, own], effects))
    table = pd.DataFrame(np.reshape(tests, (-1, 3)), columns=["statistic", "df", "p_value"])
    table.insert(0, "covariate", pd.Series([c.label for c in study.columns], dtype=object))
    table = table.sort_values(["p_value", "statistic"], ascending=[True, False], ignore_index=True)
    remaining = np.maximum((table["df"] > 0).sum() - np.arange(len(table)), 1)
    table["p_adjusted"] = np.maximum.accumulate(remaining * table["p_value"].to_numpy()).clip(0, 1)
    return table.astype({"df": int})


def heterogeneity_tests(held_out: CrossFit, modifiers: pd.DataFrame) -> pd.DataFrame:
    """Combine the tests that apply by Simes's rule, which gives the first row."""
    effects, design = _effects(held_out), held_out.design
    tests = {}
    most = min(_MAX_JOINT_DF, held_out.seen.sum() / _LEAST_PATIENTS_PER_DF)
    if 0 < design.shape[1] * effects.shape[1] <= most:
        tests["all covariates"] = _score_test(design, effects)
    if len(modifiers):
        tests["strongest covariate"] = tuple(modifiers.loc[0, ["statistic", "df", "p_adjusted"]])
    predicted = centre_within(_contrasts(held_out.predicted), held_out.fold)
    if tests and ("all covariates" not in tests or _is_curved(predicted, held_out)):
        tests["predicted effects"] = _prediction_test(predicted, effects)
    ordered = np.sort([p_value for _, _, p_value in tests.values()])
    overall = (ordered * len(ordered) / np.arange(1, len(ordered) + 1)).min(initial=1)
    rows = {"overall": (np.nan, np.nan, overall), **tests}
    columns = ["statistic", "df", "p_value"]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="test"), columns, dtype=float)


def centre_within(values: Floats, fold: Ints) -> Floats:
    """Subtract each fold's mean, which runs against that of the patients whom it left out."""
    centred = values.copy()
    for k in np.unique(fold):
        centred[fold == k] -= values[fold == k].mean(axis=0)
    return centred


def _effects(held_out: CrossFit) -> Floats:
    """Contrast the scores that predictions with a constant effect give, as the tests suppose.

    Each arm's own slopes would add noise that the tests' variances miss for rare covariates.
    """
    predicted = held_out.predicted
    parallel = predicted.mean(axis=1, keepdims=True) + predicted.mean(axis=0) - predicted.mean()
    return _contrasts(held_out.scores(parallel))


def _contrasts(values: Floats) -> Floats:
    """Project the arms on orthonormal contrasts, so that no arm is singled out."""
    from scipy.linalg import helmert

    return values @ helmert(values.shape[1]).T


def _score_test(columns: Floats, effects: Floats) -> tuple[float, float, float]:
    """Test that the products of centred columns and effects have mean zero.

    Hotelling's statistic allows for unequal variances, but is too large when a rare covariate
    meets a skewed outcome. The one that pools the variance is not, so the smaller counts.
    """
    patients, width = len(effects), columns.shape[1] * effects.shape[1]
    centre, effects = columns.mean(axis=0), effects - effects.mean(axis=0)
    total, gram = np.zeros(width), np.zeros((width, width))
    spread = np.zeros((len(centre), len(centre)))
    for part in chunks(patients, width):
        centred = columns[part] - centre
        products = (centred[:, :, None] * effects[part, None, :]).reshape(len(centred), width)
        total += products.sum(axis=0)
        gram += products.T @ products
        spread += centred.T @ centred
    pooled = np.kron(spread, effects.T @ effects / patients)
    statistic, df = min(_quadratic(total, form, (effects**2).sum()) for form in (gram, pooled))
    if not 0 < df < patients - 1:
        return 0.0, 0, 1.0
    return statistic, df, betaincc(df / 2, (patients - 1 - df) / 2, min(statistic / patients, 1))


def _quadratic(total: Floats, variance: Floats, scale: float) -> tuple[float, int]:
    """Return the squared length of `total` in units of its variance, and that matrix's rank."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > _RANK_TOLERANCE * max(values.max(initial=0), scale)
    return float(((total @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())


def _prediction_test(predicted: Floats, effects: Floats) -> tuple[float, float, float]:
    """Test, on one side, that held-out predicted effects go with the observed ones."""
    products = (predicted * (effects - effects.mean(axis=0))).sum(axis=1)
    # Each pair of patients enters twice, once in either's training set. That doubles the
    # variance when there is nothing to find.
    z = products.sum() / np.sqrt(2 * products @ products) if products.any() else 0.0
    return float(z), np.nan, float(ndtr(-z))


def _is_curved(predicted: Floats, held_out: CrossFit) -> bool:
    """Whether the predicted effects hold anything that the test of all covariates cannot see."""
    rows = np.flatnonzero(held_out.fold == 0)[:5_000]
    design = np.column_stack([np.ones(len(rows)), held_out.design[rows]])
    residuals = predicted[rows] - design @ np.linalg.lstsq(design, predicted[rows])[0]
    return bool(np.abs(residuals).max() > 1e-6 * np.nanstd(held_out.y))
