"""What clusters change in a normal model.

The patients of one cluster and arm, a cell, share a random intercept, so surfaces are fitted by
generalised least squares and shrunk by what the clusters leave open. Each arm's level is the
average over its patients. Its variance is cluster-robust, which allows for a centre's patients
being alike across the arms, and for an effect that varies by centre.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from itecausal.inference.clustered import robust_variance
from itecausal.numerics.arrays import Floats, Ints, sums_by
from itecausal.outcomes.surfaces.fitted import Adjustment, ClusterLevels, Means, own_blocks
from itecausal.outcomes.surfaces.surface import Sample, group_sums

# Intraclass correlations. The prior is level in their root.
_SHARES = np.linspace(0.005, 0.995, 100) ** 2
# Among more cells than these, none pulls the fit noticeably towards itself.
_MANY_CELLS = 20_000
_MOST_LEVERAGE = 0.9


class _Cells:
    """The residuals, and for each cell its size, arm, mean residual and mean loadings."""

    def __init__(self, sample: Sample, means: Means) -> None:
        cell = sample.cell
        self.sizes = np.bincount(cell).astype(float)
        self.arm: Ints = np.empty(len(self.sizes), dtype=np.intp)
        self.arm[cell] = sample.arm
        self.residuals = np.empty(len(cell))
        self.arm_loadings = np.zeros((sample.arms, means.rank))
        few = len(self.sizes) <= _MANY_CELLS
        self.loadings = np.zeros((len(self.sizes), means.rank if few else 0))
        for part, mean, loadings in own_blocks(means, sample):
            self.residuals[part] = sample.y[part] - mean
            self.arm_loadings += group_sums(sample.arm[part], loadings, sample.arms)
            if few:
                self.loadings += group_sums(cell[part], loadings, len(self.sizes))
        self.loadings /= self.sizes[:, None]
        self.counts = np.bincount(sample.arm)
        self.arm_loadings /= self.counts[:, None]
        self.means = sums_by(cell, self.residuals) / self.sizes
        self.variance = sums_by(sample.arm, self.residuals**2) / self.counts + 1e-12

    def leverages(self, loadings: Floats, ratio: float) -> Floats:
        """Return the variance of each cell's fitted mean over that of its observed mean."""
        fitted = (loadings**2).sum(axis=1) / self.variance[self.arm]
        # Residuals lack the fitted variance, as their cells do.
        total = 1 + fitted @ self.sizes / self.sizes.sum()
        observed = total * (ratio + 1 / self.sizes) / (1 + ratio)
        return np.minimum(fitted / observed, _MOST_LEVERAGE)


def with_ratio(sample: Sample, means: Means, held_out: bool = False) -> Sample:
    """Estimate the clusters' share of the variance again, from the residuals of a fit to `sample`.

    Each cell is judged by its mean's distance from what the other cells predict. The estimate is
    a posterior mean, which few clusters cannot bring to zero.
    """
    if sample.cluster is None:
        return sample
    cells = _Cells(sample, means)
    sd, sizes = np.sqrt(cells.variance), cells.sizes
    leverage = cells.leverages(cells.loadings, sample.ratio) * (not held_out)
    errors = cells.means / sd[cells.arm] / (1 - leverage)
    predicted = (sample.ratio + 1 / sizes) / (1 + sample.ratio) * leverage / (1 - leverage)
    within = (((cells.residuals - cells.means[sample.cell]) / sd[sample.arm]) ** 2).sum()
    patients, logs = len(sample.y), []
    for share in _SHARES:
        variances = share + (1 - share) / sizes + predicted
        squares = within / (1 - share) + errors**2 @ (1 / variances) + 1e-12
        spread = np.log(variances).sum() + (patients - len(sizes)) * np.log(1 - share)
        logs.append(-(spread + patients * np.log(squares)) / 2)
    share = float(softmax(logs) @ _SHARES)
    return replace(sample, ratio=share / (1 - share))


def total_df(sample: Sample, df: Floats) -> Floats:
    """Return the degrees of freedom of the total residual variance, from those without clusters."""
    if sample.cluster is None:
        return df
    share, cells = sample.ratio / (1 + sample.ratio), int(sample.cell.max()) + 1
    return np.maximum(1 / (1 / df + share**2 / max(cells - sample.arms, 1)), 3)


def cluster_adjustment(
    sample: Sample, means: Means, inflation: float, held_out: bool
) -> Adjustment:
    """Shift each arm to its patients' average, and give that level a cluster-robust variance."""
    assert sample.cluster is not None
    cells, arm = _Cells(sample, means), sample.arm
    shift = sums_by(arm, cells.residuals) / cells.counts
    # Covariates that describe clusters use up a part of the cells' residuals.
    centred = cells.loadings - cells.arm_loadings[cells.arm, : cells.loadings.shape[1]]
    left = 1 - cells.leverages(centred, sample.ratio) * (not held_out)
    residuals = (cells.residuals - shift[arm]) / np.sqrt(left)[sample.cell]
    indicators = np.eye(sample.arms)[arm]
    robust = robust_variance(
        indicators / cells.counts, residuals[:, None], indicators, sample.cluster
    )

    # Arms that share clusters share their degrees of freedom, which a contrast adds up.
    cluster = np.empty(len(left), dtype=np.intp)
    cluster[sample.cell] = sample.cluster
    worth = np.where(np.bincount(cluster)[cluster] > 1, 0.5, left)
    df = np.maximum(robust.df * sums_by(cells.arm, worth) / np.bincount(cells.arm), 0.5)
    widening = stdtrit(max(2 * df.mean(), 3), 0.975) / ndtri(0.975)
    # A few clusters can agree by chance, but no level is surer than its patients' own noise allows.
    least = np.sqrt(cells.variance / (1 + sample.ratio) / cells.counts)
    wide = least[:, None] * _root(widening**2 * robust.covariance / np.outer(least, least), 1)
    levels = ClusterLevels(cells.arm_loadings, _root(robust.covariance, 0), df, wide)
    return Adjustment(inflation, shift, np.zeros(sample.arms), levels)


def _root(covariance: Floats, floor: float) -> Floats:
    """Return the symmetric root, with no eigenvalue under `floor`."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, floor))) @ vectors.T
