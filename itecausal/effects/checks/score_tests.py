"""Score tests that need neither a right model nor equal variances, and rules to combine them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import betaincc

from itecausal.data.study import Study
from itecausal.inference.clustered import cluster_totals
from itecausal.numerics.arrays import Floats, Ints, chunks

# A test's statistic, degrees of freedom and p-value.
Test = tuple[float, float, float]
NOTHING_TO_TEST: Test = (0.0, 0, 1.0)
_COLUMNS = ["statistic", "df", "p_value"]
# A joint test of more coefficients than these has no power left.
_MAX_JOINT_DF, _LEAST_UNITS_PER_DF = 400, 3
_RANK_TOLERANCE = 1e-10


def score_test(
    products: Callable[[slice], Floats],
    patients: int,
    pooled: Floats,
    cluster: Ints | None,
    scale: float,
) -> Test:
    """Test that each column of `products`, which gives a slice of the patients, has mean zero.

    Hotelling's statistic allows for unequal variances, but is too large when a rare covariate
    meets a skewed outcome. The one with the `pooled` variance of the sums is not, so the smaller
    counts. With clusters, the test of their totals must reject too. Variances far below `scale`
    are taken for rounding.
    """
    width = len(pooled)
    total, gram = np.zeros(width), np.zeros((width, width))
    totals = np.zeros((0 if cluster is None else cluster.max() + 1, width))
    for part in chunks(patients, width):
        values = products(part)
        total += values.sum(axis=0)
        gram += values.T @ values
        if cluster is not None:
            totals[: cluster[part].max() + 1] += cluster_totals(values, cluster[part])
    test = _hotelling(*min(_quadratic(total, form, scale) for form in (gram, pooled)), patients)
    if cluster is None:
        return test
    between = _hotelling(*_quadratic(total, totals.T @ totals, scale), len(np.unique(cluster)))
    return max(test, between, key=lambda each: each[2])


def has_power(df: int, patients: int, cluster: Ints | None) -> bool:
    """Whether a joint test of this many coefficients is worth making."""
    units = patients if cluster is None else len(np.unique(cluster))
    return 0 < df <= min(_MAX_JOINT_DF, units / _LEAST_UNITS_PER_DF)


def covariate_table(study: Study, test: Callable[[list[int]], Test]) -> pd.DataFrame:
    """Apply `test` to each covariate's model columns, with Holm's adjustment; strongest first."""
    tests = [
        test([j for j, sources in enumerate(study.design.sources) if set(sources) == {position}])
        for position in range(len(study.columns))
    ]
    statistic, df, p_value = np.reshape(tests, (-1, 3)).T
    order = np.lexsort((-statistic, p_value))
    remaining = np.maximum((df > 0).sum() - np.arange(len(order)), 1)
    return pd.DataFrame(
        {
            "covariate": pd.Series([study.columns[j].label for j in order], dtype=object),
            "statistic": statistic[order],
            "df": df[order].astype(int),
            "p_value": p_value[order],
            "p_adjusted": np.maximum.accumulate(remaining * p_value[order]).clip(0, 1),
        }
    )


def strongest(covariates: pd.DataFrame) -> dict[str, Test]:
    """Return the first row of `covariate_table`, if any, as a test of them all."""
    if covariates.empty:
        return {}
    statistic, df, p_value = (
        covariates[name].iloc[0] for name in ("statistic", "df", "p_adjusted")
    )
    return {"strongest covariate": (statistic, df, p_value)}


def combine(tests: dict[str, Test]) -> pd.DataFrame:
    """Tabulate tests below their combination by Simes's rule."""
    ordered = np.sort([p_value for _, _, p_value in tests.values()])
    overall = (ordered * len(ordered) / np.arange(1, len(ordered) + 1)).min(initial=1)
    rows = {"overall": (np.nan, np.nan, overall), **tests}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="test"), _COLUMNS, dtype=float)


def arm_contrasts(arms: int) -> Floats:
    """Return (arms, arms - 1) orthonormal contrasts, so that no arm is singled out."""
    from scipy.linalg import helmert

    return helmert(arms).T


def _quadratic(total: Floats, variance: Floats, scale: float) -> tuple[float, int]:
    """Return the squared length of `total` in units of its variance, and that matrix's rank."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > _RANK_TOLERANCE * max(values.max(initial=0), scale)
    return float(((total @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())


def _hotelling(statistic: float, df: int, units: int) -> Test:
    if not 0 < df < units - 1:
        return NOTHING_TO_TEST
    return statistic, df, betaincc(df / 2, (units - 1 - df) / 2, min(statistic / units, 1))
