"""Nonlinear means and unequal variances, from a cross-validated stack of Bayesian surfaces.

1. Each surface is fitted in five folds, and the held-out errors give the stacking weights.
2. The surfaces with weight are fitted to everyone. The folds' searches for rules form a committee.
3. The residual variance is modelled, and if it varies the surfaces are refitted with weights.
4. All variances are raised if the held-out errors were larger than they imply.
5. Each arm is shifted so that its average is doubly robust.
"""

from dataclasses import dataclass, replace

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.data.stored import stored
from itecausal.inference.folds import cross_fit, deal_folds, thin_rows
from itecausal.numerics.arrays import Bools, Floats, Ints, sums_by
from itecausal.numerics.parallel import run_tasks, seed_from, stream
from itecausal.outcomes.normal.parts import PARTS, Structure, fit_parts
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.balance import balance
from itecausal.outcomes.surfaces.clusters import total_df, with_ratio
from itecausal.outcomes.surfaces.fitted import SurfaceFit, own_posterior
from itecausal.outcomes.surfaces.preparation import Frame, exactness_notes, prepare
from itecausal.outcomes.surfaces.residual_variance import Noise, fit_noise, own_variances
from itecausal.outcomes.surfaces.rules.basis import cut_points
from itecausal.outcomes.surfaces.rules.selection import Choice, select_rules
from itecausal.outcomes.surfaces.shrunken import fit_shrunken
from itecausal.outcomes.surfaces.stack import Stack, stacking_weights
from itecausal.outcomes.surfaces.surface import Sample

FOLDS = 5
LEAST_PATIENTS = 10
# Folds and searches train on at most this many patients; the final surfaces use everyone.
MAX_TRAINING_ROWS = 10_000
# Keys of the random streams.
_DEALING, _SEARCH, _PARTS, _DRAWS = range(4)


@stored("flexible")
@dataclass(frozen=True, eq=False)
class FlexibleFit(SurfaceFit):
    """The posterior, with the names of the surfaces that were given weight."""

    parts: tuple[str, ...]

    def refit_model(self) -> "Flexible":
        """Return a cheaper model for cross-validation, with only those surfaces."""
        return Flexible(self.parts)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each patient's fold, and what each surface expects from the other folds: (n, surfaces)."""

    sample: Sample
    frame: Frame
    fold: Ints
    means: Floats

    def forecasts(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the means and SDs, (2, rows), of the shrunken surface alone and of the stack.

        The weights and the variances come from the other folds too, or the stack would beat
        simpler models merely by having seen the outcomes.
        """
        sample, fold, means = self.sample.take(rows), self.fold[rows], self.means[rows]
        mean, variance = np.empty((2, 2, len(rows)))
        mean[0] = means[:, 0]
        for k in np.unique(fold):
            held, training = fold == k, sample.take(fold != k)
            alone = sums_by(training.arm, (training.y - mean[0, ~held]) ** 2)
            variance[0, held] = (alone / np.bincount(training.arm))[sample.arm[held]]
            stacked = means @ _weights(training, means[~held])
            squares = (training.y - stacked[~held]) ** 2
            noise = fit_noise(training, self.frame, stacked[~held], squares)
            mean[1, held] = stacked[held]
            variance[1, held] = own_variances(noise, sample.take(held), self.frame, stacked[held])
        scale = self.frame.scale
        return self.frame.centres[sample.arm] + scale * mean, scale * np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class _Posterior:
    """A stack, with each patient's mean, that mean's variance, and the residual variance."""

    stack: Stack
    noise: Noise
    mean: Floats
    mean_variance: Floats
    variance: Floats


@dataclass(frozen=True)
class Flexible:
    """A stack of the shrunken surface, index curves, a Gaussian process and tree rules."""

    parts: tuple[str, ...] = tuple(PARTS)
    kind: OutcomeKind | None = "numeric"
    max_fits: int | None = 10

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FlexibleFit:
        """Return the posterior, with at least `draws` draws."""
        return self.fit_and_forecast(data, draws, rng, n_jobs)[0]

    def fit_and_forecast(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> tuple[FlexibleFit, HeldOut]:
        """Return the posterior, and the cross-validated forecasts made on the way."""
        sample, frame, notes = prepare(data, "the flexible model", LEAST_PATIENTS)
        seed = seed_from(rng)
        if sample.cluster is not None:
            sample = fit_shrunken(sample, data.sources)[2]
        fold = deal_folds(sample.arm, FOLDS, stream(seed, _DEALING), sample.cluster)
        structure = Structure([cut_points(column) for column in sample.design.T], [], data.sources)
        names = self.parts if any(map(len, structure.cuts)) else ("linear",)
        forecasts, searches = cross_fit(
            _fit_fold, fold, names, sample, structure, seed, n_jobs=n_jobs
        )
        means, variances = forecasts.swapaxes(0, 1)

        weights = _weights(sample, means)
        kept = tuple(name for name, weight in zip(names, weights, strict=True) if weight)
        structure = replace(structure, searches=searches)
        task = (kept, weights[weights > 0], sample, frame, structure, seed)
        (final,) = run_tasks(_fit_everyone, [task], n_jobs)
        sample = with_ratio(sample, final.stack)
        mean = means @ weights
        variance = (variances + (means - mean[:, None]) ** 2) @ weights
        inflation = _inflation(sample, final, mean, variance)
        fitted = FlexibleFit(
            frame,
            final.stack,
            replace(final.noise, levels=inflation * final.noise.levels),
            balance(sample, final.stack, inflation * final.variance, inflation),
            _residual_df(sample, final),
            draws,
            seed_from(stream(seed, _DRAWS)),
            _describe(kept, final.stack.weights),
            (*notes, *exactness_notes(data, final.variance)),
            kept,
        )
        return fitted, HeldOut(sample, frame, fold, means)


def _search(
    names: tuple[str, ...], sample: Sample, cuts: list[Floats], rng: np.random.Generator
) -> list[Choice]:
    return select_rules(sample, cuts, rng) if {"smooth", "rules"} & set(names) else []


def _fit_fold(
    held: Bools, key: int, names: tuple[str, ...], sample: Sample, structure: Structure, seed: int
) -> tuple[Floats, list[Choice]]:
    """Return the held-out means and their variances, (patients, 2, surfaces), and the rules."""
    rng = stream(seed, _SEARCH, key)
    training = sample.take(thin_rows(np.flatnonzero(~held), sample.arm, MAX_TRAINING_ROWS, rng))
    search = _search(names, training, list(structure.cuts), rng)
    surfaces = fit_parts(names, training, replace(structure, searches=[search]), rng)
    testing = sample.take(held)
    forecasts = [own_posterior(Stack((each,), np.ones(1)), testing) for each in surfaces]
    return np.transpose(forecasts), search


def _weights(sample: Sample, means: Floats) -> Floats:
    """Return the stacking weights, with every arm's errors on its own scale."""
    errors = sample.decorrelate(sample.y - means.T).T
    sizes = [np.abs(errors[sample.arm == arm]).mean(axis=0).min() for arm in range(sample.arms)]
    return stacking_weights(errors / np.maximum(sizes, 0.1 * max(sizes))[sample.arm, None])


def _fit_everyone(
    names: tuple[str, ...],
    weights: Floats,
    sample: Sample,
    frame: Frame,
    structure: Structure,
    seed: int,
) -> _Posterior:
    rng = stream(seed, _SEARCH, FOLDS)
    rows = thin_rows(np.arange(len(sample.y)), sample.arm, 3 * MAX_TRAINING_ROWS, rng)
    search = _search(names, sample.take(rows), list(structure.cuts), rng)
    structure = replace(structure, searches=[search, *structure.searches])

    def fit(sample: Sample) -> _Posterior:
        stack = Stack(tuple(fit_parts(names, sample, structure, stream(seed, _PARTS))), weights)
        mean, variance = own_posterior(stack, sample)
        # The posterior expectation of each squared residual.
        noise = fit_noise(sample, frame, mean, (sample.y - mean) ** 2 + variance)
        return _Posterior(stack, noise, mean, variance, own_variances(noise, sample, frame, mean))

    final = fit(sample)
    counts = np.bincount(sample.arm)
    typical = np.exp(sums_by(sample.arm, np.log(final.variance)) / counts)
    weight = typical[sample.arm] / final.variance
    if np.log(weight).std() > 0.25:
        return fit(replace(sample, weight=weight))
    return final


def _inflation(sample: Sample, final: _Posterior, mean: Floats, mean_variance: Floats) -> float:
    """Return how much larger the held-out errors are than the posterior expects, at least 1."""
    held_out = (sample.y - mean) ** 2 / (
        final.variance + np.maximum(mean_variance, final.mean_variance)
    )
    expected = ((sample.y - final.mean) ** 2 + final.mean_variance) / final.variance
    # The cap keeps one wild extrapolation from widening everybody's interval.
    return max(1.0, float(np.minimum(held_out, 16).mean() / np.minimum(expected, 16).mean()))


def _residual_df(sample: Sample, final: _Posterior) -> Floats:
    # A patient's leverage is the variance of the fitted mean over that of the noise.
    leverage = np.minimum(final.mean_variance / final.variance, 1)
    return total_df(sample, np.maximum(sums_by(sample.arm, 1 - leverage), 3))


def _describe(names: tuple[str, ...], weights: Floats) -> str:
    if len(names) == 1:
        return f"a flexible normal model made of {PARTS[names[0]]}"
    ranked = sorted(zip(weights, names, strict=True), reverse=True)
    shares = [f"{PARTS[name]} ({weight:.0%})" for weight, name in ranked]
    return f"a flexible normal model that stacks {', '.join(shares[:-1])} and {shares[-1]}"
