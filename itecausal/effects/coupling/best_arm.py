"""The probability that each of several jointly normal outcomes is the largest."""

import numpy as np
from scipy.special import ndtr, ndtri

from itecausal.numerics.arrays import Floats

_TINY = 1e-300


def largest_chances(means: Floats, cov: Floats, uniforms: Floats) -> Floats:
    """Average over points: means (k, points, n), cov (k, k, points, n), uniforms (k - 2, points).

    An arm is largest if all its leads are positive. Each lead's chance given the earlier ones is
    taken by formula (Genz 1992), so few points are needed.
    """
    chances = []
    for arm in range(len(means)):
        rest = np.delete(np.arange(len(means)), arm)
        shared = cov[arm, rest]
        lead_cov = cov[np.ix_(rest, rest)] - shared[:, None] - shared + cov[arm, arm]
        chances.append(_all_positive(means[arm] - means[rest], lead_cov, uniforms).mean(axis=0))
    return np.array(chances) / np.sum(chances, axis=0)


def _all_positive(means: Floats, cov: Floats, uniforms: Floats) -> Floats:
    # Rounding can leave a singular matrix a conditional variance that is zero or negative.
    floor = 1e-12 * cov[0, 0] + _TINY
    chance = np.ones(means.shape[1:])
    for uniform in uniforms:
        sd = np.sqrt(np.maximum(cov[0, 0], floor))
        positive = ndtr(means[0] / sd)
        chance *= positive
        loadings = cov[0, 1:] / sd
        means = means[1:] - loadings * ndtri(np.maximum(uniform[:, None] * positive, _TINY))
        cov = cov[1:, 1:] - loadings[:, None] * loadings
    return chance * ndtr(means[0] / np.sqrt(np.maximum(cov[0, 0], floor)))
