"""The one rule for a wild value, such as 9999 among ages."""

import numpy as np

from itecausal.numerics.arrays import Bools, Floats

_FEWEST_VALUES = 10
_MANY_VALUES, _PROBES = 15_000, 3_000
# More values than this on one side are a part of the distribution.
_LARGEST_SHARE = 0.1
# The gap before a wild value, in ranges of the other values.
_GAP = 1.5
# A gap so wide is wild whatever the tail.
_SURE_GAP = 100.0
# Its distance on the log scale, in SDs. A log-normal tail does not reach so far.
_LOG_DISTANCE = 6.0
_LEAST_LOG_SD = 0.25
# Where most values are one and the same, the few others say little about the tail.
_LEAST_LOG_SD_IF_TIED = 0.5


def wild_values(values: Floats) -> Bools:
    """Mark the values that lie far beyond all the others.

    A wild value is cut off from the rest by a gap wider than their range, and is also extreme on
    the log scale, so the long tail of a laboratory value is left alone. So is a column with two
    values, however rare one is. Missing values are never wild, and units do not matter.
    """
    low, high = tame_range(values)
    return (values < low) | (values > high)


def tame_range(values: Floats) -> tuple[float, float]:
    """Return the least and the greatest value that is not wild."""
    if len(values) > _MANY_VALUES:
        # More values only fill gaps, so a long column seldom needs sorting.
        ends = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        some = np.sort(np.append(values[:: len(values) // _PROBES], ends))
        some = some[~np.isnan(some)]
        if len(some) > _PROBES / 10 and np.isfinite(ends).all() and not _has_gap(some):
            return ends
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) < _FEWEST_VALUES:
        return (float(ordered[0]), float(ordered[-1])) if len(ordered) else (-np.inf, np.inf)
    return -_greatest_tame(-ordered[::-1]), _greatest_tame(ordered)


def _has_gap(ordered: Floats) -> bool:
    """Tell whether any gap comes near to cutting a value off."""
    low, high = np.quantile(ordered, [_LARGEST_SHARE, 1 - _LARGEST_SHARE])
    tails = ordered[ordered >= high] - low, high - ordered[ordered <= low][::-1]
    return low == high or any((np.diff(tail) > _GAP / 2 * tail[:-1]).any() for tail in tails)


def _greatest_tame(ordered: Floats) -> float:
    most = int(_LARGEST_SHARE * len(ordered))
    # The other end may hold wild values too.
    heights = ordered[most:] - ordered[most]
    tail = heights[-most - 1 :]
    gaps = np.flatnonzero((tail[:-1] > 0) & (np.diff(tail) > _GAP * tail[:-1]))
    for last in gaps + len(heights) - len(tail):
        raised = heights[np.searchsorted(heights, 0, "right") : last + 1]
        middle, upper = np.log(np.quantile(raised, [0.5, 0.9]))
        least = _LEAST_LOG_SD if 2 * len(raised) > len(heights) else _LEAST_LOG_SD_IF_TIED
        # An SD from few values may well be too small.
        sd = max((upper - middle) / 1.28, least) * (1 + 2 / np.sqrt(len(raised)))
        beyond = heights[last + 1]
        if beyond > _SURE_GAP * heights[last] or np.log(beyond) - middle > _LOG_DISTANCE * sd:
            return float(ordered[most + last])
    return float(ordered[-1])
