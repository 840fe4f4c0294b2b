"""The margin P(Y <= y) = Phi(h(y) - location), with h a step function drawn from its posterior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import ifftshift, irfft, next_fast_len, rfft
from scipy.special import ndtr

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.probit.baseline import SLOTS

# With more thresholds than this, outcomes and their means come from tables.
_FEW_THRESHOLDS = 4
_MAX_CELLS = 4096
# A table of counts spans at most so many whole numbers, and pays from so many look-ups.
_MOST_COUNTS, _MANY_LOOK_UPS = 2**16, 4096
_GRID_STEP = 0.05
_MAX_GRID = 2048
_REACH = 6.0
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
    """

    support: Floats
    places: Ints
    knots: Floats
    cell: float = 1 / 64

    def threshold(self, count: Ints, draws: Ints) -> Floats:
        """Return the latent value with `count` values of the support below it."""
        return self._thresholds.take(count + draws * self._thresholds.shape[1], mode="clip")

    def count_below(self, y: Floats) -> Ints:
        """Return how many values of the support are less than each `y`."""
        if y.size < _MANY_LOOK_UPS or self._counts is None:
            return np.searchsorted(self.support, y)
        # As in a search, NaN comes last.
        place = np.fmin(np.ceil(y) - self.support[0], len(self._counts) - 1)
        return self._counts.take(np.maximum(place, 0).astype(np.intp))

    def value(self, location: Floats, score: Floats, draws: Ints) -> Floats:
        """Return the outcome at `location + score`, whose last axis runs over `draws`."""
        latent = location + score
        if len(self.places) <= _FEW_THRESHOLDS:
            count = np.zeros(latent.shape, dtype=np.uint8)
            for threshold in self._thresholds[draws, 1:-1].T:
                count += (latent > threshold).view(np.uint8)
            return self.support.take(count, mode="clip")
        starts, width, _ = self._cells
        size = self._values.shape[1]
        latent -= starts[draws]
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
        start, step, table = self._means
        place = np.clip((location - start) / step, 0, table.shape[1] - 1.001)
        entry = place.astype(np.intp)
        place -= entry
        entry += draws * table.shape[1]
        left = table.take(entry)
        return left + place * (table.take(entry + 1) - left)

    def with_values(self, values: Floats) -> "Transformation":
        """Replace the support by as many `values`, in order; those that are equal become one."""
        rises = np.diff(values) > 0
        return replace(self, support=values[np.r_[True, rises]], places=self.places[rises])

    def _interpolated(self) -> Floats:
        """Return every threshold, in its place between two knots: draws by thresholds."""
        knot, slots = np.divmod(self.places, SLOTS)
        steps = np.diff(self.knots, append=self.knots[:, -1:])
        return self.knots[:, knot] + slots / SLOTS * steps[:, knot]

    @cached_property
    def _counts(self) -> Ints | None:
        """For a short range of whole numbers, `count_below` each; a search is far slower."""
        low, high = self.support[[0, -1]]
        if high - low > _MOST_COUNTS or (self.support % 1).any():
            return None
        return np.searchsorted(self.support, np.arange(low, high + 2))

    @cached_property
    def _cells(self) -> tuple[Floats, float, int]:
        """Each draw's grid on the latent scale: its start, and the cells' width and number."""
        span = np.ptp(self.knots)
        width = max(self.cell, span / _MAX_CELLS)
        # The grids are staggered, so that rounding to them cancels over the draws.
        stagger = np.arange(len(self.knots)) * _GOLDEN % 1
        return self.knots.min() - width * (1 + stagger), width, int(span / width) + 5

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
    def _means(self) -> tuple[float, float, Floats]:
        """A grid's start and step, and each draw's expected outcome at its locations."""
        start, stop = self.knots.min() - _REACH, self.knots.max() + _REACH
        step = min(1.0, max(_GRID_STEP, (stop - start) / _MAX_GRID))
        size = next_fast_len(int((stop - start) / step) + 2, real=True)
        draws = np.arange(len(self.knots))
        # Each rise of the outcome is shared between the grid points around its threshold.
        place = (self._interpolated() - start) / step
        point = place.astype(np.intp)
        share, rise = place - point, np.diff(self.support)
        entry = (point + draws[:, None] * size).ravel()
        rises = np.bincount(entry, (rise * (1 - share)).ravel(), len(draws) * size)
        rises += np.bincount(entry + 1, (rise * share).ravel(), len(draws) * size)
        # That sharing and the later interpolation each add step^2 / 6 to the variance.
        sd = np.sqrt(1 - step**2 / 3) / step
        kernel = ifftshift(np.diff(ndtr((np.arange(size + 1) - size // 2 - 0.5) / sd)))
        smooth = irfft(rfft(rises.reshape(-1, size)) * rfft(kernel), size)
        table = np.clip(self.support[0] + np.cumsum(smooth, axis=1), *self.support[[0, -1]])
        return start + step / 2, step, table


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
