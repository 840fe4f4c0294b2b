"""Variances that allow for any dependence between the patients of a cluster.

Residuals are too small in a cluster that weighs heavily on the fit, so each cluster's are enlarged
as by Bell and McCaffrey (2002), which is known as CR2. The degrees of freedom are Satterthwaite's,
under a random intercept whose share of the variance is estimated (Imbens and Kolesár 2016).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from itecausal.numerics.arrays import Floats, Ints, sums_by

# Below this leverage the first term of the correction's series is within 0.004% of the whole.
_SMALL_LEVERAGE = 0.01
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class RobustVariance:
    """The (k, k) covariance of k estimates, and each one's degrees of freedom."""

    covariance: Floats
    df: Floats

    @property
    def se(self) -> Floats:
        """Each estimate's standard error."""
        return np.sqrt(np.diag(self.covariance))

    def half_width(self, level: float) -> Floats:
        """Return half the width of each estimate's t interval."""
        return stdtrit(self.df, (1 + level) / 2) * self.se


def mean_variance(
    values: Floats, cluster: Ints | None, arm: Ints | None = None, design: Floats | None = None
) -> RobustVariance:
    """Return the variance of the column means of (n, k) influence values or scores.

    Give `arm` if the values hold residuals about each arm's mean, and `design` too if they are
    residuals of an unpenalised regression on it. Without `cluster` it is the usual variance.
    """
    patients = len(values)
    centred = values - values.mean(axis=0)
    if cluster is None:
        covariance = centred.T @ centred / (patients * (patients - 1))
        return RobustVariance(covariance, np.full(values.shape[1], patients - 1.0))
    arm = np.zeros(patients, dtype=np.intp) if arm is None else arm
    indicators = (arm[:, None] == np.unique(arm)).astype(float)
    # An arm with larger values has the larger say in the degrees of freedom.
    spread = indicators @ np.sqrt((indicators / indicators.sum(axis=0)).T @ centred**2)
    standardised = np.divide(centred, spread, out=np.zeros_like(centred), where=spread > 0)
    fitted = indicators if design is None else np.hstack([indicators, design])
    return robust_variance(spread / patients, standardised, fitted, cluster)


def regression_variance(
    design: Floats, residuals: Floats, cluster: Ints, contrasts: Floats | None = None
) -> RobustVariance:
    """Return the variance of least-squares coefficients, or of (k, columns) `contrasts` of them.

    `design` includes the intercepts. For a weighted or generalised model, multiply its rows and
    the working residuals by the root of the weights.
    """
    inverse = np.linalg.pinv(design.T @ design, rcond=_TOLERANCE**1.5, hermitian=True)
    loadings = design @ (inverse if contrasts is None else inverse @ contrasts.T)
    return robust_variance(loadings, residuals[:, None], design, cluster)


def robust_variance(
    loadings: Floats, residuals: Floats, design: Floats, cluster: Ints
) -> RobustVariance:
    """Return the variance of the estimates ``loadings.T @ y``; `loadings` is (n, k).

    `residuals` are those of y about its fit on `design`: (n, 1), or (n, k) if each has its own y.
    """
    _, cluster = np.unique(cluster, return_inverse=True)
    count = int(cluster.max()) + 1
    basis = _orthonormal(design)
    loadings = _enlarge(loadings, basis, cluster)
    totals = cluster_totals(loadings * residuals, cluster)
    shares = np.broadcast_to(
        [intraclass_correlation(r, cluster) for r in residuals.T], len(totals.T)
    )
    df = [_satterthwaite(*own, basis, cluster) for own in zip(loadings.T, shares, strict=True)]
    return RobustVariance(totals.T @ totals, np.clip(df, 1, max(count - 1, 1)))


def cluster_totals(values: Floats, cluster: Ints) -> Floats:
    """Add up each column of (n, k) `values` within the clusters, numbered from 0."""
    totals = [sums_by(cluster, column) for column in values.T]
    return np.reshape(totals, (len(totals), cluster.max() + 1)).T


def intraclass_correlation(residuals: Floats, cluster: Ints) -> float:
    """Estimate, by moments, the correlation between two residuals of a cluster; at least 0."""
    sizes, squares = np.bincount(cluster), residuals @ residuals
    pairs = sizes @ (sizes - 1)
    if not pairs or not squares:
        return 0.0
    products = (sums_by(cluster, residuals) ** 2).sum() - squares
    return float(np.clip(products / pairs / (squares / len(residuals)), 0, 1))


def _orthonormal(design: Floats) -> Floats:
    scaled = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    kept = values > _TOLERANCE
    return scaled @ (vectors[:, kept] / np.sqrt(values[kept]))


def _enlarge(loadings: Floats, basis: Floats, cluster: Ints) -> Floats:
    """Multiply each cluster's loadings by the inverse root of its block of I - H."""
    large = np.flatnonzero(sums_by(cluster, (basis**2).sum(axis=1)) >= _SMALL_LEVERAGE)
    ordered, ends = basis[np.argsort(cluster)], np.r_[0, np.cumsum(np.bincount(cluster))]
    grams = [own.T @ own for own in (ordered[ends[g] : ends[g + 1]] for g in large)]
    leverages, vectors = np.linalg.eigh(np.reshape(grams, (len(large), *2 * basis.shape[1:])))
    root = np.sqrt(np.maximum(1 - leverages, _TOLERANCE))
    # A direction that the cluster alone determines has no residual, and is taken out.
    factors = np.where(1 - leverages > _TOLERANCE, 1 / (root * (1 + root)), -1)
    corrections = (vectors * factors[:, None]) @ vectors.swapaxes(1, 2)
    enlarged = np.array(loadings)
    for column in enlarged.T:
        projected = cluster_totals(basis * column[:, None], cluster)
        added = projected / 2
        added[large] = np.einsum("gpq,gq->gp", corrections, projected[large])
        column += np.einsum("np,np->n", basis, added[cluster])
    return enlarged


def _satterthwaite(loadings: Floats, share: float, basis: Floats, cluster: Ints) -> float:
    """Match a chi-square to the sum of the clusters' squared totals."""
    squares, sums = sums_by(cluster, loadings**2), sums_by(cluster, loadings)
    projected = cluster_totals(basis * loadings[:, None], cluster)
    shared, unit = cluster_totals(basis, cluster), np.eye(basis.shape[1])
    # The totals' covariance, clusters by clusters, is diag(diagonal) + left @ right.T.
    diagonal = (1 - share) * squares + share * sums**2
    right = np.hstack([projected, sums[:, None] * shared])
    corner = share * shared.T @ shared - (1 - share) * unit
    left = right @ np.block([[corner, -share * unit], [-share * unit, 0 * unit]])
    added, square = (left * right).sum(axis=1), right.T @ left
    size = diagonal @ (diagonal + 2 * added) + (square * square.T).sum()
    return float((diagonal + added).sum() ** 2 / size) if size > 0 else len(sums) - 1.0
