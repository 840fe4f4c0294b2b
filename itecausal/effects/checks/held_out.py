"""Each patient's predictions from an outcome model that never saw them, and their scores.

The policy value and the checks all read this one set of predictions. A patient's doubly robust
score for an arm is the prediction, plus the weighted residual if that arm's outcome was seen. It
is unbiased for the arm's mean given the covariates if either the model or the weights are right.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.effects.fit import Fit, completed_design, training_data
from itecausal.errors import DataError
from itecausal.inference import folds
from itecausal.inference.censoring import uncensored_outcome
from itecausal.inference.clustered import RobustVariance, mean_variance
from itecausal.inference.propensity import (
    chance_imbalance,
    default_bounds,
    fit_logit,
    overlap_table,
)
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.numerics.parallel import stream
from itecausal.outcomes.protocol import FittedOutcome, NormalOutcome, OutcomeModel, TrainingData

# Apart from the keys of the fit's own random streams.
_STREAM = 100
_MAX_TRAINING_ROWS = 200_000
# Draws of the parameters and of missing covariates: fewer in a study so large that they agree.
_DRAWS, _FEW_DRAWS, _LARGE_STUDY = 64, 8, 50_000
# For a slow model; and for clusters, so that a fold holds several to compare.
_FEW_FOLDS = 5
_COMMON_PATIENTS = 200
# Missing covariates that add less than this share to the residual variance need no second fit.
_NEGLIGIBLE_SHARE = 0.005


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
    completed
        `design` with any missing covariates imputed as in the fit, rather than averaged.
    fitted
        The prediction for the patient's own arm, from `completed`.
    ranks : (2, patients)
        The ends of the interval in which the patient's outcome lies, as probabilities of the
        distribution around `fitted`. They are equal for a continuous, uncensored outcome.
    common : (folds, patients, arms)
        Every fold's predictions for the same few patients, to see how far the folds agree.
    """

    arm: Ints
    cluster: Ints | None
    fold: Ints
    design: Floats
    y: Floats
    weights: Floats
    predicted: Floats
    completed: Floats
    fitted: Floats
    ranks: Floats
    common: Floats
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

    def variance(self, values: Floats) -> RobustVariance:
        """Return the variance of the column means of (patients, k) scores."""
        return mean_variance(values, self.cluster, self.arm)

    @cached_property
    def rounding(self) -> float:
        """The size below which differences between predictions mean nothing."""
        return 1e-9 * float(np.nanstd(self.y))

    def rank_within_folds(self, predicted: Floats) -> Floats:
        """Return the shares of each patient's fold with a larger value, and with no smaller one."""
        order = np.round(-centre_within(predicted, self.fold) / self.rounding)
        shares = np.empty((2, len(order)))
        for own in self.fold == np.unique(self.fold)[:, None]:
            _, tie, counts = np.unique(order[own], return_inverse=True, return_counts=True)
            ends = np.r_[0, np.cumsum(counts)] / own.sum()
            shares[:, own] = ends[tie], ends[tie + 1]
        return shares


_CACHE: WeakKeyDictionary[Fit, CrossFit] = WeakKeyDictionary()


def cross_fit(fit: Fit, model: OutcomeModel, n_jobs: int | None) -> CrossFit:
    """Refit the outcome model in folds; the result lives as long as `fit` does."""
    if fit not in _CACHE:
        _CACHE[fit] = _cross_fit(fit, model, n_jobs)
    return _CACHE[fit]


def centre_within(values: Floats, fold: Ints) -> Floats:
    """Subtract each fold's mean, which runs against that of the patients whom it left out."""
    centred = values.copy()
    for k in np.unique(fold):
        centred[fold == k] -= values[fold == k].mean(axis=0)
    return centred


def _cross_fit(fit: Fit, model: OutcomeModel, n_jobs: int | None) -> CrossFit:
    study = fit.study
    folds.require_enough_patients(study, "cross-validation")
    rows = np.flatnonzero(study.arm != NO_ARM)
    arm, cluster = study.arm[rows], study.cluster_of(rows)
    draws = _DRAWS if len(rows) < _LARGE_STUDY else _FEW_DRAWS
    design = baseline_design(fit, rows, draws)
    few = model.max_fits is not None or cluster is not None
    count, rng = _FEW_FOLDS if few else folds.default_folds(len(rows)), stream(fit.seed, _STREAM)
    fold = folds.assign_folds(study, rows, count, rng)
    common = design[rng.choice(len(rows), min(len(rows), _COMMON_PATIENTS), replace=False)]
    if hasattr(fit.outcomes[0], "refit_model"):
        model = fit.outcomes[0].refit_model()

    y, notes = uncensored_outcome(study, rows, design)

    completed, seen = design, study.observed[rows]
    if study.incomplete[study.observed].any():
        completed = completed_design(study, fit.covariates, 0, rows)

    def hold_out(design: Floats, common: Floats) -> tuple[Floats, Floats]:
        given = model, training_data(study, design, rows), completed, common, draws, fit.seed
        values, others = folds.cross_fit(_fit_fold, fold, *given, n_jobs=n_jobs)
        new = (note for _, said in others for note in said if note not in fit.notes)
        notes.extend(f"In a cross-validation fold: {note}" for note in new)
        return values.swapaxes(0, 1), np.array([means for means, _ in others])

    (baseline, imputed), agreement = hold_out(design, common)
    own = np.arange(len(rows)), arm
    added, residuals = (imputed[own] - baseline[own])[seen], (y - imputed[own])[seen]
    if added @ added > _NEGLIGIBLE_SHARE * (residuals @ residuals):
        # A correct model that was fitted to averaged covariates would look miscalibrated.
        (_, imputed), _ = hold_out(completed, common[:1])
    weights, overlap = inverse_weights(study, rows, design)
    return CrossFit(
        arm=arm,
        cluster=cluster,
        fold=fold,
        design=design,
        y=y,
        weights=weights,
        predicted=baseline[:, :-2].copy(),
        completed=completed,
        fitted=imputed[own],
        ranks=imputed[:, -2:].T.copy(),
        common=agreement,
        overlap=overlap,
        notes=tuple(dict.fromkeys(notes)),
    )


def inverse_weights(study: Study, rows: Ints, design: Floats) -> tuple[Floats, pd.DataFrame]:
    """Return each patient's weight, and the table of overlap."""
    arm, seen, arms = study.arm[rows], study.observed[rows], len(study.arms)
    randomised = chance_imbalance(design, arm, study.cluster_of(rows))
    propensity = fit_logit(design, arm, arms, 0 if randomised else None).predict(design)
    for position in np.unique(arm[~seen]):
        followed = fit_logit(design[arm == position], seen[arm == position].astype(np.intp), 2)
        propensity[:, position] *= followed.predict(design)[:, 1]
    bounds = default_bounds(arm, seen, arms)
    weights = seen / np.maximum(propensity[np.arange(len(rows)), arm], bounds[arm])
    return weights, overlap_table(study.arms, arm, seen, propensity, bounds)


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
    held_out: Bools,
    k: int,
    model: OutcomeModel,
    data: TrainingData,
    completed: Floats,
    common: Floats,
    draws: int,
    seed: int,
) -> tuple[Floats, tuple[Floats, tuple[str, ...]]]:
    """Return `_predict` of the held-out patients, as they are and as `completed`.

    The common patients' means and the fit's notes follow.
    """
    rng = stream(seed, _STREAM, k)
    train = np.flatnonzero(~held_out & ~np.isnan(data.y))
    train = folds.thin_rows(train, data.arm, _MAX_TRAINING_ROWS, rng)
    try:
        fitted = model.fit(data.take(train), draws, rng, 1)
    except DataError as error:
        raise type(error)(
            f"The outcome model cannot be cross-validated, as it fails with {held_out.sum():,} of "
            f"{len(held_out):,} patients held out. {error}"
        ) from error
    rows = np.flatnonzero(held_out)
    values = np.empty((len(rows), 2, len(data.arms) + 2))
    for part in chunks(len(rows), draws + len(data.names)):
        own, filled = data.take(rows[part]), completed[rows[part]]
        values[part] = _predict(fitted, own, draws)[:, None]
        changed = np.flatnonzero((filled != own.design).any(axis=1))
        if len(changed):
            own = replace(own, design=filled).take(changed)
            values[part.start + changed, 1] = _predict(fitted, own, draws)
    return values, (_means(fitted, common, draws), fitted.notes)


def _means(fitted: FittedOutcome, design: Floats, draws: int) -> Floats:
    unseen = np.full(len(design), -1)
    if isinstance(fitted, NormalOutcome):
        return fitted.expected(design, unseen)
    margins = fitted.margins(design[:, None], np.arange(draws), unseen)
    return np.column_stack([margin.mean().mean(axis=1) for margin in margins])


def _predict(fitted: FittedOutcome, data: TrainingData, draws: int) -> Floats:
    """Return the arms' means, then the two ranks, which mean nothing for a missing outcome."""
    patients, arm, y = np.arange(len(data.y)), data.arm, np.nan_to_num(data.y)
    unseen = np.full(len(y), -1)
    if isinstance(fitted, NormalOutcome):
        moments = fitted.moments(data.design, unseen)
        scale = np.broadcast_to(moments.scale, moments.mean.shape)[patients, arm]
        spread = np.sqrt(scale**2 + moments.cov[patients, arm, arm])
        rank = stdtr(fitted.df[arm], (y - moments.mean[patients, arm]) / spread)
        return np.column_stack([moments.mean, rank, rank])
    margins = fitted.margins(data.design[:, None], np.arange(draws), unseen)
    ranks = np.empty((2, len(y)))
    for position, margin in enumerate(margins):
        own = arm == position
        ranks[:, own] = [ndtr(score[own]).mean(axis=1) for score in margin.scores(y[:, None])]
    ranks[0, data.censored], ranks[1, data.censored] = ranks[1, data.censored], 1
    return np.column_stack([*(margin.mean().mean(axis=1) for margin in margins), *ranks])
