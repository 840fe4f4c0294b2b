"""Matching on several scores at once."""

from functools import cached_property
from typing import Any

import numpy as np

from itecausal.data.arrays import Floats, Ints
from itecausal.imputation.noise import Noise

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
        self._size = min(donors, len(scores))

    def draw(self, scores: Floats, noise: Noise) -> Ints:
        """Return a donor for each row of `scores`, as a position among the donors' scores."""
        nearest = self._nearest(scores, min(self._size, len(self._points)))
        passed = self._count[nearest].cumsum(axis=1) <= noise.integers(self._size)[:, None]
        point = nearest[np.arange(len(scores)), passed.sum(axis=1)]
        return self._order.take(self._first[point] + noise.integers(self._count[point]))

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
