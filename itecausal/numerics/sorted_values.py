"""Counting sorted values by table, which for many look-ups is far quicker than a search."""

import numpy as np

from itecausal.numerics.arrays import Floats, Ints

_CELLS = 2**14
_MANY_LOOK_UPS = 512


class SortedValues:
    """Distinct finite values in ascending order."""

    def __init__(self, values: Floats) -> None:
        self._values, self._ended = values, np.append(values, np.inf)
        # Whole numbers within a short range each end a cell, which then tells the count.
        self._whole = np.ptp(values) < _CELLS and not (values % 1).any()
        self._scale = (_CELLS - 2) / (np.ptp(values) or 1)
        held = np.bincount(self._cell(values), minlength=_CELLS + 1)
        self._earlier = np.cumsum(held) - held
        self._crowded = held > 1 if held.max() > 1 else None

    def count_below(self, y: Floats) -> Ints:
        """Return how many values are less than each `y`, exactly as `searchsorted` does."""
        if y.size < _MANY_LOOK_UPS or np.isnan(y.max()):
            return np.searchsorted(self._values, y)
        cell = self._cell(y)
        count = self._earlier.take(cell, mode="clip")
        if not self._whole:
            count += self._ended.take(count, mode="clip") < y
        if self._crowded is not None:
            unsure = self._crowded.take(cell, mode="clip")
            count[unsure] = np.searchsorted(self._values, y[unsure])
        return count

    def _cell(self, y: Floats) -> Ints:
        if self._whole:
            place = np.ceil(y)
            place -= self._values[0]
        else:
            with np.errstate(over="ignore"):
                place = y - self._values[0]
                place *= self._scale
        return place.clip(0, _CELLS, out=place).astype(np.intp)
