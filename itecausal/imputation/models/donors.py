"""Matching on one score: sort the donors once, then search."""

from functools import cached_property

import numpy as np

from itecausal.imputation.base.row_random import RowRandom
from itecausal.numerics.arrays import Floats, Ints

# Scores that agree in all but this many of their last bits differ only by rounding.
_ROUNDING_BITS = 12
_MANY_KEYS = 1_000
_RETRIES = 30


class DonorPool:
    """Draws one of the `donors` nearest scores, breaking ties at random for each recipient."""

    def __init__(self, scores: Floats, donors: int) -> None:
        ranked, self._order = _ranking(scores)
        self._scores = scores
        self._size = size = min(donors, len(ranked))
        # The nearest donors are a window of the ranking, which moves on at half of these sums.
        self._shifts = ranked[:-size] + ranked[size:]
        bits = max(len(ranked).bit_length(), _ROUNDING_BITS)
        self._tolerance = 2.0 ** (bits - 51) * max(-ranked[0], ranked[-1])
        joined = np.flatnonzero(ranked[1:] - ranked[:-1] <= self._tolerance)
        self._tied = np.zeros(len(ranked) if len(joined) else 0, dtype=bool)
        if len(joined):
            self._tied[joined] = self._tied[joined + 1] = True
            breaks = np.flatnonzero(np.diff(joined) > 1)
            self._first = joined[np.r_[0, breaks + 1]]
            self._length = joined[np.r_[breaks, -1]] + 2 - self._first

    def draw(self, scores: Floats, noise: RowRandom) -> Ints:
        """Return a donor for each of `scores`, as a position among the donors' scores."""
        pick = noise.uniform() * self._size
        if len(self._tied):
            # The nudge decides between two ties that are equally far away.
            scores = scores + 100 * self._tolerance * (noise.uniform() - 0.5)
        rank = count_below(self._shifts, 2 * scores) + pick.astype(np.intp)
        if len(self._tied):
            rows = np.flatnonzero(self._tied.take(rank))
            tie = self._first.searchsorted(rank[rows], side="right") - 1
            rank[rows] = self._first[tie] + (pick[rows] % 1 * self._length[tie]).astype(np.intp)
        return self._order.take(rank)

    def draw_others(
        self, scores: Floats, noise: RowRandom, donors: Ints, origin: Ints | None
    ) -> Ints:
        """Draw as `draw` does, but give no row itself; `donors` and `origin` number rows alike."""
        chosen = self.draw(scores, noise)
        for _ in range(0 if origin is None or len(donors) < 2 else _RETRIES):
            if not len(own := np.flatnonzero(donors.take(chosen) == origin)):
                break
            chosen[own] = self._wider.draw(scores[own], noise[own])
        return chosen

    @cached_property
    def _wider(self) -> "DonorPool":
        return DonorPool(self._scores, self._size + 1)


def count_below(ranked: Floats, keys: Floats) -> Ints:
    """Search sorted values; many keys are bisected side by side, which spares the branches."""
    if min(len(keys), len(ranked)) < _MANY_KEYS:
        return ranked.searchsorted(keys)
    count = np.zeros(len(keys), dtype=np.intp)
    for bit in reversed(range(len(ranked).bit_length())):
        count += (ranked[2**bit - 1 :].take(count, mode="clip") < keys) * 2**bit
    return np.minimum(count, len(ranked), out=count)


def _ranking(scores: Floats) -> tuple[Floats, Ints]:
    """Sort scores with their positions in their last bits: far faster than an argsort."""
    n = len(scores)
    low = np.int64(2 ** n.bit_length() - 1)
    packed = np.ascontiguousarray(scores, dtype=np.float64).view(np.int64) & ~low
    packed |= np.arange(n)
    ranked = np.sort(packed.view(np.float64))
    packed = ranked.view(np.int64)
    order = packed & low
    packed ^= order
    return ranked, order
