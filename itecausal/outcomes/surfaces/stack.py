"""A weighted average of surfaces, whose disagreement counts as uncertainty."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.stored import stored
from itecausal.inference.stacking import convex_weights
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

    def expected(self, design: Floats, rows: Ints) -> Floats:
        """Return the arms' means."""
        means = [_consensus(each.opinions(each.features(design))) for each in self.surfaces]
        return np.tensordot(self.weights, means, 1)

    def summed(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the arms' means, and their loadings added up over the rows."""
        return self._evaluate(design, summed=True)

    def posterior(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the arms' means and their loadings."""
        return self._evaluate(design, summed=False)

    def _evaluate(self, design: Floats, summed: bool) -> tuple[Floats, Floats]:
        def gathered(values: Floats) -> Floats:
            return values.sum(axis=0, keepdims=True) if summed else values

        arms = len(self.surfaces[0].coefficients)
        mean = np.zeros((len(design), arms))
        loadings = np.empty((1 if summed else len(design), arms, self.rank))
        opinions, start = [], 0
        for surface, weight in zip(self.surfaces, self.weights, strict=True):
            features = surface.features(design)
            opinions.append(surface.opinions(features))
            mean += weight * _consensus(opinions[-1])
            own = slice(start, start := start + surface.root.shape[2])
            for position, root in enumerate(np.sqrt(weight) * surface.root):
                np.matmul(gathered(features), root, out=loadings[:, position, own])
        for members, weight in zip(opinions, self.weights, strict=True):
            count = members.shape[2]
            apart = gathered(members - mean[..., None])
            loadings[..., start : start + count] = np.sqrt(weight / count) * apart
            start += count
        return mean, loadings[0] if summed else loadings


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
        weights = convex_weights(scaled, ridge=2)
    return weights
