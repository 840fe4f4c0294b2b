"""The choice between the two roots of the polynomial combination method."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from itecausal.numerics.arrays import Floats
from itecausal.numerics.logistic import fit_logistic


@dataclass(frozen=True, eq=False)
class RootModel:
    """The logistic regression of lying to the right of the parabola's vertex.

    Its inputs are the outcome, the combination, and then any other predictors. Those also enter
    times the distance from the vertex, since they tell more of two roots that lie far apart.
    """

    centre: Floats
    scale: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, offset: Floats, inputs: Floats, weights: Floats, augment: bool) -> "RootModel":
        """Fit to weighted rows that lie `offset` to the right of the vertex."""
        right, inputs = offset > 0, np.column_stack([inputs, np.abs(offset)])
        centre, scale = inputs.mean(axis=0), inputs.std(axis=0)
        scale[scale < 1e-9] = np.inf
        inputs = (inputs - centre) / scale
        if augment:
            # Each input in turn one SD above and below its mean, once on each arm. The weight is
            # that of White, Daniel and Royston (2010): 3/8 for the outcome and combination alone.
            count = inputs.shape[1] - 1
            axes = np.eye(count, count + 1)
            inputs = np.concatenate([inputs, axes, -axes, axes, -axes])
            right = np.concatenate([right, np.arange(4 * count) < 2 * count])
            weights = np.concatenate([weights, np.full(4 * count, (count + 1) / (4 * count))])
        fitted = fit_logistic(
            _design(inputs).T, right.astype(np.intp), levels=2, weights=weights, tolerance=1e-2
        )
        return cls(centre, scale, fitted[:, 0])

    def chance_right(self, distance: Floats, inputs: Floats) -> Floats:
        """Return the chance of the right root, for roots at `distance` from the vertex."""
        inputs = (np.column_stack([inputs, distance]) - self.centre) / self.scale
        return expit(self.coefficients @ _design(inputs))


def _design(inputs: Floats) -> Floats:
    """Return the model's columns as rows; the last input is the distance."""
    y, z, *others, distance = inputs.T
    return np.array([np.ones(len(y)), y, z, y * z, *others, *(own * distance for own in others)])
