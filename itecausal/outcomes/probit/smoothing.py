"""The mean of a step function of a normal variable, from a table for each parameter draw."""

from functools import cached_property

import numpy as np
from numpy.fft import ifftshift, irfft, rfft
from numpy.typing import NDArray
from scipy.special import ndtr

from itecausal.numerics.arrays import Floats, Ints

FINEST_STEP = 0.05
_MAX_GRID, _BLOCK = 2048, 64
_REACH = 6.0


def grid_step(span: Floats) -> float:
    """Return the spacing of the tables for thresholds between the two ends of `span`."""
    return min(1.0, max(FINEST_STEP, (np.ptp(span) + 2 * _REACH) / _MAX_GRID))


class SmoothedSteps:
    """Functions that pass from one of `values` to the next at `thresholds`, which has draws first.

    The thresholds lie between the two ends of `span`.
    """

    def __init__(self, thresholds: Floats, values: Floats, span: Floats) -> None:
        self._start, self._step, self._values = span[0] - _REACH, grid_step(span), values
        length = span[1] + _REACH - self._start
        # A length with many factors of two is quick to transform.
        self._size = size = _BLOCK * ((int(length / self._step) + 1) // _BLOCK + 1)
        # Each rise is shared between the grid points around its threshold.
        place = (thresholds - self._start) / self._step
        point = place.astype(np.intp)
        share, rise, cells = place - point, np.diff(values), len(thresholds) * size
        entry = (point + np.arange(len(thresholds))[:, None] * size).ravel()
        share *= rise
        rises = np.bincount(entry, (rise - share).ravel(), cells)
        rises[1:] += np.bincount(entry, share.ravel(), cells)[:-1]
        self._spectrum = rfft(rises.reshape(-1, size))

    @property
    def cells(self) -> int:
        """How many numbers a table has."""
        return len(self._spectrum) * self._size

    def mean(self, location: Floats, draws: Ints) -> Floats:
        """Return the means under normals with SD 1; the last axis runs over `draws`."""
        place = location - (self._start + self._step / 2)
        place *= 1 / self._step
        np.clip(place, 0, self._size - 1.001, out=place)
        entry = place.astype(np.intp)
        place -= entry
        entry += draws * self._size
        table = self._unit_table
        left, mean = table.take(entry, mode="clip"), table[1:].take(entry, mode="clip")
        mean -= left
        mean *= place
        mean += left
        return mean

    def nearest_entries(self, location: Floats, draws: Ints) -> Ints:
        """Return where `table` holds these means, to a rounding that cancels over the draws."""
        place = location - self._start
        place *= 1 / self._step
        entry = np.clip(place, 0, self._size - 1, out=place).astype(np.intp)
        entry += draws * self._size
        return entry

    def table(self, sd: float) -> NDArray[np.float32]:
        """Return the means under normals with this SD, for all draws and grid points."""
        return self._tabulate(sd).astype(np.float32)

    @cached_property
    def _unit_table(self) -> Floats:
        return self._tabulate(1.0).clip(self._values.min(), self._values.max())

    def _tabulate(self, sd: float) -> Floats:
        size = self._size
        # The sharing of the rises and the later interpolation each add step^2 / 6 to the variance.
        width = np.sqrt(sd**2 - self._step**2 / 3) / self._step
        kernel = ifftshift(np.diff(ndtr((np.arange(size + 1) - size // 2 - 0.5) / width)))
        table = irfft(self._spectrum * rfft(kernel), size)
        table[:, 0] += self._values[0]
        return np.cumsum(table, axis=1, out=table).ravel()
