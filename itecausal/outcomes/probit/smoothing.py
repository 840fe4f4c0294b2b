"""The mean of a step function of a normal variable, from a table for each parameter draw."""

import numpy as np
from numpy.fft import ifftshift, irfft, rfft
from scipy.special import ndtr

from itecausal.numerics.arrays import Floats, Ints

FINEST_STEP = 0.05
_MAX_GRID, _BLOCK = 2048, 64
_REACH = 6.0
# Enough to keep a table for each rho of a fine sweep: 64 MB.
_MOST_KEPT_CELLS = 2**23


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
        rises = np.bincount(entry, (rise * (1 - share)).ravel(), cells)
        rises += np.bincount(entry + 1, (rise * share).ravel(), cells)
        self._spectrum = rfft(rises.reshape(-1, size))
        self._tables: dict[float, Floats] = {}

    def mean(self, location: Floats, sd: float, draws: Ints) -> Floats:
        """Return the means under normals of one SD; the last axis runs over `draws`."""
        table = self._table(sd)
        place = location - (self._start + self._step / 2)
        place *= 1 / self._step
        np.clip(place, 0, self._size - 1.001, out=place)
        entry = place.astype(np.intp)
        place -= entry
        entry += draws * self._size
        left, mean = table.take(entry, mode="clip"), table[1:].take(entry, mode="clip")
        mean -= left
        mean *= place
        mean += left
        return mean

    def _table(self, sd: float) -> Floats:
        if (table := self._tables.get(sd)) is not None:
            return table
        size, values = self._size, self._values
        # The sharing of the rises and the later interpolation each add step^2 / 6 to the variance.
        width = np.sqrt(sd**2 - self._step**2 / 3) / self._step
        kernel = ifftshift(np.diff(ndtr((np.arange(size + 1) - size // 2 - 0.5) / width)))
        smooth = np.cumsum(irfft(self._spectrum * rfft(kernel), size), axis=1)
        table = np.clip(values[0] + smooth, values.min(), values.max()).ravel()
        if len(self._tables) * len(table) > _MOST_KEPT_CELLS:
            self._tables = {}
        self._tables[sd] = table
        return table
