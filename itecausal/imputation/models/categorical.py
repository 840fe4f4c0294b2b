"""Posterior draws for logistic, multinomial and proportional-odds regression.

A draw is the mode under random row weights and a randomly centred prior: the weighted Bayesian
bootstrap (Newton, Polson and Xu 2021). The prior keeps it finite under perfect prediction. And
since every draw fits the weighted share of each level, a rare level stays rare, which a normal
approximation to the posterior does not ensure.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from itecausal.numerics.arrays import Floats, Ints, chunks

# The prior SD of a log odds ratio, per SD of a number or between two levels of a category.
PRIOR_SD = 2.5
_TOLERANCE = 0.03

# The objective at a point, and a function for its gradient and negative Hessian there.
Objective = Callable[[Floats], tuple[float, Callable[[], tuple[Floats, Floats]]]]


def level_probabilities(logits: Floats) -> Floats:
    """Turn (rows, levels - 1) log odds against the first level into (rows, levels) chances."""
    full = np.concatenate([np.zeros((1, len(logits))), logits.T])
    full = np.exp(full - full.max(axis=0))
    return (full / full.sum(axis=0)).T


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
    chosen = codes == np.arange(1, k + 1)[:, None]
    # Each level has an independent prior, so that it does not matter which one is the first.
    slopes = np.diag(np.r_[0.0, np.ones(q - 1)])
    precision = (slopes if k == 1 else np.kron(2 * np.eye(k) - 2 / (k + 1), slopes)) / prior_sd**2
    centres = rng.standard_normal((k + 1, q)) * prior_sd / np.sqrt(2)
    centre = (centres[1:] - centres[0]).ravel()
    columns = np.ascontiguousarray(design.T)

    def objective(point: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
        logits = point.reshape(k, q) @ columns
        top = np.maximum(logits.max(axis=0), 0.0)
        odds = np.exp(logits - top)
        total = odds.sum(axis=0) + np.exp(-top)
        pull = precision @ (point - centre)
        value = weights @ ((logits * chosen).sum(axis=0) - top - np.log(total))

        def derivatives() -> tuple[Floats, Floats]:
            chances = odds / total
            gradient = ((chosen - chances) * weights @ design).ravel() - pull
            return gradient, _multinomial_information(columns, chances, weights) + precision

        return value - pull @ (point - centre) / 2, derivatives

    counts = np.bincount(codes, weights)
    null = np.zeros((k, q))
    null[:, 0] = np.log(counts[1:] / counts[0])
    first = null if start is None or start.shape != (q, k) else start.T
    return _maximise(objective, first.ravel()).reshape(k, q).T


def _multinomial_information(columns: Floats, chances: Floats, weights: Floats) -> Floats:
    (q, rows), k = columns.shape, len(chances)
    if k == 1:
        root = columns * np.sqrt(weights * chances[0] * (1 - chances[0]))
        return root @ root.T
    information = np.zeros((k * q, k * q))
    for part in chunks(rows, k * q):
        root = columns[:, part] * np.sqrt(weights[part])
        spread = (chances[:, None, part] * root).reshape(k * q, -1)
        information -= spread @ spread.T
        own = spread @ root.T
        for start in range(0, k * q, q):
            information[start : start + q, start : start + q] += own[start : start + q]
    return information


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

    def objective(point: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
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
    best = _maximise(objective, np.concatenate(start))
    return best[:k], best[k:]


def _maximise(objective: Objective, point: Floats) -> Floats:
    """Newton's method with halved steps, for a concave objective."""
    value, derivatives = objective(point)
    for _ in range(100):
        gradient, information = derivatives()
        step = np.linalg.solve(information + 1e-9 * np.eye(len(point)), gradient)
        # Twice the gain that is left, and the squared distance to the mode in posterior SDs.
        distance = gradient @ step
        for _ in range(40):
            reached, further = objective(point + step)
            if reached >= value:
                point, value, derivatives = point + step, reached, further
                break
            step = step / 2
        else:
            break
        if distance < _TOLERANCE:
            break
    return point
