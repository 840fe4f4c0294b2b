"""A category, or a number with few values, given the other columns: a multinomial regression."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from itecausal.data.columns import Column
from itecausal.data.stored import stored
from itecausal.imputation.base.row_random import Bits
from itecausal.imputation.models.categorical import PRIOR_SD
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.logistic import fit_logistic, logistic_information, prior_precision

# A number is a set of codes if so few values, each shared by several patients, cover so many.
_MOST_CODES, _COVERED = 6, 0.98
_MOST_PREDICTORS, _MOST_COEFFICIENTS = 30, 200
_SAMPLED_ROWS, _SCALINGS = 500, 3


@stored("covariate_model.category")
@dataclass(frozen=True, eq=False)
class CategoryModel:
    """Draws of the log odds of coded `levels` against the first.

    Attributes
    ----------
    predictors
        The model columns that are used, the intercept first.
    slopes : (parameter draws, predictors, levels - 1)
    """

    levels: Floats
    predictors: Ints
    slopes: np.ndarray

    def coefficients(self, columns: int) -> Floats:
        """Return the (model columns, levels - 1, parameter draws) coefficients of the log odds."""
        full = np.zeros((columns, len(self.levels) - 1, len(self.slopes)))
        full[self.predictors] = self.slopes.transpose(1, 2, 0)
        return full

    def draw(self, scores: Floats, bits: Bits, centre: float, scale: float) -> Floats:
        """Draw values in the shape of `bits`; `scores` has the log odds on one more, first axis."""
        odds = np.exp(np.minimum(scores, 50.0))
        unit = 2.0**16 / (1 + odds.sum(axis=0))
        chosen, below = np.zeros(bits.shape, dtype=np.intp), unit - 0.5
        for level in odds:
            chosen += bits > below
            below += unit * level
        return self.levels.take(chosen)


def few_levels(column: Column, values: Floats, shared: Floats) -> Floats | None:
    """Return the values to draw from if the column is a category or has few, and else None."""
    seen = np.unique(values)
    if column.kind != "numeric" or (len(seen) < 3 and np.ptp(seen) in (0, 1)):
        return seen
    few = len(shared) <= _MOST_CODES and np.isin(values, shared).mean() >= _COVERED
    return shared if few else None


def strongest_predictors(gram: Floats, own: Ints, levels: int) -> Ints:
    """Choose the intercept, and as many columns as can be fitted, by correlation with `own`."""
    covariance = gram[own] - np.outer(gram[0, own], gram[0]) / gram[0, 0]
    variance = gram.diagonal() - gram[0] ** 2 / gram[0, 0]
    varies = variance > 1e-9 * gram[0, 0]
    variance = np.where(varies, variance, np.inf)
    strength = (covariance**2 / np.outer(variance[own], variance)).sum(axis=0)
    varies[own] = False
    ranked = np.flatnonzero(varies)[np.argsort(-strength[varies], kind="stable")]
    most = min(_MOST_PREDICTORS, _MOST_COEFFICIENTS // levels - 1) if levels > 1 else 0
    return np.r_[0, np.sort(ranked[: max(most, 0)])].astype(np.intp)


def draw_log_odds(
    design: Floats, codes: Ints, levels: int, count: int, rng: np.random.Generator
) -> Sequence[Floats]:
    """Make `count` draws of (columns, levels - 1) coefficients, from one fit.

    The slopes come from a normal approximation. That alone would make a rare level common, so the
    intercepts are then set to give each level a posterior draw of its share.
    """
    (rows, q), k = design.shape, levels - 1
    counts = np.bincount(codes, minlength=levels) + 0.01
    shares = rng.standard_gamma(counts[:, None], (levels, count)) + 1e-12
    if q == 1:
        return list(np.log(shares[1:] / shares[0]).T[:, None])
    precision = (q if rows < 3 * q * k else 1) / PRIOR_SD**2
    mode = fit_logistic(design, codes, levels=levels, precision=precision, tolerance=0.03)
    columns = np.ascontiguousarray(design.T)
    information = logistic_information(columns, _chances(mode.T @ columns)[1:], np.ones(rows))
    information += prior_precision(precision, q, k) + 1e-6 * np.eye(k * q)
    noise = solve_triangular(np.linalg.cholesky(information).T, rng.standard_normal((k * q, count)))
    drawn = mode.T[:, None] + noise.reshape(k, q, count).transpose(0, 2, 1)

    sample = columns[:, :: -(-rows // _SAMPLED_ROWS)]
    wanted = _chances(mode.T @ sample).mean(axis=1)[:, None] * shares / counts[:, None]
    for _ in range(_SCALINGS):
        shift = np.log(wanted / (_chances(drawn @ sample).mean(axis=-1) + 1e-300))
        drawn[..., 0] += shift[1:] - shift[0]
    return list(drawn.transpose(1, 2, 0))


def _chances(logits: Floats) -> Floats:
    """Turn log odds on the first axis into the chances of every level."""
    odds = np.concatenate([np.ones((1, *logits.shape[1:])), np.exp(logits.clip(-300, 300))])
    return odds / odds.sum(axis=0)
