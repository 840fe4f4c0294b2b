"""Matching on several scores at once."""

from functools import cached_property
from typing import Any

import numpy as np

from itecausal.imputation.base.row_random import RowRandom
from itecausal.numerics.arrays import Floats, Ints

# Up to this many recipients, measuring every distance is faster than building a tree.
_FEW = 24
_TIE = 1e-12


class NeighbourPool:
    """Draws one of the `donors` nearest points, breaking ties at random for each recipient."""

    def __init__(self, scores: Floats, donors: int) -> None:
        # Sorting along a direction that no two different points share brings equal ones together.
        along = scores @ np.cos(np.arange(scores.shape[1]))
        self._order = np.argsort(along)
        ranked = along.take(self._order)
        differs = ranked[1:] - ranked[:-1] > _TIE * np.abs(ranked).max()
        edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        self._first, self._count = edges[:-1], np.diff(edges)
        self._points = scores.take(self._order.take(self._first), axis=0)
        self._size = donors

    def draw(self, scores: Floats, noise: RowRandom, extra: int = 0) -> Ints:
        """Return a donor for each row of `scores`, as a position among the donors' scores."""
        size = min(self._size + extra, len(self._order))
        nearest = self._nearest(scores, min(size, len(self._points)))
        passed = self._count[nearest].cumsum(axis=1) <= noise.integers(size)[:, None]
        point = nearest[np.arange(len(scores)), passed.sum(axis=1)]
        return self._order.take(self._first[point] + noise.integers(self._count[point]))

    def draw_others(
        self, scores: Floats, noise: RowRandom, donors: Ints, origin: Ints | None
    ) -> Ints:
        """Draw as `draw` does, but give no row itself; `donors` and `origin` number rows alike."""
        chosen = self.draw(scores, noise)
        rows = np.arange(len(scores) if origin is not None and len(donors) > 1 else 0)
        while origin is not None and len(rows := rows[donors[chosen[rows]] == origin[rows]]):
            chosen[rows] = self.draw(scores[rows], noise[rows], extra=1)
        return chosen

    def _nearest(self, scores: Floats, k: int) -> Ints:
        if len(scores) > _FEW:
            return self._tree.query(scores, k)[1].reshape(len(scores), k)
        distance = np.zeros((len(scores), len(self._points)))
        for own, theirs in zip(scores.T, self._points.T, strict=True):
            distance += np.square(own[:, None] - theirs)
        nearest = distance.argpartition(k - 1, axis=1)[:, :k]
        ranks = np.take_along_axis(distance, nearest, axis=1).argsort(axis=1)
        return np.take_along_axis(nearest, ranks, axis=1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points, leafsize=16, balanced_tree=False, compact_nodes=False)
