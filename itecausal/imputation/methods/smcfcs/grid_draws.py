"""Draws of a normal covariate given an outcome whose mean is any curve in that covariate.

The posterior is evaluated on a grid that is shifted at random for each row, and one point is
drawn. Once the step is no more than twice the posterior's SD, the density of such draws is within
1.5% of the true one, and at one SD within 1e-8. Narrower peaks are first widened to the step, so
that each gets its share, and the one drawn is then searched on finer grids. Unlike rejection
sampling this cannot fail, and costs no more in the tails.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from itecausal.imputation.base.row_random import RowRandom
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks

# Takes (points, rows) values of the covariate's standard score, and the rows' positions.
# It returns a new array, which may keep the precision of the points.
Curve = Callable[[Floats, Ints], Floats]

_STEP = 0.25
# Points each side of zero: six prior SDs, and further only for rows that pull on the edge.
_REACHES = (24, 96, 384)
_EDGE = 1e-3
# A peak beyond the grid is ruled out if its prior alone makes its deviance this much greater.
_MARGIN = 12
_ZOOM, _ZOOM_REACH, _MOST_ZOOMS = 4, 12, 14
_CELLS = 2**15


def draw_scores(curve: Curve, noise: RowRandom, logistic: bool) -> tuple[Floats, Floats]:
    """Draw one standard normal score a row, weighted by the row's likelihood.

    `curve` gives the outcome's standardised residual, or with `logistic` the log odds against
    the outcome that was seen. The log of the mean likelihood is returned too, up to a constant;
    it is rough for a widened peak at a bend or far in the tail.
    """
    offset, chance = noise.uniform(2).T
    (scores, evidence), blurred = np.empty((2, len(noise))), np.empty(len(noise), dtype=bool)
    rows = np.arange(len(noise))
    for reach in _REACHES:
        centres = (offset[rows] - 0.5) * _STEP
        drawn = _draw(curve, rows, centres, _STEP, reach, chance[rows], logistic)
        scores[rows], blurred[rows], at_edge, evidence[rows] = drawn
        rows = rows[at_edge]
        if not len(rows):
            break
    rows, step = np.flatnonzero(blurred), _STEP
    for _ in range(_MOST_ZOOMS):
        if not len(rows):
            break
        step /= _ZOOM
        drawn = _draw(curve, rows, scores[rows], step, _ZOOM_REACH, noise[rows].uniform(), logistic)
        scores[rows] = drawn[0]
        rows = rows[drawn[1]]
    return scores, evidence


def _draw(
    curve: Curve,
    rows: Ints,
    centres: Floats,
    step: float,
    reach: int,
    chance: Floats,
    logistic: bool,
) -> tuple[Floats, Bools, Bools, Floats]:
    """Return the points, whether their peak was widened or the grid short, and the log total."""
    # The outermost two points only give slopes.
    steps = step * np.arange(-reach - 1, reach + 2.0)
    chosen, evidence = np.empty(len(rows), dtype=np.intp), np.empty(len(rows))
    blurred, at_edge = np.zeros(len(rows), dtype=bool), np.empty(len(rows), dtype=bool)
    # Single precision is ample on the first grid, and twice as fast.
    precision = np.float32 if step == _STEP else np.float64
    for part in chunks(len(rows), len(steps), _CELLS):
        points = steps.astype(precision)[:, None] + centres[part].astype(precision)
        values = curve(points, rows[part])
        deviance = values[1:-1]
        if logistic:
            deviance = 2 * (np.log1p(np.exp(-np.abs(deviance))) + np.maximum(deviance, 0))
        else:
            rise = np.abs(values[1:] - values[:-1])
            width = np.maximum(rise[1:], rise[:-1]).clip(2, np.inf, out=rise[1:])
            width *= 0.5
            deviance /= width
            deviance *= deviance
        points *= points
        deviance += points[1:-1]
        least = deviance.min(axis=0)
        deviance -= least
        deviance *= -0.5
        weights = np.exp(deviance.clip(-60, 0, out=deviance), out=deviance)
        if not logistic:
            weights /= width
        edge, total = weights[0] + weights[-1], _accumulate(weights)
        below = total[:-1] < chance[part].astype(precision) * total[-1]
        chosen[part] = below.view(np.uint8).sum(axis=0, dtype=np.uint16)
        evidence[part] = np.log(total[-1]) - 0.5 * least
        at_edge[part] = (edge > _EDGE * total[-1]) | (least > steps[-2] ** 2 - _MARGIN)
        if not logistic:
            blurred[part] = width[chosen[part], np.arange(len(least))] > 1
    return centres + steps[chosen + 1], blurred, at_edge, evidence


def _accumulate(weights: Floats) -> Floats:
    """Sum down the columns in place. For many columns this loop is far faster than `cumsum`."""
    if weights.shape[1] < 200:
        return weights.cumsum(axis=0)
    for above, row in pairwise(weights):
        row += above
    return weights
