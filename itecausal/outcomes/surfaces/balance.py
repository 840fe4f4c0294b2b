"""The doubly robust correction of each arm's level.

Shrinkage leaves part of the covariates' effect in the residuals. Where the arms differ in those
covariates, that part would be taken for an effect of treatment. So each arm is shifted until its
residuals, weighted by inverse propensities, average zero. In a randomised trial the weights are
nearly equal, and the average effect is consistent however wrong the surfaces are.
A study with clusters is taken to be randomised, and its patients weigh alike.
"""

import numpy as np

from itecausal.inference.propensity import default_bounds, fit_logit
from itecausal.numerics.arrays import Floats, chunks, sums_by
from itecausal.outcomes.surfaces.clusters import cluster_adjustment
from itecausal.outcomes.surfaces.fitted import Adjustment, Means
from itecausal.outcomes.surfaces.surface import BLOCK_CELLS, Sample


def balance(
    sample: Sample, means: Means, noise: Floats, inflation: float = 1.0, held_out: bool = False
) -> Adjustment:
    """Return the shifts, with the variance that they add.

    `noise` is each patient's residual variance, and `inflation` multiplies the means' covariance.
    `held_out` says that a patient's mean comes from fits that did not see their cluster.
    """
    if sample.cluster is not None:
        return cluster_adjustment(sample, means, inflation, held_out)
    arm, rows = sample.arm, np.arange(len(sample.arm))
    mean, average = np.empty(len(rows)), np.zeros((sample.arms, means.rank))
    for part in chunks(len(rows), sample.arms * means.rank, BLOCK_CELLS):
        centres, loadings = means.summed(sample.design[part], rows[part])
        mean[part] = centres[np.arange(len(centres)), arm[part]]
        average += loadings / len(rows)
    chances = fit_logit(sample.design, arm, sample.arms).predict(sample.design)
    floors = default_bounds(arm, np.ones(len(arm), dtype=bool), sample.arms)
    weight = 1 / np.maximum(chances[rows, arm], floors[arm])
    weight /= sums_by(arm, weight)[arm]
    shift = sums_by(arm, weight * (sample.y - mean))
    # An arm's average is now no surer than a weighted mean of its patients.
    lacking = sums_by(arm, weight**2 * noise) - inflation * (average**2).sum(axis=1)
    return Adjustment(inflation, shift, np.sqrt(np.maximum(lacking, 0)))
