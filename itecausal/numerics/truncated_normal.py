"""The standard normal distribution cut to an interval."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from itecausal.numerics.arrays import Floats


def truncated_normal(low: Floats, high: Floats, uniforms: Floats) -> Floats:
    """Draw standard normals between bounds, however far out these lie."""
    # Probabilities are exact in the lower tail, so an upper interval is mirrored.
    sign = 1.0 - 2.0 * (low > -high)
    low, high = np.minimum(low, -high), np.minimum(high, -low)
    below = ndtr(low)
    draws = ndtri(below + uniforms * (ndtr(high) - below))
    if high.min(initial=0.0) < -30:
        far = high < -30
        top, share = log_ndtr(high[far]), uniforms[far]
        ratio = np.exp(log_ndtr(low[far]) - top)
        draws[far] = ndtri_exp(top + np.log(share + (1 - share) * ratio))
    return sign * np.minimum(np.maximum(draws, low), high)
