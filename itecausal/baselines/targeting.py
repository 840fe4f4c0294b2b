"""The targeting step, and the influence curve of the arms' means."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from itecausal.numerics.arrays import Floats, Ints

# Initial predictions are kept this far inside the outcome's range, so that their logit exists.
_EDGE = 5e-4
_MAX_SHIFT = 60.0


@dataclass(frozen=True, eq=False)
class Fluctuation:
    """A shift of each arm's predictions, on the logit of the outcome's range."""

    low: float
    high: float
    shifts: Floats

    def apply(self, initial: Floats) -> Floats:
        """Update (rows, arms) predictions."""
        shifted = _logits(initial, self.low, self.high) + self.shifts
        return self.low + (self.high - self.low) * expit(shifted)


def fluctuate(initial: Floats, arm: Ints, y: Floats, weights: Floats) -> Fluctuation:
    """Find the shifts that make each arm's weighted residuals sum to zero.

    `weights` are the inverse propensities of the patients' own arms, and 0 where `y` is missing.
    """
    from scipy.optimize import brentq

    low, high = float(np.nanmin(y)), float(np.nanmax(y))

    def excess(shift: float, offset: Floats, weight: Floats, goal: float) -> float:
        return float(np.average(expit(offset + shift), weights=weight)) - goal

    shifts = []
    for position in range(initial.shape[1]):
        own = (arm == position) & (weights > 0)
        goal = np.average((y[own] - low) / (high - low), weights=weights[own])
        if np.ptp(y[own]) == 0 and y[own][0] in (low, high):
            shifts.append(np.inf if y[own][0] == high else -np.inf)
            continue
        given = (_logits(initial[own, position], low, high), weights[own], goal)
        shifts.append(brentq(excess, -_MAX_SHIFT, _MAX_SHIFT, args=given))
    return Fluctuation(low, high, np.array(shifts))


def influence_curves(targeted: Floats, arm: Ints, y: Floats, weights: Floats) -> Floats:
    """Return each patient's influence on each arm's estimated mean, up to a constant."""
    curves = targeted.copy()
    seen = np.flatnonzero(weights)
    # The shifts ignore the scale of an arm's weights, which overfitted propensities deflate.
    scaled = weights[seen] / (np.bincount(arm, weights) / len(arm))[arm[seen]]
    curves[seen, arm[seen]] += scaled * (y[seen] - targeted[seen, arm[seen]])
    return curves


def _logits(values: Floats, low: float, high: float) -> Floats:
    return logit(np.clip((values - low) / (high - low), _EDGE, 1 - _EDGE))
