"""Missing covariates that are compatible with the fitted outcome model, whatever its mean.

Candidates are drawn given a patient's other covariates alone, and are then resampled by the
likelihood of the patient's outcome (Bartlett et al. 2015 accept or reject them instead).
"""

import numpy as np
from scipy.special import log_ndtr

from itecausal.data.arms import NO_ARM
from itecausal.effects.fit import Fit
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.outcomes.protocol import FittedOutcome, Margin, NormalMargin

# Small studies get many candidates a step. In large ones time allows few, which only slows mixing.
_CANDIDATES_A_STEP, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 2**13, 7, 47
_CELLS_AT_ONCE = 2**20
_NARROW, _FAR = 1e-3, 30.0


def draw_covariates(fit: Fit, rows: Ints) -> Floats:
    """Draw (rows, covariate draws, covariates) for study patients of one arm and kind."""
    study, size = fit.study, fit.covariate_draws
    if study.arm[rows[0]] == NO_ARM:
        return fit.covariates.draw_new(study, study.covariates[rows], size)
    if fit.imputed and not study.observed[rows[0]]:
        return fit.imputed.draw_covariates(study, rows)
    if not fit.compatible:
        return fit.covariates.draw_study(study, rows, size)
    candidates = _candidates(fit, rows)
    if not study.observed[rows[0]]:
        return candidates
    design, logs = study.design.matrix(candidates), np.empty(candidates.shape[:2])
    for number, outcome in enumerate(fit.outcomes):
        own = np.arange(number, size, len(fit.outcomes))
        logs[:, own] = _log_likelihood(fit, outcome, rows, design[:, own], own // len(fit.outcomes))
    chosen = np.array([np.searchsorted(row, (np.arange(size) + 0.5) / size) for row in _cdf(logs)])
    return candidates[np.arange(len(rows))[:, None], chosen]


def resample_covariates(
    fit: Fit, outcome: FittedOutcome, rows: Ints, current: Floats, rng: np.random.Generator
) -> Floats:
    """Take one Gibbs step for the (rows, covariates) of patients whose outcome was seen.

    The current values are among the candidates, so the step is exact however few these are.
    """
    count = int(np.clip(_CANDIDATES_A_STEP // len(rows), _FEWEST_CANDIDATES, _MOST_CANDIDATES))
    columns = rng.choice(fit.covariate_draws, count, replace=False)
    draws = np.full(count + 1, rng.integers(outcome.n_draws))
    uniforms, resampled = rng.random((len(rows), 1)), np.empty_like(current)
    for part in chunks(len(rows), count * len(fit.study.design.names), _CELLS_AT_ONCE):
        offered = np.concatenate([current[part, None], _candidates(fit, rows[part], columns)], 1)
        logs = _log_likelihood(fit, outcome, rows[part], fit.study.design.matrix(offered), draws)
        chosen = (_cdf(logs) < uniforms[part]).sum(axis=1)
        resampled[part] = offered[np.arange(len(chosen)), chosen]
    return resampled


def _candidates(fit: Fit, rows: Ints, columns: Ints | None = None) -> Floats:
    def draw(own: Ints) -> Floats:
        return fit.covariates.draw_study(fit.study, own, fit.covariate_draws, given_outcome=False)

    return fit.candidates.take(rows, draw, columns)


def _cdf(logs: Floats) -> Floats:
    totals = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
    return totals / totals[:, -1:]


def _log_likelihood(
    fit: Fit, outcome: FittedOutcome, rows: Ints, design: Floats, draws: Ints
) -> Floats:
    study = fit.study
    y, censored = study.outcome.values[rows, None], study.outcome.censored[rows, None]
    margins, logs = (
        outcome.margins(design, draws, fit.training_rows[rows]),
        np.empty(design.shape[:2]),
    )
    for arm in np.unique(study.arm[rows]):
        own = study.arm[rows] == arm
        logs[own] = _log_density(margins[arm], y, censored)[own]
    return logs


def _log_density(margin: Margin, y: Floats, censored: Bools) -> Floats:
    """Return the log-likelihood, but for a term that does not depend on the covariates."""
    low, high = margin.scores(y)
    if isinstance(margin, NormalMargin):
        return -0.5 * low**2 - np.log(margin.scale)
    low, high = np.where(censored, high, low), np.where(censored, np.inf, high)
    # Probabilities keep their precision only in the lower tail, so mirror the upper one.
    with np.errstate(invalid="ignore"):
        upper = low + high > 0
    low, high = np.where(upper, -high, low), np.where(upper, -low, high)
    high = np.clip(high, -_FAR, _FAR)
    # The width of a continuous outcome's interval is an accident of the draw, so it is divided out.
    width = np.maximum(high - low, _NARROW)
    end = log_ndtr(high)
    return end + np.log(-np.expm1(log_ndtr(high - width) - end) / np.minimum(width, 1))
