"""The outcome model that forecasts held-out patients best."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from itecausal.data.outcome import OutcomeKind
from itecausal.data.stored import stored
from itecausal.errors import DataError
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import run_tasks, seed_from, stream
from itecausal.outcomes.flexible import FOLDS, LEAST_PATIENTS, MAX_TRAINING_ROWS, Flexible
from itecausal.outcomes.protocol import (
    ChosenOutcome,
    FittedOutcome,
    Margin,
    NormalMoments,
    NormalOutcome,
    OutcomeModel,
    TrainingData,
)
from itecausal.outcomes.registry import default_model, resolve_model
from itecausal.outcomes.surfaces.preparation import thinned

_DRAWS = 200
_LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
# Dividing by the normal density gives the tails, where models differ most, an equal say.
_EMPHASIS = np.exp(ndtri(_LEVELS) ** 2 / 2)
# The share of intervals that may reach impossible values before a normal model is unfit.
_TOLERATED_SHARE = 0.2
# Keys of the random streams.
_FLEXIBLE, _SCORING, _FOLD, _FINAL = range(4)


@stored("auto")
@dataclass(frozen=True, eq=False)
class Chosen:
    """The fit of the model called `name`, with the reason for choosing it and any `advice`."""

    name: str
    fitted: FittedOutcome
    reason: str
    advice: tuple[str, ...] = ()

    @property
    def n_draws(self) -> int:
        """How many posterior draws it holds."""
        return self.fitted.n_draws

    @property
    def description(self) -> str:
        """What was chosen, and why."""
        return f"{self.fitted.description}; auto chose {self.name!r} {self.reason}"

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be warned about."""
        return (*self.fitted.notes, *self.advice)

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the numbered draws."""
        return self.fitted.margins(design, draws, rows)

    def refit_model(self) -> OutcomeModel:
        """Return the chosen model, so that other imputations and folds need not choose again."""
        if isinstance(self.fitted, ChosenOutcome):
            return self.fitted.refit_model()
        return resolve_model(self.name)


@stored("auto.normal")
@dataclass(frozen=True, eq=False)
class ChosenNormal(Chosen):
    """A choice that is a `NormalOutcome`."""

    fitted: NormalOutcome

    @property
    def df(self) -> Floats:
        """Each arm's degrees of freedom for the residual SD."""
        return self.fitted.df

    def moments(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior for each row."""
        return self.fitted.moments(design, rows)

    def average(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior of the arms' means averaged over the rows."""
        return self.fitted.average(design, rows)


class Auto:
    """Chooses among shrinkage, linear, transformed and flexible, or follows the outcome's kind."""

    kind: OutcomeKind | None = None
    max_fits: int | None = 10

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Chosen:
        """Return the posterior of the chosen model, with at least `draws` draws."""
        if data.outcome.kind != "numeric":
            name = default_model(data.outcome.kind)
            fitted = resolve_model(name).fit(data, draws, rng, n_jobs)
            return _chosen(name, fitted, "from the kind of outcome")
        if np.bincount(data.arm, minlength=len(data.arms)).min() < LEAST_PATIENTS:
            reason = f"as an arm has under {LEAST_PATIENTS} patients, too few to compare models"
            fitted = resolve_model("shrinkage").fit(data, draws, rng, n_jobs)
            return _chosen("shrinkage", fitted, reason)

        seed = seed_from(rng)
        flexible, held = Flexible().fit_and_forecast(data, draws, stream(seed, _FLEXIBLE), n_jobs)
        rows = thinned(np.arange(len(data.y)), data.arm, MAX_TRAINING_ROWS, stream(seed, _SCORING))
        forecasts = _cross_validate(_subset(data, rows), held.fold[rows], seed, n_jobs)
        mean, sd = held.forecasts(rows)
        forecasts["flexible"] = mean[:, None] + sd[:, None] * ndtri(_LEVELS)
        losses = {name: quantile_loss(data.y[rows], each) for name, each in forecasts.items()}
        name = choose(losses, _preference(data.y, forecasts))
        fitted = flexible
        if name != "flexible":
            fitted = resolve_model(name).fit(data, draws, stream(seed, _FINAL), n_jobs)
        advice = () if name == "transformed" else _range_notes(data, name, forecasts[name])
        return _chosen(name, fitted, _scoreboard(losses), advice)


def quantile_loss(y: Floats, quantiles: Floats) -> Floats:
    """Return each patient's weighted pinball loss.

    It is a proper score that, unlike a density, compares discrete forecasts with continuous ones.
    """
    errors = y[:, None] - quantiles
    return np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors) @ _EMPHASIS


def choose(losses: dict[str, Floats], preference: list[str]) -> str:
    """Go through the models in order; a later one must be better by a standard error."""
    best, *others = (name for name in preference if name in losses)
    for name in others:
        gain = losses[best] - losses[name]
        if gain.mean() > gain.std(ddof=1) / np.sqrt(len(gain)):
            best = name
    return best


def _preference(y: Floats, forecasts: dict[str, Floats]) -> list[str]:
    """Put the simplest first, unless its intervals often reach impossible values."""
    if _share_impossible(y, forecasts.get("shrinkage", forecasts["flexible"])) > _TOLERATED_SHARE:
        return ["transformed", "shrinkage", "linear", "flexible"]
    return ["shrinkage", "linear", "transformed", "flexible"]


def _share_impossible(y: Floats, quantiles: Floats) -> float:
    """Return the share of intervals that pass an apparent limit: zero, or an end with many ties."""
    piled = max(0.05, 2 / len(y))
    floor = y.min() if (y == y.min()).mean() > piled else 0 if y.min() >= 0 else -np.inf
    ceiling = y.max() if (y == y.max()).mean() > piled else np.inf
    return float(((quantiles[:, 0] < floor) | (quantiles[:, -1] > ceiling)).mean())


def _range_notes(data: TrainingData, name: str, quantiles: Floats) -> tuple[str, ...]:
    share = _share_impossible(data.y, quantiles)
    if share <= _TOLERATED_SHARE:
        return ()
    return (
        f"The outcome {data.outcome.label!r} seems to be bounded (it runs from {data.y.min():g} to "
        f"{data.y.max():g}). The outcome model {name!r} forecast it best but knows no bounds: "
        f"{share:.0%} of its 95% intervals pass one, so imputed outcomes can be impossible. "
        "Compare with the outcome model 'transformed'.",
    )


def _cross_validate(
    data: TrainingData, fold: Ints, seed: int, n_jobs: int | None
) -> dict[str, Floats]:
    """Return held-out quantiles from each of the simpler models that can be fitted."""
    names = ["shrinkage", "linear", "transformed"]
    tasks = [(name, data, fold == k, seed, k) for name in names for k in range(FOLDS)]
    results = iter(run_tasks(_forecast, tasks, n_jobs))
    order = np.argsort(fold, kind="stable")
    forecasts = {}
    for name in names:
        parts = [part for _, part in zip(range(FOLDS), results, strict=False) if part is not None]
        if len(parts) == FOLDS:
            forecasts[name] = np.empty((len(fold), len(_LEVELS)))
            forecasts[name][order] = np.vstack(parts)
    return forecasts


def _forecast(name: str, data: TrainingData, held: Ints, seed: int, key: int) -> Floats | None:
    try:
        fitted = resolve_model(name).fit(_subset(data, ~held), _DRAWS, stream(seed, _FOLD, key), 1)
    except DataError:
        # Linear needs more patients than columns, for one.
        return None
    design, arm = data.design[held], data.arm[held]
    scores = stream(seed, _SCORING, key).permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
    quantiles = np.empty((len(arm), len(_LEVELS)))
    for position in np.unique(arm):
        own, unseen = arm == position, np.full((arm == position).sum(), -1)
        if isinstance(fitted, NormalOutcome):
            moments = fitted.moments(design[own], unseen)
            sd = np.sqrt(moments.cov[:, position, position] + moments.scale[:, position] ** 2)
            quantiles[own] = moments.mean[:, position, None] + sd[:, None] * ndtri(_LEVELS)
        else:
            margin = fitted.margins(design[own, None], np.arange(_DRAWS), unseen)[position]
            quantiles[own] = np.quantile(margin.quantile(scores), _LEVELS, axis=1, method="hazen").T
    return quantiles


def _subset(data: TrainingData, rows: Ints) -> TrainingData:
    design, arm = data.design[rows], data.arm[rows]
    return replace(data, design=design, arm=arm, y=data.y[rows], censored=data.censored[rows])


def _scoreboard(losses: dict[str, Floats]) -> str:
    means = {name: float(loss.mean()) for name, loss in losses.items()}
    least = min(means.values()) or 1.0
    listed = ", ".join(
        f"{name} {means[name] / least:.2f}" for name in sorted(means, key=means.__getitem__)
    )
    return f"by cross-validation (relative loss: {listed}; near-ties go to the simpler model)"


def _chosen(name: str, fitted: FittedOutcome, reason: str, advice: tuple[str, ...] = ()) -> Chosen:
    if isinstance(fitted, NormalOutcome):
        return ChosenNormal(name, fitted, reason, advice)
    return Chosen(name, fitted, reason, advice)
