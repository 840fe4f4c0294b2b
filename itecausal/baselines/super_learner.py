"""Cross-fitted stacking of learners.

Every learner is fitted once for each fold. The convex weights that minimise the squared error of
the held-out predictions then combine them, so there is no second layer of folds: a few weights
are too few parameters to overfit.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from itecausal.errors import SettingError
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.numerics.parallel import run_tasks, stream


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
        used = np.flatnonzero(self.weights)
        parts = (self.weights[j] * _predict(fold[j], design) for fold in self.folds for j in used)
        return np.asarray(sum(parts)) / len(self.folds)


def cross_fit(
    learners: Sequence[Learner], task: Task, fold: Ints | None, seed: int, n_jobs: int | None
) -> tuple[SuperLearnerFit, Floats]:
    """Return the stack and its prediction for each row; without `fold`, nothing is held out."""
    known = ~np.isnan(task.target)
    if fold is None:
        splits = [(known, np.ones_like(known))]
    else:
        splits = [(known & (fold != k), fold == k) for k in range(fold.max() + 1)]
    tasks = [(learners, task, *split, seed, k) for k, split in enumerate(splits)]
    results = run_tasks(_fit_fold, tasks, n_jobs)
    predictions = np.empty((len(learners), len(known), task.arms, max(task.classes, 1)))
    for (_, held_out), (_, predicted, _) in zip(splits, results, strict=True):
        predictions[:, held_out] = predicted

    truth = task.target[known, None]
    if task.classes:
        truth = truth == np.arange(task.classes)
    residuals = (predictions[:, known, task.arm[known]] - truth).reshape(len(learners), -1)
    weights = convex_weights(residuals)
    stack = SuperLearnerFit(
        tuple(learner.name for learner in learners),
        weights,
        np.sqrt((residuals**2).mean(axis=1)),
        tuple(models for models, _, _ in results),
        tuple(dict.fromkeys(note for _, _, notes in results for note in notes)),
    )
    return stack, np.tensordot(weights, predictions, axes=1)


def convex_weights(residuals: Floats) -> Floats:
    """Return the weights, non-negative and of sum one, with the least squared residual."""
    if len(residuals) == 1:
        return np.ones(1)
    from scipy.optimize import nnls

    root = np.asarray(np.linalg.qr(residuals.T, mode="r"))
    root /= np.abs(root).max() or 1.0
    # The loss is homogeneous, so asking only loosely for a sum of one finds the same direction.
    weights, _ = nnls(np.vstack([root, np.ones(len(residuals))]), np.r_[np.zeros(len(root)), 1])
    return weights / weights.sum()


def _fit_fold(
    learners: Sequence[Learner], task: Task, train: Bools, held_out: Bools, seed: int, fold: int
) -> tuple[tuple[Predictor, ...], Floats, list[str]]:
    training, design = task.subset(train), task.design[held_out]
    models, predictions, notes = [], [], []
    for position, learner in enumerate(learners):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                models.append(learner.fit(training, stream(seed, fold, position)))
                predictions.append(_predict(models[-1], design))
            except (TypeError, ValueError) as error:
                raise SettingError(
                    f"The learner {learner.name!r} failed on the {task.name} of "
                    f"{len(training.arm):,} patients. Change its settings or use another. {error}"
                ) from error
        notes += [
            f"The learner {learner.name!r} warned while fitting the {task.name}: {warning.message}"
            for warning in caught
            if not issubclass(warning.category, DeprecationWarning | ResourceWarning)
        ]
    return tuple(models), np.stack(predictions), notes


def _predict(model: Predictor, design: Floats) -> Floats:
    parts = chunks(len(design), design.shape[1], cells=2**21)
    return np.concatenate([model.predict(design[part]) for part in parts])
