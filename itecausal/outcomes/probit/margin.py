"""The margin P(Y <= y) = Phi(h(y) - location), with h a step function drawn from its posterior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.sorted_values import SortedValues
from itecausal.outcomes.probit.baseline import SLOTS
from itecausal.outcomes.probit.smoothing import FINEST_STEP, SmoothedSteps, grid_step

# With more thresholds than this, outcomes and their means come from tables.
_FEW_THRESHOLDS = 4
_MAX_CELLS = 4096
_SOME_DRAWS = 32
_GOLDEN = (np.sqrt(5) - 1) / 2


@stored("probit.transformation")
@dataclass(frozen=True, eq=False)
class Transformation:
    """The draws of one arm's map between the latent normal outcome and the outcome itself.

    Attributes
    ----------
    support
        The values that the outcome can take, ascending.
    places
        Where the threshold above each value but the last lies: knot k is at ``k * SLOTS``.
    knots
        The thresholds at the knots: draws by knots.
    cell
        Many thresholds are rounded to multiples of this on the latent scale, to be looked up.
    reach
        Latent values that no patient comes near. Thresholds beyond them are drawn in, as they
        would make the tables coarse.
    """

    support: Floats
    places: Ints
    knots: Floats
    cell: float = 1 / 64
    reach: tuple[float, float] | None = None

    def threshold(self, count: Ints, draws: Ints) -> Floats:
        """Return the latent value with `count` values of the support below it."""
        return self._thresholds.take(count + draws * self._thresholds.shape[1], mode="clip")

    def count_below(self, y: Floats) -> Ints:
        """Return how many values of the support are less than each `y`."""
        return self._sorted.count_below(y)

    def value(self, location: Floats, score: Floats, draws: Ints) -> Floats:
        """Return the outcome at `location + score`, whose last axis runs over `draws`."""
        if len(self.places) <= _FEW_THRESHOLDS:
            latent = location + score
            count = np.zeros(latent.shape, dtype=np.uint8)
            for threshold in self._thresholds[draws, 1:-1].T:
                count += (latent > threshold).view(np.uint8)
            return self.support.take(count, mode="clip")
        starts, width, _ = self._cells
        size = self._values.shape[1]
        # Patients often share their scores, and then this is one pass less.
        latent = location + (score - starts[draws])
        latent *= 1 / width
        entry = np.clip(latent, 0, size - 1, out=latent).astype(np.intp)
        entry += draws * size
        return self._values.take(entry, mode="clip")

    def expected(self, location: Floats, draws: Ints) -> Floats:
        """Return the mean outcome where the latent outcome has mean `location` and SD 1."""
        if len(self.places) <= _FEW_THRESHOLDS:
            mean = np.full(location.shape, self.support[0])
            for count, rise in enumerate(np.diff(self.support), start=1):
                mean += rise * ndtr(location - self.threshold(np.array([count]), draws))
            return mean
        return self._means.mean(location, draws)

    def smoothed(self, values: Floats, draws: int | None = None) -> SmoothedSteps:
        """Return the first draws' means of a function with these `values` on the support."""
        return SmoothedSteps(self._interpolated(draws), values, self._span)

    def typical_thresholds(self) -> Floats:
        """Return the posterior median of every threshold, roughly."""
        return np.median(self._interpolated(_SOME_DRAWS), axis=0)

    @cached_property
    def finely_smoothed(self) -> bool:
        """Whether the tables serve an SD well below 1; not if the thresholds lie far apart."""
        return grid_step(self._span) <= 2 * FINEST_STEP

    def with_values(self, values: Floats) -> "Transformation":
        """Replace the support by as many `values`, in order; those that are equal become one."""
        rises = np.diff(values) > 0
        return replace(self, support=values[np.r_[True, rises]], places=self.places[rises])

    def _interpolated(self, draws: int | None = None) -> Floats:
        """Return every threshold, in its place between two knots: draws by thresholds."""
        knot, slots = np.divmod(self.places, SLOTS)
        knots = self.knots[:draws]
        steps = np.diff(knots, append=knots[:, -1:])
        thresholds = knots[:, knot] + slots / SLOTS * steps[:, knot]
        return thresholds if self.reach is None else thresholds.clip(*self.reach)

    @cached_property
    def _span(self) -> Floats:
        """The lowest and the highest threshold."""
        return np.clip([self.knots.min(), self.knots.max()], *self.reach or (-np.inf, np.inf))

    @cached_property
    def _sorted(self) -> SortedValues:
        return SortedValues(self.support)

    @cached_property
    def _cells(self) -> tuple[Floats, float, int]:
        """Each draw's grid on the latent scale: its start, and the cells' width and number."""
        span = np.ptp(self._span)
        width = max(self.cell, span / _MAX_CELLS)
        # The grids are staggered, so that rounding to them cancels over the draws.
        stagger = np.arange(len(self.knots)) * _GOLDEN % 1
        return self._span[0] - width * (1 + stagger), width, int(span / width) + 5

    @cached_property
    def _thresholds(self) -> Floats:
        """The thresholds between two infinities; on the edges of the cells if there are many."""
        inner = self._interpolated()
        if len(self.places) > _FEW_THRESHOLDS:
            starts, width, _ = self._cells
            inner = starts[:, None] + width * np.rint((inner - starts[:, None]) / width)
        return np.pad(inner, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf)).copy(order="C")

    @cached_property
    def _values(self) -> Floats:
        """The outcome in each cell: draws by cells."""
        starts, width, size = self._cells
        edges = np.rint((self._thresholds[:, 1:-1] - starts[:, None]) / width).astype(np.intp)
        edges += size * np.arange(len(starts))[:, None]
        passed = np.bincount(edges.ravel(), minlength=size * len(starts)).reshape(-1, size)
        return self.support[np.cumsum(passed, axis=1)]

    @cached_property
    def _means(self) -> SmoothedSteps:
        return self.smoothed(self.support)


@dataclass(frozen=True, eq=False)
class ProbitMargin:
    """A `Margin`; `location` is the latent outcome's mean, patients by `draws`."""

    transformation: Transformation
    location: Floats
    draws: Ints

    def mean(self) -> Floats:
        """Return the expected outcome."""
        return self.transformation.expected(self.location, self.draws)

    def quantile(self, score: Floats) -> Floats:
        """Return the outcome at a normal score."""
        return self.transformation.value(self.location, score, self.draws)

    def scores(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores of P(Y < y) and P(Y <= y)."""
        support, threshold = self.transformation.support, self.transformation.threshold
        below = self.transformation.count_below(y)
        up_to = below + (support.take(below, mode="clip") == y)
        return (
            threshold(below, self.draws) - self.location,
            threshold(up_to, self.draws) - self.location,
        )
