"""The learners of TMLE's three models: its own, and the user's from scikit-learn."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.baselines.boosting import boost
from itecausal.baselines.super_learner import Learner, Predictor, Task
from itecausal.data.validation import suggestion
from itecausal.errors import SettingError
from itecausal.inference.folds import thin_rows
from itecausal.inference.propensity import FLAT_PRIOR_VARIANCE, Logit, fit_logit
from itecausal.inference.seeding import seeded_clone
from itecausal.numerics.arrays import Floats, Ints

NAMES = ("auto", "glm")
# The flexible built-in learners see at most this many patients; the targeting step sees all.
_MAX_TRAINING_ROWS = 50_000
# Makes a penalty on the slopes negligible for the arms' own intercepts.
_ARM_SCALE = 10.0
_PENALTIES = np.geomspace(1e-2, 1e6, 17)


def choose_learners(choice: Any, setting: str, classes: int, covariates: bool) -> list[Learner]:
    """Read a setting as learners for a target with this many classes, or 0 for numbers."""
    if isinstance(choice, str):
        if choice not in NAMES:
            raise SettingError(f"{setting}={choice!r} is unknown. {suggestion(choice, NAMES)}")
        if not covariates:
            return [Average()]
        return [MainTerms(FLAT_PRIOR_VARIANCE)] if choice == "glm" else _library(setting)
    if isinstance(choice, Mapping):
        named = [(str(name), estimator) for name, estimator in choice.items()]
    else:
        listed = choice if isinstance(choice, list | tuple) else [choice]
        named = [(type(estimator).__name__, estimator) for estimator in listed]
    if not named:
        raise SettingError(f"{setting}={choice!r} is empty. Give a learner, or 'auto'.")
    for _, estimator in named:
        _check_estimator(estimator, setting, classes)
    return [Scikit(name, estimator) for name, estimator in named] if covariates else [Average()]


def _library(setting: str) -> list[Learner]:
    curves = Ridge("splines", curved=True)
    if setting != "learners":
        # Chances are mostly flat or smooth, and noise in them inflates the weights.
        return [Average(), MainTerms(None), curves]
    return [Average(), MainTerms(None), Ridge("linear by arm", curved=False), curves, Boosting()]


def _check_estimator(estimator: Any, setting: str, classes: int) -> None:
    if isinstance(estimator, type) or not all(
        hasattr(estimator, method) for method in ("fit", "predict", "get_params")
    ):
        raise SettingError(
            f"{setting} holds {estimator!r}, which is not an instance of a scikit-learn "
            "estimator. Give 'auto', 'glm', an estimator such as Ridge(), or a list of them."
        )
    from sklearn.base import is_classifier

    name = type(estimator).__name__
    if hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator) and not classes:
        raise SettingError(f"{setting} holds the classifier {name}. This outcome needs regressors.")
    if setting != "learners" and not hasattr(estimator, "predict_proba"):
        raise SettingError(f"{setting} holds {name}, which has no predict_proba. Use a classifier.")


@dataclass(frozen=True)
class Average:
    """Each arm's mean, or its shares of the classes."""

    name: str = "mean"

    def fit(self, task: Task, rng: np.random.Generator) -> Predictor:
        """Fit to a task whose targets are all known."""
        targets = _targets(task)
        return _Constant(np.array([targets[task.arm == a].mean(axis=0) for a in range(task.arms)]))


@dataclass(frozen=True)
class MainTerms:
    """Least squares or logistic regression; a `variance` of None learns how much to shrink."""

    variance: float | None
    name: str = "main terms"

    def fit(self, task: Task, rng: np.random.Generator) -> Predictor:
        """Fit to a task whose targets are all known."""
        features = _with_arm(task.design, task.arm, task.arms)
        if task.classes:
            logit = fit_logit(features, task.target.astype(np.intp), task.classes, self.variance)
            return _Pooled(logit, task.arms, task.classes)
        if self.variance is None:
            return Ridge(self.name, curved=False, by_arm=False).fit(task, rng)
        centre, mean = features.mean(axis=0), task.target.mean()
        slopes = np.linalg.lstsq(features - centre, task.target - mean)[0]
        columns = task.design.shape[1]
        intercepts = mean - centre @ slopes + np.r_[0, slopes[columns:]]
        coefficients = np.column_stack([intercepts, np.tile(slopes[:columns], (task.arms, 1))])
        return _Lines(coefficients[..., None], [], 0)


@dataclass(frozen=True)
class Ridge:
    """Ridge regression shared by the arms, then one of each arm's residuals."""

    name: str
    curved: bool
    by_arm: bool = True

    def fit(self, task: Task, rng: np.random.Generator) -> Predictor:
        """Fit to a task whose targets are all known."""
        task = _sample(task, _MAX_TRAINING_ROWS, rng)
        knots = _knots(task.design) if self.curved else []
        features, targets = _bend(task.design, knots), _targets(task)
        arms = _ARM_SCALE * (task.arm[:, None] == np.arange(task.arms))
        shared = _ridge(np.hstack([features, arms]), targets)
        coefficients = np.repeat(shared[None, : -task.arms], task.arms, axis=0)
        coefficients[:, 0] += _ARM_SCALE * shared[-task.arms :]
        for position in range(task.arms if self.by_arm and task.arms > 1 else 0):
            own = task.arm == position
            fitted = coefficients[position, 0] + features[own] @ coefficients[position, 1:]
            coefficients[position] += _ridge(features[own], targets[own] - fitted)
        return _Lines(coefficients, knots, task.classes)


@dataclass(frozen=True)
class Boosting:
    """Boosted trees, for numbers or two classes."""

    name: str = "boosting"

    def fit(self, task: Task, rng: np.random.Generator) -> Predictor:
        """Fit to a task whose targets are all known."""
        task = _sample(task, _MAX_TRAINING_ROWS, rng)
        trees = boost(_with_arm(task.design, task.arm, task.arms), task.target, rng)
        return _Pooled(trees, task.arms, task.classes)


@dataclass(frozen=True)
class Scikit:
    """A scikit-learn estimator, given the model columns and indicators of the arms."""

    name: str
    estimator: Any

    def fit(self, task: Task, rng: np.random.Generator) -> Predictor:
        """Fit a clone, seeded wherever the user left it unseeded."""
        if np.ptp(task.target) == 0:
            return Average().fit(task, rng)
        model = seeded_clone(self.estimator, rng)
        target = task.target.astype(np.intp) if hasattr(model, "predict_proba") else task.target
        model.fit(_with_arm(task.design, task.arm, task.arms), target)
        return _Pooled(model, task.arms, task.classes)


@dataclass(frozen=True, eq=False)
class _Constant:
    values: Floats

    def predict(self, design: Floats) -> Floats:
        return np.broadcast_to(self.values, (len(design), *self.values.shape))


@dataclass(frozen=True, eq=False)
class _Lines:
    coefficients: Floats
    knots: list[tuple[int, float]]
    classes: int

    def predict(self, design: Floats) -> Floats:
        values = self.coefficients[:, :1] + _bend(design, self.knots) @ self.coefficients[:, 1:]
        values = values.swapaxes(0, 1)
        if self.classes:
            values = np.maximum(values, 0)
            values /= values.sum(axis=2, keepdims=True)
        return values


@dataclass(frozen=True, eq=False)
class _Pooled:
    model: Any
    arms: int
    classes: int

    def predict(self, design: Floats) -> Floats:
        given = (np.full(len(design), position) for position in range(self.arms))
        values = np.stack([self._one(_with_arm(design, arm, self.arms)) for arm in given], axis=1)
        if not np.isfinite(values).all():
            raise SettingError(
                f"{type(self.model).__name__} predicted a missing or infinite value."
            )
        return values

    def _one(self, features: Floats) -> Floats:
        if isinstance(self.model, Logit):
            return self.model.predict(features)
        if hasattr(self.model, "predict_proba"):
            chances = np.zeros((len(features), self.classes))
            chances[:, self.model.classes_] = self.model.predict_proba(features)
            return chances
        values = np.reshape(self.model.predict(features), (-1, 1))
        return np.hstack([1 - values, values]).clip(0, 1) if self.classes else values


def _ridge(features: Floats, targets: Floats) -> Floats:
    """Return the intercepts and slopes at the penalty that generalised cross-validation prefers.

    That needs only sums of squares, and is many times as quick as leaving each patient out.
    """
    centre, mean = features.mean(axis=0), targets.mean(axis=0)
    features, targets = features - centre, targets - mean
    values, vectors = np.linalg.eigh(features.T @ features)
    values, projected = values.clip(0), vectors.T @ (features.T @ targets)
    inverses = 1 / (values + _PENALTIES[:, None])
    explained = (2 * inverses - values * inverses**2) @ (projected**2).sum(axis=1)
    left = len(features) - 1 - inverses @ values
    # The criterion breaks down as a fit comes close to passing through every patient.
    usable = (left > len(features) / 4) | (_PENALTIES[-1] == _PENALTIES)
    loss = ((targets**2).sum() - explained) / np.maximum(left, 1) ** 2
    slopes = (vectors * inverses[np.where(usable, loss, np.inf).argmin()]) @ projected
    return np.vstack([mean - centre @ slopes, slopes])


def _with_arm(design: Floats, arm: Ints, arms: int) -> Floats:
    """Append an indicator for each arm but the first."""
    return np.hstack([design, arm[:, None] == np.arange(1, arms)]) if arms > 1 else design


def _targets(task: Task) -> Floats:
    column = task.target[:, None]
    return (column == np.arange(task.classes)).astype(float) if task.classes else column


def _sample(task: Task, most: int, rng: np.random.Generator) -> Task:
    """Thin the largest arms until at most `most` patients remain."""
    if len(task.arm) <= most:
        return task
    return task.subset(thin_rows(np.arange(len(task.arm)), task.arm, most, rng))


def _knots(design: Floats) -> list[tuple[int, float]]:
    """Place knots at each column's quartiles, where it has values on both sides."""
    low, *quartiles, high = np.quantile(design, [0, 0.25, 0.5, 0.75, 1], axis=0)
    inner = {(j, float(knot)) for row in quartiles for j, knot in enumerate(row)}
    return sorted((j, knot) for j, knot in inner if low[j] < knot < high[j])


def _bend(design: Floats, knots: list[tuple[int, float]]) -> Floats:
    if not knots:
        return design
    positions, values = zip(*knots, strict=True)
    return np.hstack([design, np.abs(design[:, list(positions)] - np.array(values))])
