"""Each patient's predictions from an outcome model that never saw them, and their scores.

The policy value and the checks all read this one set of predictions. A patient's doubly robust
score for an arm is the prediction, plus the weighted residual if that arm's outcome was seen. It
is unbiased for the arm's mean given the covariates if either the model or the weights are right.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from itecausal.data.arms import NO_ARM
from itecausal.effects.fit import Fit, completed_design, training_data
from itecausal.errors import DataError
from itecausal.inference.censoring import uncensored_outcome
from itecausal.inference.folds import assign_folds, default_folds, require_enough_patients
from itecausal.inference.propensity import default_bounds, fit_logit, overlap_table
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.numerics.parallel import run_tasks, stream
from itecausal.outcomes.protocol import FittedOutcome, NormalOutcome, OutcomeModel, TrainingData

# Apart from the keys of the fit's own random streams.
_STREAM = 100
_MAX_TRAINING_ROWS = 200_000
# Draws of the parameters and of missing covariates: fewer in a study so large that they agree.
_DRAWS, _FEW_DRAWS, _LARGE_STUDY = 64, 8, 50_000
_SLOW_MODEL_FOLDS = 5


@dataclass(frozen=True, eq=False)
class CrossFit:
    """Held-out results for the patients who have an arm.

    Attributes
    ----------
    y
        The outcome with censoring weighted out; NaN where missing.
    weights
        The inverse chance of the patient's arm with an outcome, and 0 without an outcome.
    predicted : (patients, arms)
        From what was known at baseline.
    fitted
        The prediction for the patient's own arm, with any missing covariates imputed as in the fit.
    ranks : (2, patients)
        The ends of the interval in which the patient's outcome lies, as probabilities of the
        distribution around `fitted`. They are equal for a continuous, uncensored outcome.
    """

    arm: Ints
    fold: Ints
    design: Floats
    y: Floats
    weights: Floats
    predicted: Floats
    fitted: Floats
    ranks: Floats
    overlap: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def seen(self) -> Bools:
        """Whose outcome was observed."""
        return ~np.isnan(self.y)

    def scores(self, predicted: Floats) -> Floats:
        """Return the doubly robust scores that go with (patients, arms) predictions."""
        seen, scores = self.seen, predicted.copy()
        own = np.flatnonzero(seen), self.arm[seen]
        scores[own] += self.weights[seen] * (self.y[seen] - predicted[own])
        return scores


_CACHE: WeakKeyDictionary[Fit, CrossFit] = WeakKeyDictionary()


def cross_fit(fit: Fit, model: OutcomeModel, n_jobs: int | None) -> CrossFit:
    """Refit the outcome model in folds; the result lives as long as `fit` does."""
    if fit not in _CACHE:
        _CACHE[fit] = _cross_fit(fit, model, n_jobs)
    return _CACHE[fit]


def _cross_fit(fit: Fit, model: OutcomeModel, n_jobs: int | None) -> CrossFit:
    study = fit.study
    require_enough_patients(study, "cross-validation")
    rows = np.flatnonzero(study.arm != NO_ARM)
    arm, seen, arms = study.arm[rows], study.observed[rows], len(study.arms)
    draws = _DRAWS if len(rows) < _LARGE_STUDY else _FEW_DRAWS
    design = baseline_design(fit, rows, draws)
    folds = default_folds(len(rows)) if model.max_fits is None else _SLOW_MODEL_FOLDS
    fold = assign_folds(study, rows, folds, stream(fit.seed, _STREAM))
    if hasattr(fit.outcomes[0], "refit_model"):
        model = fit.outcomes[0].refit_model()

    y, notes = uncensored_outcome(study, rows, design)

    def hold_out(design: Floats) -> tuple[Floats, Floats]:
        everyone = training_data(study, design, rows)
        tasks = [(model, everyone, fold, k, draws, fit.seed) for k in range(folds)]
        means, ranks = np.empty((len(rows), arms)), np.empty((2, len(rows)))
        for k, (own_means, own_ranks, said) in enumerate(run_tasks(_fit_fold, tasks, n_jobs)):
            means[fold == k], ranks[:, fold == k] = own_means, own_ranks
            new = (note for note in said if note not in fit.notes)
            notes.extend(f"In a cross-validation fold: {note}" for note in new)
        return means, ranks

    predicted, ranks = hold_out(design)
    fitted = predicted
    if study.incomplete[study.observed].any():
        # Averaged covariates would make a correct model look miscalibrated.
        fitted, ranks = hold_out(completed_design(study, fit.covariates, 0, rows))
    fitted = fitted[np.arange(len(rows)), arm]

    propensity = fit_logit(design, arm, arms).predict(design)
    for position in np.unique(arm[~seen]):
        followed = fit_logit(design[arm == position], seen[arm == position].astype(np.intp), 2)
        propensity[:, position] *= followed.predict(design)[:, 1]
    bounds = default_bounds(arm, seen, arms)
    weights = seen / np.maximum(propensity[np.arange(len(rows)), arm], bounds[arm])
    overlap = overlap_table(study.arms, arm, seen, propensity, bounds)
    unique_notes = tuple(dict.fromkeys(notes))
    return CrossFit(arm, fold, design, y, weights, predicted, fitted, ranks, overlap, unique_notes)


def baseline_design(fit: Fit, rows: Ints, draws: int) -> Floats:
    """Return the model matrix, averaged over missing covariates given the other covariates.

    The fit's own imputations would not do, even for training. They depend on the patient's arm
    and outcome, and through the imputation model on those of the held-out patients.
    """
    study = fit.study
    design = np.empty((len(rows), len(study.design.names)))
    for part in chunks(len(rows), design.shape[1]):
        design[part] = study.design.matrix(study.covariates[rows[part]])
    incomplete = np.flatnonzero(study.incomplete[rows])
    for part in chunks(len(incomplete), draws * design.shape[1], cells=2**22):
        drawn = fit.covariates.draw_new(study, study.covariates[rows[incomplete[part]]], draws)
        design[incomplete[part]] = study.design.matrix(drawn).mean(axis=1)
    return design


def _fit_fold(
    model: OutcomeModel, data: TrainingData, fold: Ints, k: int, draws: int, seed: int
) -> tuple[Floats, Floats, tuple[str, ...]]:
    rng = stream(seed, _STREAM, k)
    train = np.flatnonzero((fold != k) & ~np.isnan(data.y))
    if len(train) > _MAX_TRAINING_ROWS:
        arms = (rng.permutation(train[data.arm[train] == a]) for a in range(len(data.arms)))
        train = np.sort(np.concatenate([a[: _MAX_TRAINING_ROWS // len(data.arms)] for a in arms]))
    try:
        fitted = model.fit(_subset(data, train), draws, rng, 1)
    except DataError as error:
        raise type(error)(
            f"The outcome model cannot be cross-validated, as it fails with 1 patient in "
            f"{fold.max() + 1} held out. {error}"
        ) from error
    held_out = np.flatnonzero(fold == k)
    parts = chunks(len(held_out), draws + len(data.names))
    means, ranks = zip(
        *(_predict(fitted, _subset(data, held_out[part]), draws) for part in parts), strict=True
    )
    return np.vstack(means), np.hstack(ranks), fitted.notes


def _subset(data: TrainingData, rows: Ints) -> TrainingData:
    return TrainingData(
        data.design[rows],
        data.names,
        data.arm[rows],
        data.arms,
        data.y[rows],
        data.censored[rows],
        data.outcome,
    )


def _predict(fitted: FittedOutcome, data: TrainingData, draws: int) -> tuple[Floats, Floats]:
    """Return the arms' means and the outcomes' ranks, which mean nothing for a missing outcome."""
    patients, arm, y = np.arange(len(data.y)), data.arm, np.nan_to_num(data.y)
    unseen = np.full(len(y), -1)
    if isinstance(fitted, NormalOutcome):
        moments = fitted.moments(data.design, unseen)
        scale = np.broadcast_to(moments.scale, moments.mean.shape)[patients, arm]
        spread = np.sqrt(scale**2 + moments.cov[patients, arm, arm])
        rank = stdtr(fitted.df[arm], (y - moments.mean[patients, arm]) / spread)
        return moments.mean, np.array([rank, rank])
    margins = fitted.margins(data.design[:, None], np.arange(draws), unseen)
    ranks = np.empty((2, len(y)))
    for position, margin in enumerate(margins):
        own = arm == position
        ranks[:, own] = [ndtr(score[own]).mean(axis=1) for score in margin.scores(y[:, None])]
    ranks[0, data.censored], ranks[1, data.censored] = ranks[1, data.censored], 1
    return np.column_stack([margin.mean().mean(axis=1) for margin in margins]), ranks
