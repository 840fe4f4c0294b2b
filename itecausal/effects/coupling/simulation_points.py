"""The numerical tools of `ScoreCoupling`: its points, and fast stand-ins for slow functions."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from itecausal.effects.coupling.potential_outcomes import scores_between
from itecausal.effects.coupling.quadrature import GOLDEN, at_midpoints, even_points, lattice_points
from itecausal.numerics.arrays import Floats

_SCORE_LIMIT, _CELLS_PER_SCORE = 8, 1024
_PROBABILITY_CELLS = 2**15
# An interval that ends nearer than this to probability 0 or 1 is too fine for the table.
_FAR_TAIL = 0.002
# A difference that equals the margin but for rounding, as 0.4 - 0.1 does 0.3, does not pass it.
MARGIN_SLACK = 1 + 1e-9


@lru_cache(maxsize=32)
def layered_points(dimensions: int, draws: int, layers: int, sobol: bool) -> tuple[Floats, Floats]:
    """Return uniforms of shape (dimensions, layers, 1, draws), and their normal scores.

    They are evenly spread as a whole and within each draw; the first two dimensions most so.
    """
    if sobol:
        points = even_points(dimensions, draws * layers)
    else:
        points = lattice_points(dimensions, draws, layers)
    blocks = points.reshape(dimensions, draws, 1, layers)
    # Blocks alternate in step with antithetic draws, which would bias sums: shuffle them.
    blocks = blocks[:, np.random.default_rng(0).permutation(draws)]
    uniforms = np.ascontiguousarray(blocks.swapaxes(1, 3))
    return uniforms, ndtri(uniforms)


@lru_cache(maxsize=32)
def draw_uniforms(draws: int) -> Floats:
    """Return one evenly spread uniform for each draw, in an order unrelated to the points'."""
    return at_midpoints(np.arange(draws) * GOLDEN % 1)


def chance_below(cuts: Floats, mean: Floats | float, sd: Floats | float) -> Floats:
    """Return P(Z < cuts) for a normal Z, to within 0.0002, from a table."""
    position = cuts - mean
    position *= _CELLS_PER_SCORE / sd
    position += _SCORE_LIMIT * _CELLS_PER_SCORE
    table = _chances()
    return table.take(
        np.clip(position, 0, len(table) - 1, out=position).astype(np.intp), mode="clip"
    )


def normal_chance(scores: Floats) -> Floats:
    """Return `chance_below` for the standard normal."""
    return chance_below(scores, 0.0, 1.0)


class ScoreInterval:
    """The standard normal between `low` and `high`, with `scores_between` from a table."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._low, self._high = np.broadcast_arrays(low, high)
        start, end = ndtr(self._low), ndtr(self._high)
        self._start, self._width = start * _PROBABILITY_CELLS, (end - start) * _PROBABILITY_CELLS
        self._far = np.nonzero((end < _FAR_TAIL) | (start > 1 - _FAR_TAIL))

    def quantile(self, uniforms: Floats) -> Floats:
        """Return the scores, (layers, n, draws), at uniforms of shape (layers, 1, draws).

        These may be only the first draws.
        """
        first = np.s_[:, : uniforms.shape[-1]]
        position = uniforms * self._width[first]
        position += self._start[first]
        scores = _scores().take(position.astype(np.intp), mode="clip")
        np.minimum(np.maximum(scores, self._low[first], out=scores), self._high[first], out=scores)
        rows, draws = (each[self._far[1] < uniforms.shape[-1]] for each in self._far)
        if len(rows):
            ends = self._low[rows, draws], self._high[rows, draws]
            scores[:, rows, draws] = scores_between(*ends, uniforms[:, 0, draws])
        return scores


@cache
def _chances() -> Floats:
    half = _SCORE_LIMIT * _CELLS_PER_SCORE
    return np.r_[0, ndtr((np.arange(1 - half, half - 1) + 0.5) / _CELLS_PER_SCORE), 1]


@cache
def _scores() -> Floats:
    return ndtri((np.arange(_PROBABILITY_CELLS) + 0.5) / _PROBABILITY_CELLS)
