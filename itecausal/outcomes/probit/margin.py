"""The margin P(Y <= y) = Phi(h(y) - location), with h a step function drawn from its posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from itecausal.data.arrays import Floats, Ints
from itecausal.data.stored import stored
from itecausal.outcomes.probit.baseline import SLOTS

# With more thresholds than this, the expected outcome comes from a table and not from a sum.
_MAX_SUMMED = 4
_GRID_STEP = 0.05
_MAX_GRID = 2048
_REACH = 6.0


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
    """

    support: Floats
    places: Ints
    knots: Floats

    def threshold(self, count: Ints, draws: Ints) -> Floats:
        """Return the latent value with `count` values of the support below it."""
        knot, share, edge = self._by_count
        entry = knot[count] + draws * self.knots.shape[1]
        return self.knots.take(entry) + share[count] * self._steps.take(entry) + edge[count]

    def value(self, latent: Floats, draws: Ints) -> Floats:
        """Return the outcome at latent values, whose last axis runs over `draws`."""
        knots = np.ascontiguousarray(self.knots[draws].T)
        if len(knots) == len(self.places):
            return self.support.take(_count_below(knots, latent))
        entry = _count_below(knots[1:-1], latent) + draws * len(knots)
        slope, intercept = self._lines
        place = slope.take(entry)
        place *= latent
        place += intercept.take(entry)
        np.clip(place, 0, len(self._by_slot) - 1, out=place)
        return self._by_slot.take(place.astype(np.intp))

    def expected(self, location: Floats, draws: Ints) -> Floats:
        """Return the mean outcome where the latent outcome has mean `location` and SD 1."""
        if len(self.places) <= _MAX_SUMMED:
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

    @cached_property
    def _steps(self) -> Floats:
        """The step up from each knot. The last knot's only pads the table."""
        return np.column_stack([np.diff(self.knots), np.ones(len(self.knots))])

    @cached_property
    def _by_count(self) -> tuple[Ints, Floats, Floats]:
        """Each threshold's knot, its share of the next step, and an infinity for both ends."""
        knot, slots = np.divmod(np.pad(self.places, 1), SLOTS)
        edge = np.pad(np.zeros(len(self.places)), 1, constant_values=(-np.inf, np.inf))
        return knot, slots / SLOTS, edge

    @cached_property
    def _lines(self) -> tuple[Floats, Floats]:
        """Each segment's line from a latent value to its entry in `_by_slot`."""
        slope = SLOTS / np.maximum(self._steps, 1e-9)
        return slope, 1 + SLOTS * np.arange(self.knots.shape[1]) - slope * self.knots

    @cached_property
    def _by_slot(self) -> Floats:
        return self.support[np.searchsorted(self.places, np.arange(self.places[-1] + 2))]

    @cached_property
    def _means(self) -> tuple[float, float, Floats]:
        """A grid's start and step, and each draw's expected outcome at its locations."""
        from scipy.ndimage import convolve1d

        start, stop = self.knots.min() - _REACH, self.knots.max() + _REACH
        step = min(1.0, max(_GRID_STEP, (stop - start) / _MAX_GRID))
        size, draws = int((stop - start) / step) + 2, np.arange(len(self.knots))
        # Each rise of the outcome is shared between the grid points around its threshold.
        counts = np.arange(1, len(self.support))[:, None]
        point, share = np.divmod((self.threshold(counts, draws) - start) / step, 1)
        entry = (point.astype(np.intp) + draws * size).ravel()
        rise = np.diff(self.support)[:, None]
        rises = np.bincount(entry, (rise * (1 - share)).ravel(), len(draws) * size)
        rises += np.bincount(entry + 1, (rise * share).ravel(), len(draws) * size)
        # That sharing and the later interpolation each add step^2 / 6 to the variance.
        reach = int(_REACH / step)
        kernel = np.diff(ndtr(np.arange(-reach - 0.5, reach + 1) * step / np.sqrt(1 - step**2 / 3)))
        smooth = convolve1d(rises.reshape(-1, size), kernel, axis=1, mode="constant")
        table = np.minimum(self.support[0] + np.cumsum(smooth, axis=1), self.support[-1])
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
        return self.transformation.value(self.location + score, self.draws)

    def scores(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores of P(Y < y) and P(Y <= y)."""
        support, threshold = self.transformation.support, self.transformation.threshold
        below = np.searchsorted(support, y)
        up_to = below + (support.take(below, mode="clip") == y)
        return (
            threshold(below, self.draws) - self.location,
            threshold(up_to, self.draws) - self.location,
        )


def _count_below(knots: Floats, latent: Floats) -> Ints:
    # With few knots, which differ by draw, comparing with each is faster than any search.
    count = np.zeros(latent.shape, dtype=np.uint8)
    for knot in knots:
        count += (latent > knot).view(np.uint8)
    return count.astype(np.intp)
