"""Two arms' outcomes at one rho, by quasi-Monte Carlo over parameter draws and normal scores.

Every parameter draw gets the same number of points. One point for each patient and draw makes a
layer, and layers are worked through a few at a time so that they stay in the processor's cache.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.distributions import Sampled
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.coupling.precision import precision_of
from itecausal.effects.coupling.simulation_points import (
    MARGIN_SLACK,
    ScoreInterval,
    chance_below,
    draw_uniforms,
    layered_points,
)
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats, chunks
from itecausal.numerics.parallel import batch_property

_FOR_RISKS = 16
_CELLS = 2**16
# Stands in for the zero conditional SD of a singular correlation matrix.
_TINY_SD = 1e-7

Layers = list[Floats]


class Workspace:
    """A batch's points and what has been computed at them.

    Results that do not depend on rho are kept throughout, and others while their rho is in use.
    """

    def __init__(self, outcomes: PotentialOutcomes, seen_arm: int) -> None:
        self.outcomes, self.seen_arm = outcomes, seen_arm
        self.precision = precision_of(outcomes.batch)
        self.rho_uniforms = draw_uniforms(len(outcomes.batch.fit.summary_draws))[outcomes.draws]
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
        return self.keep(("seen", layers), None, lambda: [*map(self.interval.quantile, uniforms)])

    def own_outcomes(self, layers: int) -> Layers:
        """Return the outcomes at the `seen` scores, of which only censored ones vary."""
        batch = self.outcomes.batch
        if not batch.censored.any():
            return [self.outcomes.y[None]] * len(self.noise(0, layers))
        outcome = partial(self.outcomes.outcome, self.seen_arm)
        return self.keep(("own", layers), None, lambda: [*map(outcome, self.seen(layers))])

    def outcomes_given_seen(self, rho: Rho, arm: int, layers: int) -> Layers:
        """Return the outcomes under `arm`, by itself, given the seen score if there is one."""
        if arm == self.seen_arm:
            return self.own_outcomes(layers)

        def work() -> Layers:
            pull = rho.at(self.rho_uniforms)[:, self.seen_arm, arm] * (self.seen_arm != NO_ARM)
            sd = np.sqrt(np.maximum(1 - pull**2, _TINY_SD**2))
            points = zip(self.seen(layers), self.noise(0, layers), strict=True)
            scores = (pull * seen + sd * noise for seen, noise in points)
            return [*map(self.outcomes.margins[arm].quantile, scores)]

        return self.keep(("outcomes", arm, layers), None if self.seen_arm == NO_ARM else rho, work)

    def average(self, batches: Iterator[Floats] | Layers, layers: int) -> Floats:
        """Return each patient's mean over all layers and draws."""
        total = sum(batch.sum(axis=-1).sum(axis=-2) for batch in batches)
        return np.divide(total, layers * self.outcomes.shape[1])

    @batch_property
    def interval(self) -> ScoreInterval:
        """The scores that the seen outcomes imply."""
        low, high = self.outcomes.seen_interval
        return ScoreInterval(low, low if high is None else high)

    @batch_property
    def _free_dimensions(self) -> list[int]:
        dimensions = range(len(self.outcomes.margins) + 1)
        return [number for number in dimensions if number != 1 or self.seen_arm == NO_ARM]

    def _batches(self, kind: int, dimension: int, layers: int) -> Layers:
        patients, draws = self.outcomes.shape
        every = len(self.outcomes.margins) + 1, len(self.outcomes.batch.fit.summary_draws)
        points = layered_points(*every, layers, self.precision.sobol)[kind][dimension]
        if draws < points.shape[-1]:
            points = points.take(self.outcomes.draws, axis=-1)
        return [points[part] for part in chunks(layers, patients * draws, _CELLS)]


def expected_outcome(space: Workspace, rho: Rho, arm: int) -> Floats:
    """Return the expected outcome under `arm` of patients whose outcome was seen."""
    outcomes, own = space.outcomes, arm == space.seen_arm
    if own and not outcomes.batch.censored.any():
        return outcomes.y.mean(axis=1)

    def compute() -> Floats:
        if outcomes.batch.fit.study.outcome.kind == "binary":
            pull = rho.at(space.rho_uniforms)[:, space.seen_arm, arm]
            sd = np.maximum(np.sqrt(1 - pull**2), _TINY_SD)
            cut = outcomes.margins[arm].scores(np.zeros((1, 1)))[1]
            risks = (chance_below(pull * seen, cut, sd) for seen in space.seen(_FOR_RISKS))
            return space.average(risks, _FOR_RISKS)
        layers = space.precision.means
        return space.average(space.outcomes_given_seen(rho, arm, layers), layers)

    def work() -> Layers:
        return [outcomes.batch.kept_mean(rho, arm, compute)]

    return space.keep(("mean", arm), None if own else rho, work)[0]


def mean_difference(one: Floats, other: Floats) -> Floats:
    """Subtract means; outcomes that are surely equal must not differ by the rounding of a sum."""
    return np.where(np.abs(one - other) <= 1e-13 * np.abs(one), 0.0, one - other)


@dataclass(frozen=True, eq=False)
class Regression:
    """Two arms' scores given the seen one, for each correlation matrix.

    The first is ``first_pull * seen + first_sd * noise``. The second is
    ``second_pull * seen + slope * noise``, plus noise of its own with SD `second_sd`.
    """

    first: int
    second: int
    first_pull: Floats
    second_pull: Floats
    first_sd: Floats
    slope: Floats
    second_sd: Floats

    @classmethod
    def of(
        cls, correlation: Floats, batch: PatientBatch, arm: int, versus: int, seen: int
    ) -> "Regression":
        """Regress the scores of a contrast's arms; `seen` may be `NO_ARM`."""
        # The order must not depend on the contrast's sign. Contrasts share the control's work.
        preferred = seen, batch.fit.study.arms.control, min(arm, versus)
        first = next(position for position in preferred if position in (arm, versus))
        second, pull = arm + versus - first, correlation[:, seen] * (seen != NO_ARM)
        first_pull, second_pull = pull[:, first], pull[:, second]
        first_sd = np.sqrt(np.maximum(1 - first_pull**2, _TINY_SD**2))
        slope = (correlation[:, first, second] - first_pull * second_pull) / first_sd
        second_sd = np.sqrt(np.maximum(1 - second_pull**2 - slope**2, _TINY_SD**2))
        return cls(first, second, first_pull, second_pull, first_sd, slope, second_sd)


class ScorePair:
    """The effect of `arm` against `versus`; each summary is computed when it is asked for."""

    def __init__(self, space: Workspace, rho: Rho, arm: int, versus: int, layers: int) -> None:
        self._space, self._outcomes, self._rho = space, space.outcomes, rho
        self._arm, self._versus, self._layers = arm, versus, layers
        correlation = rho.at(space.rho_uniforms)
        self._law = Regression.of(correlation, space.outcomes.batch, arm, versus, space.seen_arm)

    @batch_property
    def mean(self) -> Floats:
        """The expected values; exact, and the same at every rho, if no outcome was seen."""
        if self._space.seen_arm == NO_ARM:
            return self._outcomes.expected[self._arm] - self._outcomes.expected[self._versus]
        arms = self._arm, self._versus
        return mean_difference(*(expected_outcome(self._space, self._rho, arm) for arm in arms))

    @property
    def variance(self) -> Floats:
        """The variances."""
        return self._sample.variance

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return the quantiles, of shape (len(probabilities), n)."""
        return self._sample.quantiles(probabilities)

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""
        return self._sample.tails(margin * MARGIN_SLACK)

    def residual_variance(self) -> Floats:
        """Return the variance around the conditional average effect, if no outcome was seen."""
        means, layers = self._outcomes.means, self._space.precision.spread
        centre = means[self._arm] - means[self._versus]
        total = np.zeros(len(centre))
        for one, other in self._draw(layers):
            errors = one - other
            errors -= centre
            total += np.vecdot(errors, errors).sum(axis=0)
        return total / (layers * centre.shape[1])

    @batch_property
    def _sample(self) -> Sampled:
        patients, draws = self._outcomes.shape
        sample, start = np.empty((patients, self._layers, draws)), 0
        for one, other in self._draw(self._layers):
            np.subtract(one, other, out=sample[:, start : start + len(one)].swapaxes(0, 1))
            start += len(one)
        return Sampled(sample.reshape(patients, -1))

    def _draw(self, layers: int) -> Iterator[Sequence[Floats]]:
        """Yield the outcomes under `arm` and `versus`."""
        firsts = self._space.outcomes_given_seen(self._rho, self._law.first, layers)
        for first, second in zip(firsts, self._second_outcomes(layers), strict=True):
            both = np.broadcast_arrays(first, second)
            yield both if self._law.first == self._arm else both[::-1]

    def _second_outcomes(self, layers: int) -> Iterator[Floats]:
        space, margin = self._space, self._outcomes.margins[self._law.second]
        # A score that the seen one fixes is the same in every contrast.
        fixed = self._law.second_pull.min() == 1 and self._law.first_pull.min() == 1
        if fixed or self._law.first == space.seen_arm:
            yield from space.outcomes_given_seen(self._rho, self._law.second, layers)
            return
        points = space.seen(layers), space.noise(0, layers), space.noise(1, layers)
        for seen, shared, noise in zip(*points, strict=True):
            own = self._law.slope * shared + self._law.second_sd * noise
            yield margin.quantile(self._law.second_pull * seen + own)
