"""Whether the chains have mixed: split R-hat, and the value that chance alone may give it."""

import numpy as np
from scipy.special import fdtri

from itecausal.numerics.arrays import Floats

FEWEST_ITERATIONS = 5
_USUAL_LIMIT = 1.1
_FALSE_ALARMS = 0.01
# Chains that mix well still remember their last iteration. At an autocorrelation of 1/3, the
# variance of a chain's mean is doubled.
_MEMORY = 2.0


def split_r_hat(traces: Floats) -> float:
    """Return R-hat of (chains, iterations) values, from the later half of each, split in two."""
    if traces.shape[1] < FEWEST_ITERATIONS or not np.isfinite(traces).all():
        return np.nan
    length = _piece(traces.shape[1])
    pieces = traces[:, -2 * length :].reshape(-1, length)
    if np.ptp(pieces) <= 1e-14 * np.abs(pieces).max():
        return 1.0
    pieces = (pieces - pieces[0, 0]) / np.ptp(pieces)
    within, between = pieces.var(axis=1, ddof=1).mean(), pieces.mean(axis=1).var(ddof=1)
    return float(np.sqrt(1 - 1 / length + between / within)) if within else np.inf


def r_hat_limit(chains: int, iterations: int, tests: int) -> float:
    """Return the R-hat that none of `tests` traces is likely to pass if the chains have mixed."""
    if iterations < FEWEST_ITERATIONS:
        return np.nan
    length = _piece(iterations)
    ratio = fdtri(2 * chains - 1, 2 * chains * (length - 1), 1 - _FALSE_ALARMS / max(tests, 1))
    return max(_USUAL_LIMIT, float(np.sqrt(1 + (_MEMORY * ratio - 1) / length)))


def _piece(iterations: int) -> int:
    return -(-iterations // 4)
