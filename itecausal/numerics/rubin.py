"""The arithmetic of pooling, on arrays whose first axis runs over the imputations."""

import math
from typing import Any

import numpy as np
from scipy import special

from itecausal.errors import DataError
from itecausal.numerics.arrays import Floats

POOLED = ("estimate", "se", "df", "lower", "upper", "p_value", "fmi")
TESTED = ("statistic", "df1", "df2", "p_value", "riv")

# Keeps the degrees of freedom finite when the imputations agree, at the value R mice reports.
_LEAST_BETWEEN_SHARE = 1e-4


def rubins_rules(
    estimates: Floats,
    variances: Floats,
    df_complete: float | Floats,
    level: float,
    inflation: float = 1.0,
) -> Floats:
    """Pool imputations-by-terms arrays into a terms-by-`POOLED` array.

    `df_complete` is one number, one for each term, or one for each imputation and term, which are
    averaged; any may be infinite. The pooled degrees of freedom are those of Barnard and Rubin
    (1999). A single imputation is taken for complete data, and gives its own t interval.
    `inflation` multiplies the total variance and leaves the degrees of freedom as they are.
    """
    m = len(estimates)
    df = np.broadcast_to(np.asarray(df_complete, dtype=float), estimates.shape).mean(axis=0)
    # Deviations from the first are exactly zero where the imputations agree.
    deviations = estimates - estimates[0]
    estimate = estimates[0] + deviations.mean(axis=0)
    total, fmi = variances.mean(axis=0), np.zeros(len(estimate))
    if m > 1:
        between = (1 + 1 / m) * deviations.var(axis=0, ddof=1)
        total = total + between
        share = np.divide(between, total, out=np.zeros_like(total), where=total > 0)
        df = _barnard_rubin(share, m, df)
        fmi = share + (1 - share) * 2 / (df + 3)

    se = np.sqrt(total * inflation)
    # With no variance within imputations no degrees of freedom are left, and nothing is known.
    known = df > 0
    safe_df = np.where(known, df, 1.0)
    margin = np.where(known, special.stdtrit(safe_df, (1 + level) / 2) * se, np.inf)
    certain = np.where(estimate == 0, 0.0, np.inf)
    statistic = np.divide(np.abs(estimate), se, out=certain, where=se > 0)
    p_value = np.where(known, 2 * special.stdtr(safe_df, -statistic), 1.0)
    return np.column_stack([estimate, se, df, estimate - margin, estimate + margin, p_value, fmi])


def pooled_covariance(estimates: Floats, covariances: Floats) -> Floats:
    """Return Rubin's total covariance of (m, ..., k) estimates with (m, ..., k, k) covariances."""
    m, within = len(estimates), covariances.mean(axis=0)
    if m == 1:
        return within
    deviations = estimates - estimates.mean(axis=0)
    return within + (1 + 1 / m) * np.einsum("m...a,m...b->...ab", deviations, deviations) / (m - 1)


def satterthwaite_df(variances: Floats, df: float | Floats) -> Floats:
    """Return the degrees of freedom of a sum, over the last axis, of independent variances."""
    # Where every variance is zero, the parts count equally.
    weights = np.where(variances.sum(axis=-1, keepdims=True) > 0, variances, 1.0)
    shares = weights / weights.sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 / np.where(shares > 0, shares**2 / df, 0.0).sum(axis=-1)


def wald_d1(estimates: Floats, covariances: Floats, df_complete: float) -> Floats:
    """Test that all terms are zero (Li, Raghunathan and Rubin 1991); gives `TESTED`."""
    m, k = estimates.shape
    within = covariances.mean(axis=0)
    scale = np.sqrt(np.diag(within))
    if not (scale > 0).all() or np.linalg.eigvalsh(within / np.outer(scale, scale))[0] < 1e-12:
        raise DataError(
            "The terms to test have a singular covariance matrix, so some repeat the others. "
            "Test fewer terms."
        )
    precision = np.linalg.inv(within / np.outer(scale, scale))
    mean = estimates.mean(axis=0)
    deviations = (estimates - mean) / scale
    riv = (1 + 1 / m) * float(np.sum(deviations @ precision * deviations)) / ((m - 1) * k)
    statistic = float((mean / scale) @ precision @ (mean / scale)) / (k * (1 + riv))
    df = _denominator_df(riv, k, m, df_complete)
    # The F distribution is its chi-squared limit long before this, and SciPy's loses digits.
    p_value = special.fdtrc(k, df, statistic) if df < 1e10 else special.chdtrc(k, k * statistic)
    return np.array([statistic, k, df, p_value, riv])


def plf_factor(n_effective: float, n_missing: float, m: int) -> float:
    """Return the factor by which bootstrap hot-deck imputation understates a mean's variance.

    This is the correction of Parzen, Lipsitz and Fitzmaurice (2005), with the effective number
    of donors in place of their count (Gaffert et al. 2016, equations 4 and 17). It is infinite
    when there are too few donors for any factor to be enough.
    """
    n = n_effective + n_missing
    true = n**2 / n_effective + n_missing / m * ((n - 1) / n_effective - n / n_effective**2)
    estimated = true - n * n_missing / n_effective * (3 / n + 1 / n_effective)
    return true / estimated if estimated > 0 else math.inf


def _barnard_rubin(between_share: Floats, m: int, df_complete: Floats) -> Floats:
    share = np.maximum(between_share, _LEAST_BETWEEN_SHARE)
    large_sample, finite = (m - 1) / share**2, np.isfinite(df_complete)
    observed = _shrunk(np.where(finite, df_complete, 1.0)) * (1 - share)
    return np.where(finite, large_sample * observed / (large_sample + observed), large_sample)


def _shrunk(df_complete: Any) -> Any:
    return (df_complete + 1) / (df_complete + 3) * df_complete


def _denominator_df(riv: float, k: int, m: int, df_complete: float) -> float:
    t = k * (m - 1)
    if riv < 1e-100:
        large_sample = math.inf
    elif t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    else:
        large_sample = t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2
    if math.isinf(df_complete):
        return large_sample
    shrunk = _shrunk(df_complete)
    if t > 4:
        a = riv * t / (t - 2)
        c2, c4 = shrunk - 2 * (1 + a), shrunk - 4 * (1 + a)
        if c4 > 0:  # Reiter (2007)
            series = c2 / ((1 + a) ** 2 * c4) + (8 * c2 / c4**2 + 4 / c4) / (1 + a)
            series += 4 / (c4 * c2) + 16 * c2 / c4**3 + 8 / c4**2
            return 4 + 1 / (1 / c4 + a**2 * series / (t - 4))
    # Reiter's series does not exist here, so the two are combined as Barnard and Rubin do.
    return 1 / (1 / large_sample + (1 + riv) / shrunk)
