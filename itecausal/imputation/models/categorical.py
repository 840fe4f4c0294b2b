"""Posterior draws for logistic, multinomial and proportional-odds regression.

A draw is the mode under random row weights and a randomly centred prior: the weighted Bayesian
bootstrap (Newton, Polson and Xu 2021). The prior keeps it finite under perfect prediction. And
since every draw fits the weighted share of each level, a rare level stays rare, which a normal
approximation to the posterior does not ensure.
"""

import numpy as np
from scipy.special import expit

from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.logistic import fit_logistic
from itecausal.numerics.newton import Derivatives, maximise

# The prior SD of a log odds ratio, per SD of a number or between two levels of a category.
PRIOR_SD = 2.5
_TOLERANCE = 0.03


def draw_multinomial(
    design: Floats,
    codes: Ints,
    rng: np.random.Generator,
    start: Floats | None = None,
    prior_sd: float = PRIOR_SD,
) -> Floats:
    """Draw (columns, levels - 1) coefficients of the log odds against level 0.

    `design` starts with the intercept and is of roughly unit scale. Every code from 0 to the
    largest occurs. Two levels give logistic regression.
    """
    (rows, q), k = design.shape, int(codes.max())
    weights = np.asarray(rng.standard_exponential(rows))
    centres = rng.standard_normal((k + 1, q)) * prior_sd / np.sqrt(2)
    return fit_logistic(
        design,
        codes,
        weights=weights,
        precision=prior_sd**-2,
        centre=(centres[1:] - centres[0]).T,
        start=start if start is not None and start.shape == (q, k) else None,
        tolerance=_TOLERANCE,
    )


def draw_ordinal(
    design: Floats,
    codes: Ints,
    rng: np.random.Generator,
    start: tuple[Floats, Floats] | None = None,
    prior_sd: float = PRIOR_SD,
) -> tuple[Floats, Floats]:
    """Draw the cuts and slopes of P(code <= c) = expit(cuts[c] - design @ slopes).

    `design` has no intercept. Every code from 0 to the largest occurs.
    """
    (rows, q), k = design.shape, int(codes.max())
    weights = rng.standard_exponential(rows)
    centre = rng.standard_normal(q) * prior_sd
    members = (codes == np.arange(k + 1)[:, None]).astype(np.float64)

    def objective(point: Floats) -> tuple[float, Derivatives]:
        cuts, slopes = np.r_[-np.inf, point[:k], np.inf], point[k:]
        score, gaps = design @ slopes, np.diff(cuts)
        upper, lower = cuts[codes + 1] - score, cuts[codes] - score
        pull = (slopes - centre) / prior_sd**2

        def derivatives() -> tuple[Floats, Floats]:
            above, below = expit(-upper), expit(lower)
            bend_up, bend_low = weights * above * (1 - above), weights * below * (1 - below)
            tight = np.exp(-gaps) / -np.expm1(-gaps)
            push, stiff = totals * tight, totals * tight * (1 + tight)
            by_cut = (members @ (weights * above) + push)[:-1]
            by_cut -= (members @ (weights * below) + push)[1:]
            information = np.zeros((k + q, k + q))
            information[:k, :k] = np.diag(
                (members @ bend_up + stiff)[:-1] + (members @ bend_low + stiff)[1:]
            )
            inner = np.arange(k - 1)
            information[inner, inner + 1] = information[inner + 1, inner] = -stiff[1:-1]
            information[:k, k:] = -(members[:-1] * bend_up + members[1:] * bend_low) @ design
            information[k:, :k] = information[:k, k:].T
            information[k:, k:] = design.T * (bend_up + bend_low) @ design + np.eye(q) / prior_sd**2
            return np.r_[by_cut, weights * (below - above) @ design - pull], information

        if (gaps <= 0).any():
            return -np.inf, derivatives
        # expit(u) - expit(l) = expit(u) expit(-l) (1 - exp(l - u)), which holds in far tails.
        value = -weights @ (np.logaddexp(0, -upper) + np.logaddexp(0, lower))
        value += totals @ np.log(-np.expm1(-gaps))
        return value - pull @ (slopes - centre) / 2, derivatives

    totals = members @ weights
    if start is None or (len(start[0]), len(start[1])) != (k, q):
        below = np.cumsum(totals)[:-1]
        start = np.log(below / (totals.sum() - below)), np.zeros(q)
    best = maximise(objective, np.concatenate(start), _TOLERANCE)
    return best[:k], best[k:]
