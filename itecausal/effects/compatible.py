"""Missing covariates that are compatible with the fitted outcome model, whatever its mean.

Candidates are drawn given a patient's other covariates alone, and are then resampled by the
likelihood of the patient's outcome (Bartlett et al. 2015 accept or reject them instead). An outcome
that few candidates explain, as one far out on a curve, gets more of them.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from itecausal.data.arms import NO_ARM
from itecausal.effects.fit import Fit
from itecausal.effects.merged_fits import merged_probit
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.outcomes.probit.fitted import FittedProbit
from itecausal.outcomes.protocol import FittedOutcome, Margin, NormalMargin

# Small studies get many candidates a step. In large ones time allows few, which only slows mixing.
_CANDIDATES_A_STEP, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 2**13, 7, 47
# The factor by which candidates are added, and the effective numbers below which that happens.
_MORE, _FEW_FOR_A_STEP, _FEW_FOR_A_PATIENT = 10, 2.0, 24.0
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
    draws = _candidates(fit, rows)
    if not study.observed[rows[0]]:
        return draws
    draws, effective = _resample_patients(fit, rows, draws)
    few = np.flatnonzero(effective < _FEW_FOR_A_PATIENT)
    for part in chunks(len(few), _MORE * size * len(study.design.names), _CELLS_AT_ONCE):
        own = rows[few[part]]
        draws[few[part]] = _resample_patients(fit, own, _draw(fit, _MORE * size, own))[0]
    return draws


def resample_covariates(
    fit: Fit,
    outcome: FittedOutcome,
    rows: Ints,
    current: Floats,
    rng: np.random.Generator,
    trained: bool,
) -> Floats:
    """Take one Gibbs step for the (rows, covariates) of patients whose outcome was seen.

    The current values are among the candidates, so having few of these only slows the mixing.
    `trained` is False if these patients were not among those that `outcome` was fitted to.
    """
    size, draw, current = fit.covariate_draws, rng.integers(outcome.n_draws), current.copy()
    first = int(np.clip(_CANDIDATES_A_STEP // len(rows), _FEWEST_CANDIDATES, _MOST_CANDIDATES))
    todo = np.arange(len(rows))
    for count in (first, min(_MORE * first, size), _MORE * size):
        numbers, effective = rng.permutation(size)[:count], np.empty(len(todo))
        for part in chunks(len(todo), count * len(fit.study.design.names), _CELLS_AT_ONCE):
            own = todo[part]
            new = (
                _draw(fit, count, rows[own])
                if count > size
                else _candidates(fit, rows[own], numbers)
            )
            offered = np.moveaxis(np.empty((new.shape[-1], len(own), count + 1)), 0, -1)
            offered[:, 0], offered[:, 1:] = current[own], new
            design, draws = fit.study.design.matrix(offered), np.full(count + 1, draw)
            cdf, effective[part] = _weigh(
                _log_likelihood(fit, outcome, rows[own], design, draws, trained)
            )
            chosen = (cdf < rng.random((len(own), 1))).sum(axis=1)
            current[own] = offered[np.arange(len(own)), chosen]
        todo = todo[effective < _FEW_FOR_A_STEP]
    return current


def _resample_patients(fit: Fit, rows: Ints, candidates: Floats) -> tuple[Floats, Floats]:
    """Return a systematic resample of the candidates, and their effective number."""
    design, logs = fit.study.design.matrix(candidates), np.empty(candidates.shape[:2])
    outcomes = fit.outcomes if (merged := merged_probit(fit)) is None else (merged,)
    for number, outcome in enumerate(outcomes):
        own = slice(number, None, len(outcomes))
        draws = np.arange(design[:, own].shape[1]) % outcome.n_draws
        logs[:, own] = _log_likelihood(fit, outcome, rows, design[:, own], draws)
    cdf, effective = _weigh(logs)
    points = (np.arange(fit.covariate_draws) + 0.5) / fit.covariate_draws
    chosen = np.array([row.searchsorted(points) for row in cdf])
    chosen += candidates.shape[1] * np.arange(len(rows))[:, None]
    # Each covariate's draws stay together, as the model matrix is made by column.
    by_column = np.moveaxis(candidates, -1, 0).reshape(candidates.shape[-1], -1)
    return np.moveaxis(by_column.take(chosen, axis=1), 0, -1), effective


def _draw(fit: Fit, size: int, rows: Ints) -> Floats:
    return fit.covariates.draw_study(fit.study, rows, size, given_outcome=False)


def _candidates(fit: Fit, rows: Ints, numbers: Ints | None = None) -> Floats:
    return fit.candidates.take(rows, partial(_draw, fit, fit.covariate_draws), numbers)


def _weigh(logs: Floats) -> tuple[Floats, Floats]:
    """Return each row's cumulative weights, and its effective number of candidates."""
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    totals = np.cumsum(weights, axis=1)
    return totals / totals[:, -1:], totals[:, -1] ** 2 / np.vecdot(weights, weights)


def _log_likelihood(
    fit: Fit, outcome: FittedOutcome, rows: Ints, design: Floats, draws: Ints, trained: bool = True
) -> Floats:
    study = fit.study
    y, censored = study.outcome.values[rows, None], study.outcome.censored[rows, None]
    training = fit.training_rows[rows] if trained else np.full(len(rows), -1)
    arms, logs = np.unique(study.arm[rows]), np.empty(design.shape[:2])
    if isinstance(outcome, FittedProbit) and len(arms) == 1:
        # The other arms' margins would cost as much each.
        (margin,) = replace(outcome, arms=(outcome.arms[arms[0]],)).margins(design, draws, training)
        return _log_density(margin, y, censored, slice(None))
    margins = outcome.margins(design, draws, training)
    for arm in arms:
        own = study.arm[rows] == arm
        logs[own] = _log_density(margins[arm], y, censored, own)
    return logs


def _log_density(margin: Margin, y: Floats, censored: Bools, own: Bools | slice) -> Floats:
    """Return the log-likelihood of the rows `own`, but for a term free of the covariates."""
    low, high = margin.scores(y)
    if isinstance(margin, NormalMargin):
        return (-0.5 * low**2 - np.log(margin.scale))[own]
    low, high, censored = low[own], high[own], censored[own]
    low, high = np.where(censored, high, low), np.where(censored, np.inf, high)
    # Probabilities keep their precision only in the lower tail, so mirror the upper one.
    with np.errstate(invalid="ignore"):
        upper = low + high > 0
    low, high = np.where(upper, -high, low), np.where(upper, -low, high)
    high = np.clip(high, -_FAR, _FAR)
    # The width of a continuous outcome's interval is an accident of the draw, so it is divided out.
    width = np.maximum(high - low, _NARROW)
    end = log_ndtr(high)
    if np.isinf(width).all():
        return end
    return end + np.log(-np.expm1(log_ndtr(high - width) - end) / np.minimum(width, 1))
