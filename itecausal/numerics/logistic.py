"""Weighted logistic and multinomial regression under a normal prior."""

import numpy as np

from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.newton import TOLERANCE, Derivatives, maximise, newton_step

# With this many rows the information is costly, and within an SD of the mode it hardly changes.
_MANY_ROWS = 2_000


def level_probabilities(logits: Floats) -> Floats:
    """Turn (rows, levels - 1) log odds against the first level into (rows, levels) chances."""
    full = np.concatenate([np.zeros((1, len(logits))), logits.T])
    full = np.exp(full - full.max(axis=0))
    return (full / full.sum(axis=0)).T


def fit_logistic(
    design: Floats,
    codes: Ints,
    *,
    levels: int | None = None,
    weights: Floats | None = None,
    precision: Floats | float = 0.0,
    centre: Floats | None = None,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Floats:
    """Return the posterior mode of the (columns, levels - 1) log odds against level 0.

    Parameters
    ----------
    design : (rows, columns)
        Its first column is the intercept.
    codes, levels
        Each row's level, from 0, and the number of levels: by default, up to the largest code.
    precision
        The prior precision of the log odds ratio between any two levels: one number for all the
        slopes, or one for each column. The levels' priors are independent, so it does not matter
        which is the first.
    centre, start
        The prior's mean (zero by default) and the first guess, shaped like the result.
    tolerance
        As in `maximise`.
    """
    (rows, q), k = design.shape, (int(codes.max()) + 1 if levels is None else levels) - 1
    weight = np.ones(rows) if weights is None else weights
    chosen = codes == np.arange(1, k + 1)[:, None]
    prior = prior_precision(precision, q, k)
    mean = np.zeros(k * q) if centre is None else centre.T.ravel()
    columns = np.ascontiguousarray(design.T)
    totals = ((chosen * weight) @ design).ravel()
    kept: list[Floats] = []

    def objective(point: Floats) -> tuple[float, Derivatives]:
        logits = point.reshape(k, q) @ columns
        top = np.maximum(logits.max(axis=0), 0.0)
        odds = np.exp(logits - top)
        total = odds.sum(axis=0) + np.exp(-top)
        pull = prior @ (point - mean)
        value = totals @ point - weight @ (top + np.log(total))

        def derivatives() -> tuple[Floats, Floats]:
            chances = odds / total
            gradient = totals - (chances * weight @ design).ravel() - pull
            near = rows > _MANY_ROWS and kept and gradient @ newton_step(gradient, kept[0]) < 1
            if not near:
                kept[:] = [logistic_information(columns, chances, weight) + prior]
            return gradient, kept[0]

        return value - pull @ (point - mean) / 2, derivatives

    if start is None:
        counts = np.maximum(np.bincount(codes, weight, k + 1), 1e-9)
        start = np.zeros((q, k))
        start[0] = np.log(counts[1:] / counts[0])
    return maximise(objective, start.T.ravel(), tolerance).reshape(k, q).T


def prior_precision(precision: Floats | float, columns: int, contrasts: int) -> Floats:
    """Expand `fit_logistic`'s precision to a matrix, ordered as the information is."""
    slopes = np.ndim(precision) == 0
    by_column = np.diag(np.r_[0.0, np.full(columns - 1, precision)] if slopes else precision)
    if contrasts == 1:
        return by_column
    return np.asarray(np.kron(2 * np.eye(contrasts) - 2 / (contrasts + 1), by_column))


def logistic_information(columns: Floats, chances: Floats, weights: Floats) -> Floats:
    """Return the information, level by level, from (columns, rows) and (levels - 1, rows)."""
    (q, rows), k = columns.shape, len(chances)
    information = np.zeros((k * q, k * q))
    for part in chunks(rows, k * q):
        if k == 1:
            own = chances[0, part]
            root = columns[:, part] * np.sqrt(weights[part] * own * (1 - own))
            information += root @ root.T
            continue
        root = columns[:, part] * np.sqrt(weights[part])
        spread = (chances[:, None, part] * root).reshape(k * q, -1)
        information -= spread @ spread.T
        own = spread @ root.T
        for start in range(0, k * q, q):
            information[start : start + q, start : start + q] += own[start : start + q]
    return information
