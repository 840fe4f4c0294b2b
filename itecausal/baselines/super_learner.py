"""Cross-fitted stacking of learners.

Every learner is fitted once for each fold. The convex weights that minimise the squared error of
the held-out predictions then combine them, so there is no second layer of folds: a few weights
are too few parameters to overfit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from itecausal.errors import SettingError
from itecausal.inference.folds import cross_fit
from itecausal.inference.stacking import convex_weights
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.numerics.parallel import recorded_warnings, stream


@dataclass(frozen=True, eq=False)
class Task:
    """What to predict from the design and the arm.

    Attributes
    ----------
    arms
        The number of arms; 1, with `arm` all zero, when the arm is not a predictor.
    target
        Numbers, or class codes; NaN for a row that is only to be predicted.
    classes
        The number of classes, or 0 for numbers.
    """

    name: str
    design: Floats
    arm: Ints
    arms: int
    target: Floats
    classes: int

    def subset(self, rows: Ints | Bools) -> "Task":
        """Return the task on these rows alone."""
        parts = self.design[rows], self.arm[rows], self.arms, self.target[rows]
        return Task(self.name, *parts, self.classes)


class Predictor(Protocol):
    """A fitted learner."""

    def predict(self, design: Floats) -> Floats:
        """Return (rows, arms, 1) means, or (rows, arms, classes) probabilities."""


class Learner(Protocol):
    """An unfitted learner."""

    @property
    def name(self) -> str:
        """What the table of weights calls it."""

    def fit(self, task: Task, rng: np.random.Generator) -> Predictor:
        """Fit to a task whose targets are all known."""


@dataclass(frozen=True, eq=False)
class SuperLearnerFit:
    """The fitted learners of each fold, their weights, and their held-out root mean errors."""

    names: tuple[str, ...]
    weights: Floats
    errors: Floats
    folds: tuple[tuple[Predictor, ...], ...]
    notes: tuple[str, ...]

    def predict(self, design: Floats) -> Floats:
        """Predict for patients who were in no fold, by averaging the folds' models."""
        return np.mean([self._combine(models, design) for models in self.folds], axis=0)

    def predict_held_out(self, design: Floats, fold: Ints) -> Floats:
        """Predict for some of the study's patients, each by the models that never saw them."""
        parts = [self._combine(self.folds[k], design[fold == k]) for k in np.unique(fold)]
        return np.concatenate(parts)[np.argsort(np.argsort(fold, kind="stable"))]

    def _combine(self, models: tuple[Predictor, ...], design: Floats) -> Floats:
        used = np.flatnonzero(self.weights)
        return np.sum([self.weights[j] * _predict(models[j], design) for j in used], axis=0)


def fit_super_learner(
    learners: Sequence[Learner], task: Task, fold: Ints | None, seed: int, n_jobs: int | None
) -> tuple[SuperLearnerFit, Floats]:
    """Return the stack and its prediction for each row; without `fold`, nothing is held out."""
    known = ~np.isnan(task.target)
    folds = np.zeros(len(known), dtype=np.intp) if fold is None else fold
    predictions, results = cross_fit(_fit_fold, folds, learners, task, seed, n_jobs=n_jobs)
    predictions = predictions.swapaxes(0, 1)

    truth = task.target[known, None]
    if task.classes:
        truth = truth == np.arange(task.classes)
    residuals = (predictions[:, known, task.arm[known]] - truth).reshape(len(learners), -1)
    weights = convex_weights(residuals.T)
    stack = SuperLearnerFit(
        tuple(learner.name for learner in learners),
        weights,
        np.sqrt((residuals**2).mean(axis=1)),
        tuple(models for models, _ in results),
        tuple(dict.fromkeys(note for _, notes in results for note in notes)),
    )
    return stack, np.tensordot(weights, predictions, axes=1)


def _fit_fold(
    held_out: Bools, fold: int, learners: Sequence[Learner], task: Task, seed: int
) -> tuple[Floats, tuple[tuple[Predictor, ...], list[str]]]:
    train = ~np.isnan(task.target) & (held_out if held_out.all() else ~held_out)
    training, design = task.subset(train), task.design[held_out]
    models, predictions, notes = [], [], []
    for position, learner in enumerate(learners):
        with recorded_warnings() as caught:
            try:
                models.append(learner.fit(training, stream(seed, fold, position)))
                predictions.append(_predict(models[-1], design))
            except (TypeError, ValueError) as error:
                raise SettingError(
                    f"The learner {learner.name!r} failed on the {task.name} of "
                    f"{len(training.arm):,} patients. Change its settings or use another. {error}"
                ) from error
        notes += [
            f"The learner {learner.name!r} warned while fitting the {task.name}: {warning}"
            for warning in caught
            if not isinstance(warning, DeprecationWarning | ResourceWarning)
        ]
    return np.stack(predictions, axis=1), (tuple(models), notes)


def _predict(model: Predictor, design: Floats) -> Floats:
    parts = chunks(len(design), design.shape[1], cells=2**21)
    return np.concatenate([model.predict(design[part]) for part in parts])
