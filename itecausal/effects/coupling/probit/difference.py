"""The distribution of one arm's outcome less another's, with its own noise integrated out.

At each point of the integration the outcome to subtract is known, and the other is a step function
of a normal variable. Its probabilities are then smooth, so that few points are needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from itecausal.effects.coupling.probit.arm_tables import ArmTables
from itecausal.effects.coupling.simulation_points import MARGIN_SLACK
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import batch_property

# A sum that falls short of a possible value by rounding still reaches it.
_ROUNDING, _LEAST = 1e-14, 1e-300
_NEXT_BELOW = 1e-12
_FOR_A_START = 120
_SECANT_STEPS, _MOST_STEPS = 4, 100


@dataclass(frozen=True, eq=False)
class Difference:
    """A `Spread`: `sign` times (the outcome at a normal latent value, less `known`).

    Attributes
    ----------
    draws
        Each point's parameter draw.
    centre, sd
        Of the latent value; `centre` is (patients, points).
    known
        Of that shape, or (patients, 1).
    weights
        The points' weights, which add up to 1.
    tolerance
        How far the normal score of a quantile's probability may be off.
    """

    tables: ArmTables
    draws: Ints
    centre: Floats
    sd: float
    known: Floats
    weights: Floats
    sign: int
    tolerance: float

    @batch_property
    def variance(self) -> Floats:
        """The variances."""
        mean, variance = self.tables.moments(self.centre, self.sd, self.draws)
        mean -= self.known
        mean -= self._average(mean)[:, None]
        return np.maximum(self._average(variance + mean * mean), 0)

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""
        below, up_to = self._around(margin * MARGIN_SLACK) if margin else self._around_zero
        return (below, 1 - up_to) if self.sign > 0 else (1 - up_to, below)

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return quantiles that are possible values, of shape (len(probabilities), n)."""
        own = np.round(0.5 + self.sign * (np.array(probabilities) - 0.5), 15)
        order = np.argsort(own)
        found = np.empty((len(own), len(self.centre)))
        # Quantiles that are closer than the tolerance must not cross.
        found[order] = np.maximum.accumulate([self._quantile(p) for p in own[order]])
        return self.sign * found + 0.0

    def _quantile(self, probability: float) -> Floats:
        """Use the secant method on normal scores, within a bracket of possible values."""
        (middle, sd), target = self._rough_moments, ndtri(probability)
        support, (below, up_to) = self.tables.transformation.support, self._around_zero
        # Zero is often likelier than its neighbours, and decides what is said of the patient.
        low = np.where(below < probability, 0, support[0] - self.known.max(axis=1))
        high = np.where(up_to >= probability, 0, support[-1] - self.known.min(axis=1))
        slack = _NEXT_BELOW * (np.abs(support).max() + np.abs(self.known[:, 0]))
        point, slope = middle + target * sd, sd.copy()
        last, last_miss = np.full((2, len(point)), np.nan)
        # Patients drop out as they converge, so that none depends on the others.
        for step in range(_MOST_STEPS):
            rows = np.flatnonzero(high - low > slack)
            if not len(rows):
                break
            if step >= _SECANT_STEPS and step % 2 == 0:
                point = (low + high) / 2
            here = np.clip(point, low, high - slack)[rows]
            chance, nearest = self._probe(rows, here, probability)
            miss = ndtri(np.clip(chance, 1e-12, 1 - 1e-12)) - target
            near, short = np.abs(miss) < self.tolerance, chance < probability
            low[rows] = np.where(near | short, nearest, low[rows])
            high[rows] = np.where(near | ~short, nearest, high[rows])
            with np.errstate(divide="ignore", invalid="ignore"):
                secant = (here - last[rows]) / (miss - last_miss[rows])
            slope[rows] = np.where(np.isfinite(secant) & (secant > 0), secant, slope[rows])
            last[rows], last_miss[rows], point[rows] = here, miss, here - miss * slope[rows]
        return high

    def _probe(self, rows: Ints, value: Floats, probability: float) -> tuple[Floats, Floats]:
        """Return P(difference <= value), and the possible value next to it towards the quantile."""
        own = slice(None) if len(rows) == len(self.centre) else rows
        reach = self._known_up[own] + (value + _ROUNDING * np.abs(value))[:, None]
        count = self.tables.transformation.count_below(reach)
        chance = self._chance_below(count, self.centre[own])
        short = chance < probability
        gaps = self._ended_support.take(count + short[:, None], mode="clip") - self.known[own]
        return chance, np.where(short, gaps.min(axis=1), gaps.max(axis=1))

    def _around(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(difference < -margin) and P(difference <= margin)."""
        below, up_to = (
            self._chance_below(self.tables.transformation.count_below(cut), self.centre)
            for cut in (self.known - margin, self._known_up + margin)
        )
        return below, up_to

    def _chance_below(self, count: Ints, centre: Floats) -> Floats:
        chances = self.tables.chance_below(count, centre, self.sd, self.draws)
        # What is certain must not miss 1 by the rounding of the weights.
        return self._average(chances).round(13)

    def _average(self, values: Floats) -> Floats:
        return np.vecdot(values, self.weights)

    @batch_property
    def _rough_moments(self) -> tuple[Floats, Floats]:
        """A mean and an SD to start from, by the latent values one SD either side of the centre."""
        first = slice(_FOR_A_START)
        scores = np.array([-self.sd, self.sd])[:, None, None]
        sample = self.tables.transformation.value(self.centre[:, first], scores, self.draws[first])
        sample -= self.known[:, first]
        weights = self.weights[first] / self.weights[first].sum()
        mean = np.vecdot(sample, weights).mean(axis=0)
        return mean, np.sqrt(np.vecdot((sample - mean[:, None]) ** 2, weights).mean(axis=0))

    @batch_property
    def _around_zero(self) -> tuple[Floats, Floats]:
        return self._around(0)

    @batch_property
    def _known_up(self) -> Floats:
        return self.known + (_ROUNDING * np.abs(self.known) + _LEAST)

    @batch_property
    def _ended_support(self) -> Floats:
        return np.r_[-np.inf, self.tables.transformation.support, np.inf]
