"""The shift of the latent outcome that makes an arm's fitted mean equal its observed mean.

Least squares has this property by itself, and it is what keeps the average effect of a
randomised trial unbiased when the model is wrong. A probit model has it only roughly.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from itecausal.numerics.arrays import Bools, Floats
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation

_CELLS = 2**16
_MIN_DRAWS = 12
_MAX_SHIFT = 4.0


def matching_shift(
    transformation: Transformation, design: Floats, slopes: Floats, y: Floats, censored: Bools
) -> float:
    """Return the shift at which the arm's residuals average zero over patients and draws."""
    from scipy.optimize import brentq

    patients, draws = len(y), len(slopes)
    # In a large arm each patient takes a share of the draws, and every draw is used as often.
    groups = int(np.clip(patients * draws // _CELLS, 1, max(1, draws // _MIN_DRAWS)))
    parts = [
        (
            design[k::groups] @ slopes[k::groups].T,
            np.arange(k, draws, groups),
            slice(k, None, groups),
        )
        for k in range(groups)
    ]
    # Where one value dominates, as with rare events, the prior's imagined patient must count:
    # an arm without events has a small risk and not none.
    weight = np.unique(y, return_counts=True)[1].max() / patients
    imagined = weight * transformation.support.mean()

    def excess(shift: float) -> float:
        fitted = seen = 0.0
        for location, numbers, rows in parts:
            lost = censored[rows]
            fitted += transformation.expected(location + shift, numbers).mean(axis=1).sum()
            seen += y[rows][~lost].sum()
            if lost.any():
                margin = ProbitMargin(transformation, location[lost] + shift, numbers)
                seen += _mean_beyond(margin, y[rows][lost]).sum()
        return fitted / patients - (seen + imagined) / (patients + weight)

    at_zero = excess(0.0)
    reach = -np.copysign(min(_MAX_SHIFT, 1 / np.sqrt(patients)), at_zero)
    while np.sign(excess(reach)) == np.sign(at_zero) != 0:
        if abs(reach) >= _MAX_SHIFT:
            return float(reach)
        reach *= 2
    return float(brentq(excess, 0.0, reach, xtol=0.01 / np.sqrt(patients)))


def _mean_beyond(margin: ProbitMargin, times: Floats) -> Floats:
    """Return each censored patient's expected outcome, by one stratified score a draw."""
    passed = margin.scores(times[:, None])[1]
    draws = passed.shape[1]
    shares = (np.arange(draws) + (np.arange(len(times))[:, None] + 0.5) / len(times)) / draws
    return margin.quantile(-ndtri_exp(np.log(shares) + log_ndtr(-passed))).mean(axis=1)
