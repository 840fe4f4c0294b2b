"""Censored times as outcomes that can be averaged.

Each capped time is weighted by the inverse chance of staying uncensored, and augmented with the
Kaplan-Meier expectation of the time still to come. Given arm and covariates, the result has the
mean of the true capped time. When the covariates do not predict censoring, an arm's average is
exactly its Kaplan-Meier restricted mean.
"""

import numpy as np

from itecausal.data.study import Study
from itecausal.inference.cox import RiskSets
from itecausal.inference.propensity import slope_variance
from itecausal.numerics.arrays import Bools, Floats, Ints

_MAX_WEIGHT = 50.0
_MAX_LOG_RISK = 4.0
# Sums over time are interpolated between this many risks, which avoids a patients-by-times array.
_RISK_NODES = 65


def uncensored_outcome(study: Study, rows: Ints, design: Floats) -> tuple[Floats, list[str]]:
    """Return the outcomes of `rows` with any censoring weighted out, and what to warn of."""
    values, censored = study.outcome.values[rows], study.outcome.censored[rows]
    notes = []
    for position, label in enumerate(study.arms.labels):
        own = (study.arm[rows] == position) & ~np.isnan(values)
        if not censored[own].any():
            continue
        risk = censoring_risk(values[own], censored[own], design[own])
        values[own], weights = weigh_times(values[own], censored[own], risk)
        if weights.max() >= _MAX_WEIGHT:
            notes.append(
                f"In arm {label!r} some patients had less than a {1 / _MAX_WEIGHT:.0%} chance of "
                f"being followed to horizon={study.outcome.horizon:g}, so the result leans on "
                "very few of them. Choose an earlier horizon."
            )
    return values, notes


def weigh_times(times: Floats, censored: Bools, log_risk: Floats) -> tuple[Floats, Floats]:
    """Return one arm's transformed times, and the weight that each would have at the horizon."""
    steps, lost = np.unique(times[censored], return_counts=True)
    passed = _steps_passed(steps, times, censored)
    at_risk = _beyond(np.bincount(passed))
    mean_risk = _beyond(np.bincount(passed, np.exp(log_risk))) / at_risk
    hazard = np.r_[0, np.cumsum(-np.log1p(-lost / at_risk) / mean_risk)]
    expected = np.r_[0, _mean_given_survival(times, censored, steps)]
    surprise = np.where(censored, 0, times - expected[passed])

    def weights(log_risk: Floats, hazard: Floats) -> Floats:
        return np.exp(np.minimum(np.exp(log_risk) * hazard, np.log(_MAX_WEIGHT) + 1e-9))

    transformed = weights(log_risk, hazard[passed]) * surprise
    nodes = np.unique(np.linspace(log_risk.min(), log_risk.max(), _RISK_NODES))
    on_grid = np.interp(log_risk, nodes, np.arange(len(nodes)))
    for position, node in enumerate(nodes):
        accrued = np.r_[0, np.cumsum(weights(node, hazard[:-1]) * np.diff(expected))]
        near = np.flatnonzero(np.abs(on_grid - position) < 1)
        transformed[near] += (1 - np.abs(on_grid[near] - position)) * accrued[passed[near]]
    return transformed, weights(log_risk, hazard[-1])


def censoring_risk(times: Floats, censored: Bools, design: Floats) -> Floats:
    """Return log relative hazards of censoring, from a Cox model shrunk by a learned amount."""
    sets = RiskSets.of(_steps_passed(np.unique(times[censored]), times, censored), censored)
    centred = design - design.mean(axis=0)
    variance = slope_variance(*sets.derivatives(centred, np.zeros(len(times))))
    if variance == 0:
        return np.zeros(len(times))
    return np.clip(centred @ sets.fit(centred, 1 / variance), -_MAX_LOG_RISK, _MAX_LOG_RISK)


def _steps_passed(steps: Floats, times: Floats, censored: Bools) -> Ints:
    """Count the censoring times that a patient was at risk at; an event precedes a tied one."""
    return np.searchsorted(steps, times) + censored


def _beyond(totals: Floats | Ints) -> np.ndarray:
    """Sum totals by steps passed into totals at risk at each step."""
    return np.cumsum(totals[::-1])[::-1][1:]


def _mean_given_survival(times: Floats, censored: Bools, steps: Floats) -> Floats:
    """Return the Kaplan-Meier mean of the times that exceed each step."""
    ends, ended = np.unique(times[~censored], return_counts=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), ends)
    mass = -np.diff(np.r_[1, np.cumprod(1 - ended / at_risk)])
    later = np.searchsorted(ends, steps, side="right")
    return (np.cumsum((mass * ends)[::-1]) / np.cumsum(mass[::-1]))[::-1][later]
