"""Two arms' outcomes at one rho, by quasi-Monte Carlo over parameter draws and normal scores.

Every parameter draw gets the same number of points. One point for each patient and draw makes a
layer, and layers are worked through a few at a time so that they stay in the processor's cache.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.coupling.simulation_points import (
    ScoreInterval,
    chance_below,
    draw_uniforms,
    layered_points,
    sample_quantiles,
)
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats, chunks

# Layers. Averages over many patients need the fewest.
FOR_AVERAGES, FOR_PATIENTS = 4, 32
_FOR_SPREAD, _FOR_MEANS, _FOR_RISKS = 2, 8, 16
_CELLS = 2**16
# Stands in for the zero conditional SD of a singular correlation matrix.
_TINY_SD = 1e-7
# A difference that equals the margin but for rounding, as 0.4 - 0.1 does 0.3, does not pass it.
_SLACK = 1 + 1e-9

Layers = list[Floats]


class Workspace:
    """A batch's points and what has been computed at them.

    Results that do not depend on rho are kept throughout, and others while their rho is in use.
    """

    def __init__(self, outcomes: PotentialOutcomes, seen_arm: int) -> None:
        self.outcomes, self.seen_arm = outcomes, seen_arm
        self.rho_uniforms = draw_uniforms(outcomes.shape[1])
        self._rho: Rho | None = None
        self._lasting: dict[Hashable, Layers] = {}
        self._passing: dict[Hashable, Layers] = {}

    def keep(self, key: Hashable, rho: Rho | None, work: Callable[[], Layers]) -> Layers:
        """Return `work()`, which is done once; `rho` is None if it does not matter."""
        if rho is not None and rho is not self._rho:
            self._rho, self._passing = rho, {}
        kept = self._lasting if rho is None else self._passing
        if key not in kept:
            kept[key] = work()
        return kept[key]

    def noise(self, dimension: int, layers: int) -> Layers:
        """Return standard normals that all patients share, in batches of layers."""
        return self._batches(1, self._free_dimensions[dimension], layers)

    def seen(self, layers: int) -> Layers:
        """Return scores inside the interval that each seen outcome implies; zeros if none was."""
        uniforms = self._batches(0, 1, layers)
        if self.seen_arm == NO_ARM:
            return [np.zeros((1, 1, 1))] * len(uniforms)
        low, high = self.outcomes.seen_interval
        if high is None:
            return [low[None]] * len(uniforms)
        return self.keep(("seen", layers), None, lambda: [*map(self._interval.quantile, uniforms)])

    def own_outcomes(self, layers: int) -> Layers:
        """Return the outcomes at the `seen` scores, of which only censored ones vary."""
        batch = self.outcomes.batch
        if not batch.censored.any():
            return [self.outcomes.y[None]] * len(self.noise(0, layers))
        return [self.outcomes.outcome(self.seen_arm, seen) for seen in self.seen(layers)]

    def average(self, batches: Iterator[Floats] | Layers, layers: int) -> Floats:
        """Return each patient's mean over all layers and draws."""
        total = sum(batch.sum(axis=-1).sum(axis=-2) for batch in batches)
        return np.divide(total, layers * self.outcomes.shape[1])

    @cached_property
    def _interval(self) -> ScoreInterval:
        low, high = self.outcomes.seen_interval
        return ScoreInterval(low, low if high is None else high)

    @cached_property
    def _free_dimensions(self) -> list[int]:
        dimensions = range(len(self.outcomes.margins) + 1)
        return [number for number in dimensions if number != 1 or self.seen_arm == NO_ARM]

    def _batches(self, kind: int, dimension: int, layers: int) -> Layers:
        patients, draws = self.outcomes.shape
        points = layered_points(len(self.outcomes.margins) + 1, draws, layers)[kind][dimension]
        return [points[part] for part in chunks(layers, patients * draws, _CELLS)]


def expected_outcome(space: Workspace, rho: Rho, arm: int) -> Floats:
    """Return the expected outcome under `arm` of patients whose outcome was seen."""
    outcomes, own = space.outcomes, arm == space.seen_arm
    if own and not outcomes.batch.censored.any():
        return outcomes.y.mean(axis=1)

    def work() -> Layers:
        pull = rho.at(space.rho_uniforms)[:, space.seen_arm, arm]
        sd = np.sqrt(1 - pull**2)
        if outcomes.batch.fit.study.outcome.kind == "binary":
            cut, sd = outcomes.margins[arm].scores(np.zeros((1, 1)))[1], np.maximum(sd, _TINY_SD)
            risks = (chance_below(pull * seen, cut, sd) for seen in space.seen(_FOR_RISKS))
            return [space.average(risks, _FOR_RISKS)]
        points = zip(space.seen(_FOR_MEANS), space.noise(0, _FOR_MEANS), strict=True)
        drawn = (outcomes.outcome(arm, pull * seen + sd * noise) for seen, noise in points)
        return [space.average(drawn, _FOR_MEANS)]

    return space.keep(("mean", arm), None if own else rho, work)[0]


class ScorePair:
    """The effect of `arm` against `versus`; each summary is computed when it is asked for."""

    def __init__(self, space: Workspace, rho: Rho, arm: int, versus: int, layers: int) -> None:
        self._space, self._outcomes, self._rho = space, space.outcomes, rho
        self._arm, self._versus, self._layers = arm, versus, layers
        # The order must not depend on the contrast's sign. Contrasts share the control's work.
        preferred = space.seen_arm, space.outcomes.batch.fit.study.arms.control, min(arm, versus)
        self._first = first = next(position for position in preferred if position in (arm, versus))
        self._second = second = arm + versus - first
        self._first_rho = None if space.seen_arm in (NO_ARM, first) else rho

        # Given the seen score: the first score's law, and the second's regression on its noise.
        correlation = rho.at(space.rho_uniforms)
        pull = correlation[:, space.seen_arm] * (space.seen_arm != NO_ARM)
        self._first_pull, self._second_pull = pull[:, first], pull[:, second]
        self._first_sd = np.sqrt(np.maximum(1 - self._first_pull**2, _TINY_SD**2))
        covariance = correlation[:, first, second] - self._first_pull * self._second_pull
        self._slope = covariance / self._first_sd
        left = 1 - self._second_pull**2 - self._slope**2
        self._second_sd = np.sqrt(np.maximum(left, _TINY_SD**2))

    @cached_property
    def mean(self) -> Floats:
        """The expected values; exact, and the same at every rho, if no outcome was seen."""
        if self._space.seen_arm == NO_ARM:
            means = self._outcomes.means
            return (means[self._arm] - means[self._versus]).mean(axis=1)
        one, other = (
            expected_outcome(self._space, self._rho, a) for a in (self._arm, self._versus)
        )
        # Outcomes that are surely equal must not differ by the rounding of a sum.
        return np.where(np.abs(one - other) <= 1e-13 * np.abs(one), 0.0, one - other)

    @property
    def variance(self) -> Floats:
        """The variances."""
        return np.array([effects.var() for effects in self._sample])

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return the quantiles, of shape (len(probabilities), n)."""
        return np.transpose([sample_quantiles(effects, probabilities) for effects in self._sample])

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""
        below, above = (
            np.array([np.count_nonzero(row) for row in passed]) / self._sample.shape[1]
            for passed in (self._sample < -margin * _SLACK, self._sample > margin * _SLACK)
        )
        return below, above

    def residual_variance(self) -> Floats:
        """Return the variance around the conditional average effect, if no outcome was seen."""
        means = self._outcomes.means
        centre = means[self._arm] - means[self._versus]
        squares = ((one - other - centre) ** 2 for one, other in self._draw(_FOR_SPREAD))
        return self._space.average(squares, _FOR_SPREAD)

    @cached_property
    def _sample(self) -> Floats:
        patients, draws = self._outcomes.shape
        sample, start = np.empty((patients, self._layers, draws)), 0
        for one, other in self._draw(self._layers):
            np.subtract(one, other, out=sample[:, start : start + len(one)].swapaxes(0, 1))
            start += len(one)
        return sample.reshape(patients, -1)

    def _draw(self, layers: int) -> Iterator[Sequence[Floats]]:
        """Yield the outcomes under `arm` and `versus`."""
        space = self._space
        # A seen first score needs no noise, which leaves the best dimension to the second.
        own = space.noise(int(self._first != space.seen_arm), layers)
        batches = self._first_outcomes(layers), space.seen(layers), space.noise(0, layers), own
        for first, seen, shared, noise in zip(*batches, strict=True):
            score = self._second_pull * seen + (self._slope * shared + self._second_sd * noise)
            both = np.broadcast_arrays(first, self._outcomes.margins[self._second].quantile(score))
            yield both if self._first == self._arm else both[::-1]

    def _first_outcomes(self, layers: int) -> Layers:
        space = self._space

        def work() -> Layers:
            if self._first == space.seen_arm:
                return space.own_outcomes(layers)
            points = zip(space.seen(layers), space.noise(0, layers), strict=True)
            scores = (self._first_pull * seen + self._first_sd * noise for seen, noise in points)
            return [*map(self._outcomes.margins[self._first].quantile, scores)]

        return space.keep(("outcomes", self._first, layers), self._first_rho, work)
