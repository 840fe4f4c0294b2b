"""One pass over the assigned patients, which averages the outcome model within groups of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.averages.levels import Levels, covariate_levels
from itecausal.effects.cache import once_per_fit
from itecausal.effects.fit import Fit, completed_design
from itecausal.inference.clustered import mean_variance
from itecausal.numerics.arrays import Floats, Ints, chunks, sums_by, take_rows
from itecausal.numerics.parallel import run_tasks, stream
from itecausal.outcomes.protocol import FittedOutcome

# Apart from the keys of the fit's own random streams.
_STREAM = 200
# An average over a thousand patients is nearly as certain as one over all. So a large study is
# dealt into blocks, each of which takes its own share of the parameter draws.
_BLOCK_ROWS, _BLOCK_DRAWS = 1_000, 48
# A group with fewer patients than this in a block is given all the draws.
_LEAST_PER_BLOCK = 50


@dataclass(frozen=True, eq=False)
class GroupAverages:
    """The model's averages in m imputations, for everyone (group 0) and then for each level.

    Attributes
    ----------
    means : (m, groups, arms)
    parameters : (m, groups, arms, arms)
        Their covariance from the model's parameters.
    df : (arms,)
        The degrees of freedom of those variances in group 0.
    sampling : (m, arms, arms)
        The covariance of group 0 from the sampling of covariates.
    expected : (patients, arms)
        Each patient's expected outcomes in the first imputation.
    """

    levels: list[Levels]
    means: Floats
    parameters: Floats
    df: Floats
    sampling: Floats
    expected: Floats


@once_per_fit
def average_by_level(fit: Fit, n_jobs: int | None) -> GroupAverages:
    """Average over everyone, and over each level of each covariate."""
    return _average(fit, covariate_levels(fit.study, assigned_rows(fit)), n_jobs)


def average_over_everyone(fit: Fit, n_jobs: int | None) -> GroupAverages:
    """Return averages that include group 0; a normal model needs no draws for that one."""
    return _average(fit, [], n_jobs) if fit.normal else average_by_level(fit, n_jobs)


def assigned_rows(fit: Fit) -> Ints:
    """Return the rows of the patients who have an arm."""
    return np.flatnonzero(fit.study.arm != NO_ARM)


def sampling_covariance(expected: Floats, cluster: Ints | None) -> Floats:
    """Return how the mean of (patients, arms) predictions varies from sample to sample."""
    if len(expected) < 2:
        return np.zeros((expected.shape[1],) * 2)
    return mean_variance(expected, cluster).covariance


def _average(fit: Fit, levels: list[Levels], n_jobs: int | None) -> GroupAverages:
    rows, count = assigned_rows(fit), len(fit.outcomes)
    if count == 1 and fit.study.incomplete[rows].any():
        count = fit.covariates.m
    tasks = [(fit, k, rows, levels) for k in range(count)]
    means, parameters, df, sampling, expected = zip(
        *run_tasks(_one_imputation, tasks, n_jobs), strict=True
    )
    return GroupAverages(
        levels,
        np.array(means),
        np.array(parameters),
        np.mean(df, axis=0),
        np.array(sampling),
        expected[0],
    )


def _one_imputation(fit: Fit, k: int, rows: Ints, levels: list[Levels]) -> tuple[Floats, ...]:
    design = completed_design(fit.study, fit.covariates, k, rows)
    outcome, training = fit.outcomes[k % len(fit.outcomes)], fit.training_rows[rows]
    groups, arms = [Levels((None,), np.zeros(len(rows), np.int16)), *levels], len(fit.study.arms)
    expected, parameters = np.empty((len(rows), arms)), np.empty((1, arms, arms))
    df = np.full(arms, len(rows) - 1.0)
    if levels or not fit.normal:
        expected, parameters = _over_draws(fit, outcome, design, training, groups)
    if fit.normal:
        normal = fit.normal[k % len(fit.normal)]
        for part in chunks(len(rows), design.shape[1]):
            expected[part] = normal.expected(design[part], training[part])
        average = normal.average(design, training)
        parameters[0], df = average.cov[0], normal.df if average.df is None else average.df
    means = np.hstack(
        [
            [sums_by(own.codes.astype(np.intp), arm) / own.sizes for arm in expected.T]
            for own in groups
        ]
    )
    sampling = sampling_covariance(expected, fit.study.cluster_of(rows))
    return means.T, parameters, df, sampling, expected if k == 0 else np.empty((0, arms))


def _over_draws(
    fit: Fit, outcome: FittedOutcome, design: Floats, training: Ints, groups: list[Levels]
) -> tuple[Floats, Floats]:
    """Return the patients' expected outcomes, and the covariance of each group's average."""
    sizes, arms = np.concatenate([own.sizes for own in groups]), len(fit.study.arms)
    starts = np.cumsum([0, *(len(own.labels) for own in groups[:-1])])
    expected, covariance = np.zeros((len(design), arms)), np.zeros((len(sizes), arms, arms))
    for members, weights, draws in _blocks(fit, outcome, groups):
        totals, counts = np.zeros((len(sizes), arms, len(draws))), np.zeros(len(sizes))
        for part in chunks(len(members), max(len(draws), len(sizes), design.shape[1])):
            own = members[part]
            belongs = np.zeros((len(sizes), len(own)))
            for start, levels in zip(starts, groups, strict=True):
                belongs[start + levels.codes[own], np.arange(len(own))] = weights[part]
            margins = outcome.margins(take_rows(design, own)[:, None], draws, training[own])
            for arm, margin in enumerate(margins):
                values = margin.mean()
                expected[own, arm] += weights[part] * values.mean(axis=1)
                totals[:, arm] += belongs @ values
            counts += belongs.sum(axis=1)
        totals -= totals.mean(axis=2, keepdims=True)
        divisor = np.maximum(counts, 1e-9) * sizes * (len(draws) - 1)
        covariance += totals @ totals.swapaxes(1, 2) / divisor[:, None, None]
    return expected, covariance


def _blocks(
    fit: Fit, outcome: FittedOutcome, groups: list[Levels]
) -> Iterator[tuple[Ints, Floats, Ints]]:
    """Yield each block's patients, their weights, which add up to 1 over blocks, and its draws."""
    patients = len(groups[0].codes)
    draws = np.arange(min(outcome.n_draws, -(-len(fit.summary_draws) // len(fit.outcomes))))
    count = max(1, min(patients // _BLOCK_ROWS, len(draws) // _BLOCK_DRAWS))
    block = stream(fit.seed, _STREAM).permutation(patients) % count
    rare = np.zeros(patients, dtype=bool)
    for levels in groups:
        rare |= (levels.sizes < _LEAST_PER_BLOCK * count)[levels.codes]
    for number, own in enumerate(np.array_split(draws, count)):
        members = np.flatnonzero(rare | (block == number))
        yield members, np.where(rare[members], 1 / count, 1.0), own
