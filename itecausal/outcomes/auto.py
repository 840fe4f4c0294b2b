"""The outcome model that forecasts held-out patients best."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from itecausal.data.outcome import OutcomeKind
from itecausal.errors import DataError
from itecausal.inference.clustered import mean_variance
from itecausal.inference.folds import cross_fit, thin_rows
from itecausal.numerics.arrays import Bools, Floats, Ints, sums_by
from itecausal.numerics.parallel import seed_from, stream
from itecausal.outcomes.chosen import Chosen, chosen
from itecausal.outcomes.normal.flexible import LEAST_PATIENTS, MAX_TRAINING_ROWS, Flexible
from itecausal.outcomes.probit.family import ShrunkenProbit, needs_probit
from itecausal.outcomes.protocol import FittedOutcome, NormalOutcome, TrainingData
from itecausal.outcomes.registry import family_model

_DRAWS = 200
_LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
# Dividing by the normal density gives the tails, where models differ most, an equal say.
_EMPHASIS = np.exp(ndtri(_LEVELS) ** 2 / 2)
# The share of intervals that may reach impossible values before a normal model is unfit.
_TOLERATED_SHARE = 0.2
# With more patients than this on one value, the outcome is plainly not normal.
_MOST_TIES = 0.05
# Residuals with less skewness and excess kurtosis leave a transformation nothing to mend.
_MOST_SKEWNESS, _MOST_KURTOSIS = 0.3, 0.8
# Keys of the random streams.
_FLEXIBLE, _SCORING, _FOLD, _FINAL = range(4)


# The candidates, as `description` names them.
_SHRUNKEN, _STACKED, _PROBIT = "shrinkage", "flexible", "probit"


class Auto:
    """Chooses the mean, and for numbers the family, by cross-validation."""

    kind: OutcomeKind | None = None
    max_fits: int | None = 10

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Chosen:
        """Return the posterior of the chosen model, with at least `draws` draws."""
        bounded = needs_probit(data)
        if not can_compare(data):
            reason = f"as an arm has under {LEAST_PATIENTS} patients, too few to compare models"
            model = family_model("shrinkage", normal=not bounded)
            return chosen("shrinkage", model.fit(data, draws, rng, n_jobs), reason)
        if bounded and is_discrete(data):
            # The flexible probit contains the shrunken one, and weighs the two itself.
            fitted = family_model("flexible", normal=False).fit(data, draws, rng, n_jobs)
            return chosen("flexible", fitted, f"in the probit family, {bounded}")
        return _compare(data, draws, rng, n_jobs, shrunken_too=True)


def can_compare(data: TrainingData) -> bool:
    """Tell whether every arm has enough patients for cross-validation."""
    return bool(np.bincount(data.arm, minlength=len(data.arms)).min() >= LEAST_PATIENTS)


def is_discrete(data: TrainingData) -> bool:
    """Tell whether the outcome is plainly not normal, whatever the covariates predict."""
    ties = np.unique(data.y, return_counts=True)[1].max()
    return data.outcome.kind != "numeric" or bool(ties > max(_MOST_TIES * len(data.y), 2))


def compare_families(
    data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
) -> Chosen:
    """Fit the flexible mean to bounded numbers, in the normal family only if that is better."""
    found = _compare(data, draws, rng, n_jobs, shrunken_too=False)
    reason = "" if isinstance(found, NormalOutcome) else needs_probit(data) or ""
    return replace(found, reason=reason, by_auto=False)


def _compare(
    data: TrainingData,
    draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    shrunken_too: bool,
) -> Chosen:
    """Fit the flexible mean in the better family, or the shrunken normal model if allowed."""
    seed = seed_from(rng)
    flexible, held = Flexible().fit_and_forecast(data, draws, stream(seed, _FLEXIBLE), n_jobs)
    rows = thin_rows(np.arange(len(data.y)), data.arm, MAX_TRAINING_ROWS, stream(seed, _SCORING))
    scored, fold = data.take(rows), np.unique(held.fold[rows], return_inverse=True)[1]
    mean, sd = held.forecasts(rows)
    shrunken, stacked = mean[..., None] + sd[..., None] * ndtri(_LEVELS)
    forecasts = {_SHRUNKEN: shrunken, _STACKED: stacked} if shrunken_too else {_STACKED: stacked}
    bounded = needs_probit(data)
    if bounded or not _look_normal(scored.y - mean[1], scored.arm):
        forecasts[_PROBIT] = cross_fit(_probit_forecast, fold, scored, seed, n_jobs=n_jobs)[0]
    losses = {
        name: quantile_loss(scored.y, each)
        for name, each in forecasts.items()
        if np.isfinite(each).all()
    }
    # The stack contains the shrunken mean, so that choosing it wrongly costs little.
    normal = _better(losses, _SHRUNKEN, _STACKED, 0.5, scored.cluster)
    families = (_PROBIT, normal) if bounded else (normal, _PROBIT)
    # A few extreme outcomes can make the probit seem better, though it cannot reach their means.
    best = _better(losses, *families, 1.0 if bounded else 2.0, scored.cluster)
    name = "shrinkage" if best == _SHRUNKEN else "flexible"
    fitted: FittedOutcome = flexible
    if best != _STACKED:
        model = family_model(name, normal=best != _PROBIT)
        fitted = model.fit(data, draws, stream(seed, _FINAL), n_jobs)
    advice = _range_notes(data, forecasts[best]) if best != _PROBIT else ()
    return chosen(name, fitted, _scoreboard(losses), advice)


def quantile_loss(y: Floats, quantiles: Floats) -> Floats:
    """Return each patient's weighted pinball loss.

    It is a proper score that, unlike a density, compares discrete forecasts with continuous ones.
    """
    errors = y[:, None] - quantiles
    return np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors) @ _EMPHASIS


def _better(
    losses: dict[str, Floats],
    usual: str,
    other: str,
    errors: float,
    cluster: Ints | None,
) -> str:
    """Return the `other` model if it beats the `usual` one by so many standard `errors`."""
    if usual not in losses or other not in losses:
        return usual if usual in losses else other
    gain = losses[usual] - losses[other]
    return other if gain.mean() > errors * mean_variance(gain[:, None], cluster).se[0] else usual


def _range_notes(data: TrainingData, quantiles: Floats) -> tuple[str, ...]:
    """Warn if a normal model's intervals for an outcome that is never negative often are."""
    share = float((quantiles[:, 0] < 0).mean())
    if data.y.min() < 0 or share <= _TOLERATED_SHARE:
        return ()
    return (
        f"The outcome {data.outcome.label!r} is never negative. A normal model forecast it best "
        f"but knows no bounds: {share:.0%} of its 95% intervals reach below zero, so imputed "
        "outcomes can be impossible. Compare with the default outcome model.",
    )


def _look_normal(residuals: Floats, arm: Ints) -> bool:
    scores = residuals / np.sqrt(sums_by(arm, residuals**2) / np.bincount(arm) + 1e-300)[arm]
    skewness, kurtosis = np.mean(scores**3), np.mean(scores**4) - 3
    return bool(abs(skewness) < _MOST_SKEWNESS and abs(kurtosis) < _MOST_KURTOSIS)


def _probit_forecast(held: Bools, key: int, data: TrainingData, seed: int) -> tuple[Floats, None]:
    """Return the shrunken probit's held-out quantiles, or NaN if it cannot be fitted."""
    design, arm = data.design[held], data.arm[held]
    quantiles = np.full((len(arm), len(_LEVELS)), np.nan)
    try:
        fitted = ShrunkenProbit().fit(data.take(~held), _DRAWS, stream(seed, _FOLD, key), 1)
    except DataError:
        return quantiles, None
    scores = stream(seed, _SCORING, key).permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
    for position in np.unique(arm):
        own, unseen = arm == position, np.full((arm == position).sum(), -1)
        margin = fitted.margins(design[own, None], np.arange(_DRAWS), unseen)[position]
        quantiles[own] = np.quantile(margin.quantile(scores), _LEVELS, axis=1, method="hazen").T
    return quantiles, None


def _scoreboard(losses: dict[str, Floats]) -> str:
    means = {name: float(loss.mean()) for name, loss in losses.items()}
    least = min(means.values()) or 1.0
    listed = ", ".join(
        f"{name} {means[name] / least:.2f}" for name in sorted(means, key=means.__getitem__)
    )
    return f"by cross-validation (relative loss: {listed}; near-ties go to the simpler model)"
