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
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.parallel import batch_property

# A sum that falls short of a possible value by rounding still reaches it.
_ROUNDING, _LEAST = 1e-14, 1e-300
_NEXT_BELOW = 1e-12
_FOR_A_START, _IN_CACHE = 120, 2**15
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
        found, order = self._solve(own), np.argsort(own)
        # Quantiles that are closer than the tolerance must not cross.
        found[order] = np.maximum.accumulate(found[order])
        return self.sign * found + 0.0

    def _solve(self, probabilities: Floats) -> Floats:
        """Use the secant method on normal scores, within a bracket of possible values."""
        wanted = np.repeat(probabilities, len(self.centre))
        patient = np.tile(np.arange(len(self.centre)), len(probabilities))
        middle, slope, below, up_to = (
            each[patient] for each in (*self._rough_moments, *self._around_zero)
        )
        support, target = self.tables.transformation.support, ndtri(wanted)
        # Zero is often likelier than its neighbours, and decides what is said of the patient.
        low = np.where(below < wanted, 0, support[0] - self.known.max(axis=1)[patient])
        high = np.where(up_to >= wanted, 0, support[-1] - self.known.min(axis=1)[patient])
        slack = _NEXT_BELOW * (np.abs(support).max() + np.abs(self.known[patient, 0]))
        point, (last, last_miss) = middle + target * slope, np.full((2, len(wanted)), np.nan)
        # Quantiles drop out as they converge, so that none depends on the others.
        for step in range(_MOST_STEPS):
            rows = np.flatnonzero(high - low > slack)
            if not len(rows):
                break
            if step >= _SECANT_STEPS and step % 2 == 0:
                point = (low + high) / 2
            here = np.minimum(np.maximum(point, low), high - slack)[rows]
            chance, nearest = np.empty((2, len(rows)))
            for part in chunks(len(rows), len(self.draws), _IN_CACHE):
                own = rows[part]
                chance[part], nearest[part] = self._probe(patient[own], here[part], wanted[own])
            miss = ndtri(chance.clip(1e-12, 1 - 1e-12)) - target[rows]
            near, short = np.abs(miss) < self.tolerance, chance < wanted[rows]
            low[rows] = np.where(near | short, nearest, low[rows])
            high[rows] = np.where(near | ~short, nearest, high[rows])
            with np.errstate(divide="ignore", invalid="ignore"):
                secant = (here - last[rows]) / (miss - last_miss[rows])
            slope[rows] = np.where(np.isfinite(secant) & (secant > 0), secant, slope[rows])
            last[rows], last_miss[rows], point[rows] = here, miss, here - miss * slope[rows]
        return high.reshape(len(probabilities), -1)

    def _probe(self, patient: Ints, value: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Return P(difference <= value), and the possible value next to it towards the quantile."""
        reach = self._known_up[patient]
        reach += (value + _ROUNDING * np.abs(value))[:, None]
        count = self.tables.transformation.count_below(reach)
        chance = self._chance_below(count, self.centre[patient])
        short = chance < wanted
        count += short[:, None]
        gaps = self._ended_support.take(count, mode="clip")
        gaps -= self.known[patient]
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
