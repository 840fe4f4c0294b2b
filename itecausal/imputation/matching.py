"""Matching on one score: sort the donors once, then search."""

import numpy as np

from itecausal.data.arrays import Floats, Ints
from itecausal.imputation.noise import Noise

# Scores this close, relative to the largest, differ only by rounding.
_TIE = 1e-12


class DonorPool:
    """Draws one of the `donors` nearest scores, breaking ties at random for each recipient."""

    def __init__(self, scores: Floats, donors: int) -> None:
        self._order = np.argsort(scores)
        ranked = scores.take(self._order)
        self._size = size = min(donors, len(ranked))
        # The nearest donors are a window of the ranking, which moves on at these scores.
        self._shifts = (ranked[:-size] + ranked[size:]) * 0.5
        self._tolerance = _TIE * max(-ranked[0], ranked[-1])
        differs = ranked[1:] - ranked[:-1] > self._tolerance
        self._ties: tuple[Ints, Ints] | None = None
        if not differs.all():
            edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
            lengths = np.diff(edges)
            self._ties = np.repeat(edges[:-1], lengths), np.repeat(lengths, lengths)

    def draw(self, scores: Floats, noise: Noise) -> Ints:
        """Return a donor for each of `scores`, as a position among the donors' scores."""
        if self._ties is None:
            return self._order.take(self._window(scores) + noise.integers(self._size))
        # The nudge decides between two ties that are equally far away.
        nudged = scores + self._tolerance * (noise.uniform() - 0.5) * 100
        rank = self._window(nudged) + noise.integers(self._size)
        first, length = self._ties
        return self._order.take(first[rank] + noise.integers(length[rank]))

    def _window(self, scores: Floats) -> Ints:
        # Searching in order is several times as fast, even with the sort.
        order = np.argsort(scores)
        start = np.empty(len(scores), dtype=np.intp)
        start[order] = self._shifts.searchsorted(scores.take(order))
        return start
