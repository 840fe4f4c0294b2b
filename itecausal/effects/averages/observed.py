"""The arms' means as they were observed in a group of patients, without an outcome model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from itecausal.data.study import Study
from itecausal.effects.averages.estimates import (
    ArmMeans,
    df_matrix,
    means_and_differences,
)
from itecausal.effects.averages.product_limit import ProductLimit, follow_up
from itecausal.effects.fit import Fit
from itecausal.inference.clustered import regression_variance
from itecausal.inference.scales import possible_means
from itecausal.numerics.arrays import Floats, Ints, sums_by
from itecausal.numerics.rubin import satterthwaite_df


def completed_studies(fit: Fit) -> list[Study]:
    """Return the study once for each imputation of its dropouts' outcomes, or else as it is."""
    study = fit.study
    if fit.imputed is None:
        return [study]
    outcomes = (replace(study.outcome, values=fit.outcome_values(k)) for k in range(fit.imputed.m))
    return [replace(study, outcome=outcome) for outcome in outcomes]


def observed_means(study: Study, rows: Ints) -> ArmMeans:
    """Average the outcomes seen among `rows`; censored times by Kaplan and Meier's method."""
    outcome, rows = study.outcome, rows[study.observed[rows]]
    horizon = outcome.horizon
    if horizon is not None:
        times, events = follow_up(outcome)
        return _by_arm(
            study,
            rows,
            lambda own: ProductLimit.of(times[own], events[own]).restricted_mean(horizon),
        )

    def mean(own: Ints) -> tuple[float, Floats]:
        values = outcome.values[own]
        return values.mean(), values - values.mean()

    return allow_for_rare_events(_by_arm(study, rows, mean), study, rows)


def observed_risks(study: Study, time: float) -> ArmMeans:
    """Estimate each arm's chance of the event by `time`, by Kaplan and Meier's method."""
    times, events = follow_up(study.outcome)
    rows = np.flatnonzero(study.observed)
    risks = _by_arm(study, rows, lambda own: ProductLimit.of(times[own], events[own]).risk(time))
    return _widened(replace(risks, bounds=(0.0, 1.0)), risks.means[0], np.bincount(study.arm[rows]))


def allow_for_rare_events(means: ArmMeans, study: Study, rows: Ints) -> ArmMeans:
    """Widen a risk's variance by what one more patient with and without the event would add.

    This is Agresti and Caffo's (2000) variance. An arm without events would otherwise have none.
    """
    if study.outcome.kind != "binary":
        return means
    rows, arms = rows[study.observed[rows]], len(study.arms)
    sizes = np.maximum(np.bincount(study.arm[rows], minlength=arms), 1)
    events = sums_by(study.arm[rows], study.outcome.values[rows], arms)
    return _widened(means, events / sizes, sizes)


def _widened(means: ArmMeans, risks: Floats, sizes: Ints) -> ArmMeans:
    padded = (risks * sizes + 1) / (sizes + 2)
    added = padded * (1 - padded) / (sizes + 2) - risks * (1 - risks) / sizes
    return replace(means, covariance=means.covariance + np.diag(np.maximum(added, 0)))


def without_lone_arms(means: ArmMeans, study: Study, rows: Ints) -> ArmMeans:
    """Blank an arm's mean if none of `rows` shows it, and its variance if one unit alone does."""
    rows, arms = rows[study.observed[rows]], range(len(study.arms))
    cluster = study.cluster_of(rows)
    units = rows if cluster is None else cluster
    by_arm = [units[study.arm[rows] == arm] for arm in arms]
    lone = np.array([len(own) == 0 or own.min() == own.max() for own in by_arm])
    return replace(
        means,
        means=np.where([len(own) == 0 for own in by_arm], np.nan, means.means),
        covariance=np.where(lone[:, None] | lone, np.nan, means.covariance),
    )


def _by_arm(study: Study, rows: Ints, estimate: Callable[[Ints], tuple[float, Floats]]) -> ArmMeans:
    """Apply `estimate` to each arm's rows; it returns a value and the patients' influence."""
    arm, arms = study.arm[rows], len(study.arms)
    means, residuals = np.zeros(arms), np.zeros(len(rows))
    sizes, weights = np.bincount(arm, minlength=arms), means_and_differences(arms)
    for position in np.flatnonzero(sizes):
        means[position], residuals[arm == position] = estimate(rows[arm == position])
    cluster = study.cluster_of(rows)
    if cluster is None or not len(rows):
        spare = np.maximum(sizes - 1, 1)
        variances = sums_by(arm, residuals**2, arms) / (spare * (spare + 1))
        covariance, df = np.diag(variances), satterthwaite_df(weights**2 * variances, spare)
    else:
        robust = regression_variance(np.eye(arms)[arm], residuals, cluster, weights)
        covariance, df = robust.covariance[:arms, :arms], robust.df
    bounds = possible_means(study.outcome)
    found = ArmMeans(means[None], covariance[None], df_matrix(df, arms), bounds)
    return without_lone_arms(found, study, rows)
