"""Draws of a normal covariate given an outcome whose mean is any curve in that covariate.

The posterior is evaluated on a grid that is shifted at random for each row, and one point is
drawn. Once the step is no more than twice the posterior's SD, the density of such draws is within
1.5% of the true one, and at one SD within 1e-8. Narrower peaks are first widened to the step, so
that each gets its share, and the one drawn is then searched on finer grids. Unlike rejection
sampling this cannot fail, and costs no more in the tails.
"""

from collections.abc import Callable

import numpy as np

from itecausal.data.arrays import Bools, Floats, Ints, chunks
from itecausal.imputation.noise import Noise

# Takes (points, rows) values of the covariate's standard score, and the rows' positions.
Curve = Callable[[Floats, Ints], Floats]

_STEP = 0.25
# Points each side of zero: six prior SDs, and further only for rows that pull on the edge.
_REACHES = (24, 96, 384)
_EDGE = 1e-3
_ZOOM, _ZOOM_REACH, _MOST_ZOOMS = 4, 12, 14
_CELLS = 2**14


def draw_scores(curve: Curve, noise: Noise, logistic: bool) -> Floats:
    """Draw one standard normal score a row, weighted by the row's likelihood.

    `curve` gives the outcome's standardised residual, or with `logistic` the log odds against
    the outcome that was seen.
    """
    offset, chance = noise.uniform(2).T
    scores, blurred = np.empty(len(noise)), np.empty(len(noise), dtype=bool)
    rows = np.arange(len(noise))
    for reach in _REACHES:
        centres = (offset[rows] - 0.5) * _STEP
        drawn = _draw(curve, rows, centres, _STEP, reach, chance[rows], logistic)
        scores[rows], blurred[rows], at_edge = drawn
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
    return scores


def _draw(
    curve: Curve,
    rows: Ints,
    centres: Floats,
    step: float,
    reach: int,
    chance: Floats,
    logistic: bool,
) -> tuple[Floats, Bools, Bools]:
    """Return the points drawn, whether their peak was widened, and whether the edge has weight."""
    # The outermost two points only give slopes.
    steps = step * np.arange(-reach - 1, reach + 2.0)
    chosen = np.empty(len(rows), dtype=np.intp)
    blurred, at_edge = np.zeros(len(rows), dtype=bool), np.empty(len(rows), dtype=bool)
    for part in chunks(len(rows), len(steps), _CELLS):
        points = steps[:, None] + centres[part]
        values = curve(points, rows[part])
        if logistic:
            deviance = 2 * np.logaddexp(0.0, values[1:-1])
        else:
            rise = np.abs(values[1:] - values[:-1])
            sharpness = 2 / np.maximum(np.maximum(rise[1:], rise[:-1]), 2.0)
            deviance = np.square(values[1:-1] * sharpness)
        deviance += np.square(points[1:-1])
        deviance -= deviance.min(axis=0)
        # Single precision is ample for a weight, and makes the exponential several times as fast.
        weights = np.exp(-0.5 * np.minimum(deviance, 120.0).astype(np.float32))
        if not logistic:
            weights *= sharpness
        total = weights.cumsum(axis=0)
        chosen[part] = (total[:-1] < (chance[part] * total[-1]).astype(np.float32)).sum(axis=0)
        at_edge[part] = weights[0] + weights[-1] > _EDGE * total[-1]
        if not logistic:
            blurred[part] = sharpness[chosen[part], np.arange(points.shape[1])] < 1
    return centres + steps[chosen + 1], blurred, at_edge
