"""Bayesian linear regression from a Gram matrix, safe against collinearity and too few rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from itecausal.imputation.base.protocol import Log, Visit
from itecausal.numerics.arrays import Bools, Floats, Ints

# The share of a predictor's variance that the earlier ones leave. Below the first it is dropped
# unless its remainder clearly predicts the response; below the second it is rounding error.
_NEARLY_COLLINEAR, _COLLINEAR = 1e-4, 1e-10
_CLEAR_F = 10.0
_PENALTIES = np.geomspace(0.01, 100, 25)


@dataclass(frozen=True, eq=False)
class Regression:
    """The posterior of a regression of k responses.

    Attributes
    ----------
    kept
        The predictors that were used, the intercept first.
    coefficients : (columns of the Gram matrix, k)
        The posterior mean, 0 outside `kept`: ``matrix @ coefficients`` predicts.
    root : (kept, kept)
        ``root @ root.T`` is the inverse of the kept predictors' Gram matrix, with any ridge.
    residual : (k, k)
        The residual sums of squares and products, on `df` degrees of freedom.
    """

    kept: Ints
    coefficients: Floats
    root: Floats
    residual: Floats
    df: float

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw coefficients, and a (k, k) root S of the residual covariance S @ S.T."""
        k = len(self.residual)
        if k == 1:
            spread = np.sqrt(self.residual / rng.chisquare(self.df))
        else:
            # Bartlett's decomposition, on a root that exists also for a singular residual.
            lower = np.tril(rng.standard_normal((k, k)), -1)
            lower += np.diag(np.sqrt(rng.chisquare(max(self.df, k) - np.arange(k))))
            sizes, axes = np.linalg.eigh(self.residual)
            spread = np.linalg.solve(lower, (axes * np.sqrt(sizes.clip(0))).T).T
        drawn = self.coefficients.copy()
        drawn[self.kept] += self.root @ rng.standard_normal((len(self.kept), k)) @ spread.T
        return drawn, spread


def regress_block(visit: Visit) -> Regression:
    """Regress the model columns of a block's targets on its predictors, among the donors."""
    responses = visit.coding.model_columns(visit.block.targets)
    return regress(visit.donor_gram(), visit.design, responses, visit.coding.names, visit.log)


def regress(
    gram: Floats, design: Ints, responses: Ints, names: Sequence[str], log: Log, least_df: int = 3
) -> Regression:
    """Regress the columns `responses` of a Gram matrix on its columns `design`.

    `design` starts with the intercept, and columns are of roughly unit scale. The prior is flat,
    and constant or collinear predictors are dropped. If fewer than `least_df` degrees of freedom
    would remain, the slopes get a ridge prior instead. Both are logged.
    """
    order = np.concatenate([design, responses])
    sums = gram.take(order, 0).take(order, 1)
    count, q, squares = float(sums[0, 0]), len(design), sums.diagonal()
    spread = squares - sums[0] * sums[0] / count
    varies = (spread > _COLLINEAR * (count + squares))[:q]
    varies[0] = True
    if np.count_nonzero(varies) < q:
        for position in design[~varies]:
            log("dropped", f"The predictor {names[position]!r} is constant where this is observed.")
        return regress(gram, design[varies], responses, names, log, least_df)

    ridge = q > 1 and round(count) - q < least_df
    if ridge:
        log("ridge", f"{count:.0f} rows are too few for {q - 1} predictors, so a ridge was used.")
        slopes = np.arange(1, q)
        sums[slopes, slopes] += _ridge(sums, q) * spread[1:q] / count
    lower, failed = dpotrf(sums[:q, :q], lower=True)
    close = np.count_nonzero(lower.diagonal() ** 2 < _NEARLY_COLLINEAR * spread[:q])
    if not ridge and (failed or close):
        keep = _independent(sums, spread, q)
        if not keep.all():
            for position in design[~keep]:
                log("dropped", f"The predictor {names[position]!r} is collinear with the others.")
            return regress(gram, design[keep], responses, names, log, least_df)

    inverse = dtrtri(lower, lower=True)[0]
    explained = inverse @ sums[:q, q:]
    coefficients = np.zeros((len(gram), len(responses)))
    coefficients[design] = inverse.T @ explained
    residual = sums[q:, q:] - explained.T @ explained
    for i in range(len(responses)):
        residual[i, i] = max(residual[i, i], 0.0)
    if (
        len(responses) == 1
        and q > 1
        and residual[0, 0] < _NEARLY_COLLINEAR * spread[q] - _COLLINEAR
    ):
        closest = design[1 + (coefficients[design[1:], 0] ** 2 * spread[1:q]).argmax()]
        log(
            "collinear",
            f"It follows almost exactly from its predictors, such as {names[closest]!r}.",
        )
    df = max(count - (1 if ridge else q), 1.0)
    return Regression(design, coefficients, inverse.T, residual, df)


def canonical_variates(gram: Floats, responses: Ints, residual: Floats) -> tuple[Floats, Floats]:
    """Find the combinations of `responses` that a regression leaving `residual` explains best.

    Return the share of each that is unexplained, from the least, and their (responses, variates)
    weights, which give a variance of 1. Combinations that do not vary are left out.
    """
    count, sums = gram[0, 0], gram[0, responses]
    sizes, axes = np.linalg.eigh(gram[np.ix_(responses, responses)] - np.outer(sums, sums) / count)
    varies = sizes > 1e-9 * count
    whiten = axes[:, varies] / np.sqrt(sizes[varies])
    unexplained, variates = np.linalg.eigh(whiten.T @ residual @ whiten)
    return unexplained, whiten @ variates * np.sqrt(count)


def level_scores(visit: Visit, gram: Floats) -> Floats:
    """Weigh a category's indicators: by rank, or as the predictors explain its levels best."""
    own = visit.coding.model_columns(visit.block.targets)
    if len(own) < 2 or visit.block.columns[visit.block.targets[0]].kind == "ordered":
        return np.arange(1, len(own) + 1) / max(len(own), 1)
    residual = regress(gram, visit.design, own, visit.coding.names, lambda *_: None).residual
    return canonical_variates(gram, own, residual)[1][:, :1].sum(axis=1)


def _independent(sums: Floats, spread: Floats, q: int) -> Bools:
    """Sweep the predictors in order, and mark those that add something."""
    left, keep = sums.copy(), np.ones(q, dtype=bool)
    for j in range(q):
        pivot = left[j, j]
        if j and pivot < _NEARLY_COLLINEAR * spread[j]:
            unexplained = np.maximum(left.diagonal()[q:], _COLLINEAR * sums[0, 0])
            clear = left[j, q:] ** 2 * sums[0, 0] > _CLEAR_F * pivot * unexplained
            keep[j] = pivot > _COLLINEAR * sums[j, j] and clear.any()
        if keep[j]:
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :] / pivot)
    return keep


def _ridge(sums: Floats, q: int) -> float:
    """Choose the penalty on standardised slopes: its posterior mean on the log scale."""
    count = sums[0, 0]
    centred = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / count
    scale = np.sqrt(np.maximum(centred.diagonal() / count, _COLLINEAR))
    centred = centred / np.outer(scale, scale)
    sizes, axes = np.linalg.eigh(centred[: q - 1, : q - 1])
    along = (axes.T @ centred[: q - 1, q - 1 :]) ** 2
    penalties = (q - 1) * _PENALTIES[:, None]
    residual = np.maximum(count - (1 / (sizes + penalties)) @ along, _COLLINEAR)
    evidence = -0.5 * (count - 1) * np.log(residual).sum(axis=1)
    evidence -= 0.5 * along.shape[1] * np.log1p(sizes / penalties).sum(axis=1)
    # A uniform prior on the share of variance explained, which is 1 / (1 + penalty).
    weights = np.exp(evidence - evidence.max()) * _PENALTIES / (1 + _PENALTIES) ** 2
    return float(np.exp(weights @ np.log(penalties[:, 0]) / weights.sum()))
