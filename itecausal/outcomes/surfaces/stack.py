"""A weighted average of surfaces, whose disagreement counts as uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.surfaces.surface import Surface

# A surface with less weight than this adds more to the cost than to the accuracy.
_LEAST_WEIGHT = 0.1


@stored("surface.stack")
@dataclass(frozen=True, eq=False)
class Stack:
    """A `Means` with the covariance of a mixture of surfaces."""

    surfaces: tuple[Surface, ...]
    weights: Floats

    @property
    def rank(self) -> int:
        """The number of loadings."""
        return sum(each.root.shape[2] + 1 + len(each.rivals) for each in self.surfaces)

    def posterior(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the arms' means and their loadings."""
        arms = len(self.surfaces[0].coefficients)
        mean, loadings = np.zeros((len(design), arms)), np.empty((len(design), arms, self.rank))
        opinions, start = [], 0
        for surface, weight in zip(self.surfaces, self.weights, strict=True):
            features = surface.features(design)
            opinions.append(surface.opinions(features))
            mean += weight * _consensus(opinions[-1])
            features *= np.sqrt(weight)
            for position, root in enumerate(surface.root):
                loadings[:, position, start : start + root.shape[1]] = features @ root
            start += surface.root.shape[2]
        for members, weight in zip(opinions, self.weights, strict=True):
            count = members.shape[2]
            apart = members - mean[..., None]
            loadings[..., start : start + count] = np.sqrt(weight / count) * apart
            start += count
        return mean, loadings


def _consensus(opinions: Floats) -> Floats:
    """Average the members. The most extreme two are left out: one may extrapolate wildly."""
    count = opinions.shape[2]
    if count < 5:
        return opinions.mean(axis=2)
    return (opinions.sum(axis=2) - opinions.min(axis=2) - opinions.max(axis=2)) / (count - 2)


def stacking_weights(errors: Floats) -> Floats:
    """Return the weights, summing to one, that best combine (n, surfaces) held-out errors.

    The loss is Huber's, so that a few patients far from the rest do not decide.
    """
    kept = np.ones(errors.shape[1], dtype=bool)
    while True:
        weights = np.zeros(len(kept))
        weights[kept] = _robust_weights(errors[:, kept])
        weakest = np.flatnonzero(kept)[weights[kept].argmin()]
        if weights[weakest] >= _LEAST_WEIGHT:
            return weights
        kept[weakest] = False


def _robust_weights(errors: Floats) -> Floats:
    count = errors.shape[1]
    weights = np.full(count, 1 / count)
    for _ in range(8):
        size = np.abs(errors @ weights)
        typical = 1.25 * size.mean() + 1e-12
        scaled = errors / (typical * np.sqrt(np.maximum(size / (3 * typical), 1)))[:, None]
        # The ridge, a Dirichlet-like prior, shares the weight among surfaces that tie.
        system = np.vstack([scaled, np.sqrt(2) * np.eye(count), np.full(count, len(errors) ** 0.5)])
        # Only the direction of the solution matters, so one row stands for the constraint.
        weights = nnls(system, np.append(np.zeros(len(system) - 1), 1))[0]
        weights /= weights.sum()
    return weights
