"""A support that holds no patient's own value, for a model that may leave the hospital."""

import numpy as np
from scipy.special import ndtr

from itecausal.numerics.arrays import Floats
from itecausal.outcomes.protocol import TrainingData

# A value is no one patient's if this share of them, and so many, have it.
_COMMON_SHARE, _COMMON_COUNT = 0.01, 5
_SHORT_SCALE = 100
_BAND_SCORES = np.linspace(-2.5, 2.5, 11)
_FEWEST_CELLS, _MOST_CELLS = 24, 160
_CELLS_PER_SD = 80
# Cells are this times a power of two, so that their middles are not round numbers, as data are.
_UNIT = np.pi / 4


def common_values(data: TrainingData) -> tuple[float, ...]:
    """Return the outcome's levels, or else its heaps and any horizon."""
    outcome = data.outcome
    if outcome.support:
        return outcome.support
    values, counts = np.unique(data.y[~data.censored], return_counts=True)
    heaps = values[counts >= max(_COMMON_COUNT, _COMMON_SHARE * len(data.y))].tolist()
    return tuple(heaps) if outcome.horizon is None else (*heaps, outcome.horizon)


def rounded_support(support: Floats, common: tuple[float, ...]) -> Floats:
    """Move each value but the `common` ones to the middle of a cell; neighbours may merge.

    Cells are narrow where values are dense, and their number is bounded. Levels, and counts
    or scores on a short scale, identify nobody and stay as they are.
    """
    low, high = support[0], support[-1]
    kept = np.isin(support, common)
    whole = (support == np.rint(support)).all()
    if kept.all() or (whole and high - low <= _SHORT_SCALE):
        return support
    ranks = np.rint(np.r_[0, ndtr(_BAND_SCORES), 1] * (len(support) - 1)).astype(np.intp)
    edges = support[np.unique(ranks)]
    band = np.searchsorted(edges[1:-1], support)
    # Where precision allows, a cell spans several whole numbers, or it would tell the exact day.
    several = min(4.0, float(support.std()) / _CELLS_PER_SD) * whole
    wanted = np.clip(several, np.diff(edges) / _MOST_CELLS, np.diff(edges) / _FEWEST_CELLS)
    width = _UNIT * 2 ** np.floor(np.log2(wanted / _UNIT))[band]
    middles = (np.floor(support / width) + 0.5) * width
    middles += width * (middles < low) - width * (middles > high)
    floor = np.maximum.accumulate(np.where(kept, support, -np.inf))
    ceiling = np.minimum.accumulate(np.where(kept, support, np.inf)[::-1])[::-1]
    return np.maximum.accumulate(np.clip(middles, floor, ceiling))
