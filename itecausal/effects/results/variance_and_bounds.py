"""How effects vary between patients: the parts of their variance, and bounds on who is helped.

What needs every parameter draw for every patient is worked out on a fixed random subset when
there are very many patients.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from itecausal.effects.coupling.choose import SIMULATED_ROWS, batch_size, couple
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.coupling.simulated import ScoreCoupling
from itecausal.effects.coupling.simulation_points import normal_chance
from itecausal.effects.fit import PROBING
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.rho import Rho
from itecausal.effects.tables import Contrasts
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import stream

PROBE_ROWS = 2_500
_BOUND_DRAWS, _MANY_PATIENTS = 40, 1_000
# Any grid gives valid bounds; a finer one would narrow them by less than 0.01.
_BOUND_SCORES = np.linspace(-3.2, 3.2, 17)[:, None, None]
_BINARY_SCORES = np.array([-40.0, 40.0])[:, None, None]


def probe(patients: Patients, most: int = PROBE_ROWS) -> Patients:
    """Return all the patients, or `most` of them at random."""
    if len(patients) <= most:
        return patients
    chosen = stream(patients.fit.seed, PROBING).choice(len(patients), most, replace=False)
    return patients.take(np.sort(chosen))


def systematic_variance(patients: Patients, contrasts: Contrasts) -> Floats:
    """Return the posterior mean of the variance of conditional average effects, by contrast."""
    subset = probe(patients)
    # Simulated moments come from the very draws that the totals need.
    together = subset is patients and not patients.fit.normal
    work = partial(_cate_moments, contrasts, together)
    moments, totals = zip(
        *(own for _, own in patients.map(work, batch_size(patients.fit))), strict=True
    )
    means, variances = np.concatenate(moments, axis=-1)
    if not together:
        totals = tuple(
            own for _, own in subset.map(partial(_cate_totals, contrasts), SIMULATED_ROWS)
        )
    # Uncertainty about the overall average moves all patients alike, so it is no difference.
    common = (np.sum(totals, axis=0) / len(subset)).var(axis=1)
    if len(patients) == 1 or not patients.fit.study.columns:
        return np.zeros(len(contrasts))
    return means.var(axis=1) + np.maximum(variances.mean(axis=1) - common, 0)


def idiosyncratic_variance(patients: Patients, grid: Sequence[Rho], contrasts: Contrasts) -> Floats:
    """Return the variance of effects among like patients, of shape (grid, contrasts)."""
    shape, size = (len(grid), len(contrasts)), batch_size(patients.fit, *grid)
    variances = [
        group.collect(partial(_residual_variances, grid, contrasts, draws), shape, size)
        for group, draws in _share_draws(probe(patients), patients.fit.summary_draws, 4)
    ]
    return np.concatenate(variances, axis=-1).mean(axis=-1)


def makarov_bounds(
    patients: Patients, contrasts: Contrasts, sign: int, margin: float, level: float
) -> Floats:
    """Bound the share helped under any dependence given covariates.

    Returns (4, contrasts): the lower and the upper bound, and their outer limits at `level`.
    """
    subset = probe(patients)
    better_first = [(a, b) if sign > 0 else (b, a) for a, b in contrasts]
    bounds = [
        group.collect(
            partial(_patient_bounds, better_first, margin, draws),
            (2, len(contrasts), len(draws)),
            SIMULATED_ROWS,
        )
        for group, draws in _share_draws(subset, np.arange(_BOUND_DRAWS), 2)
    ]
    by_patient = np.concatenate([own.mean(axis=-2) for own in bounds], axis=-1)
    variance = np.mean([own.mean(axis=-1).var(axis=-1, ddof=1) for own in bounds], axis=0)
    variance += by_patient.var(axis=-1) * (1 / len(subset) - 1 / len(patients))
    estimate = by_patient.mean(axis=-1)
    outward = np.array([[-1], [1]]) * ndtri((1 + level) / 2) * np.sqrt(variance)
    return np.clip(np.vstack([estimate, estimate + outward]), 0, 1)


def _share_draws(patients: Patients, draws: Ints, groups: int) -> list[tuple[Patients, Ints]]:
    """Give each of several groups a part of the draws, if an average over all is no worse for it.

    Only outcomes that are simulated gain by that.
    """
    fit = patients.fit
    simulated = fit.lean and not fit.normal and fit.study.outcome.kind != "binary"
    if not simulated or len(patients) < _MANY_PATIENTS:
        return [(patients, draws)]
    group = stream(fit.seed, PROBING, 3).permutation(len(patients)) % groups
    parts = enumerate(np.array_split(draws, groups))
    return [(patients.take(np.flatnonzero(group == number)), own) for number, own in parts]


def _cate_moments(
    contrasts: Contrasts, with_totals: bool, batch: PatientBatch
) -> tuple[Floats, Floats | None]:
    coupling = couple(batch)
    moments = np.stack([coupling.cate_moments(*contrast) for contrast in contrasts], axis=1)
    if with_totals and isinstance(coupling, ScoreCoupling):
        return moments, _totals(contrasts, coupling.outcomes)
    return moments, None


def _cate_totals(contrasts: Contrasts, batch: PatientBatch) -> Floats:
    return _totals(contrasts, PotentialOutcomes(batch, batch.fit.summary_draws))


def _totals(contrasts: Contrasts, outcomes: PotentialOutcomes) -> Floats:
    totals = outcomes.means.sum(axis=1)
    return np.array([totals[arm] - totals[versus] for arm, versus in contrasts])


def _residual_variances(
    grid: Sequence[Rho], contrasts: Contrasts, draws: Ints, batch: PatientBatch
) -> Floats:
    every = len(draws) == len(batch.fit.summary_draws)
    coupling = couple(batch) if every else ScoreCoupling(batch, draws=draws)
    return np.array([[coupling.residual_variance(rho, *c) for c in contrasts] for rho in grid])


def _patient_bounds(
    contrasts: Contrasts, margin: float, draws: Ints, batch: PatientBatch
) -> Floats:
    """Bound P(A > B + margin), for every y, by P(B <= y) - P(A <= y + margin) from below.

    From above it is bounded by P(B < y) + P(A > y + margin).
    """
    margins = PotentialOutcomes(batch, draws).margins
    binary = batch.fit.lean and batch.fit.study.outcome.kind == "binary"
    scores, bounds = _BINARY_SCORES if binary else _BOUND_SCORES, []
    chance = normal_chance if batch.fit.lean and not batch.fit.normal else ndtr
    for arm, versus in contrasts:
        first, second = margins[arm], margins[versus]
        # The extremes lie at atoms if there are any, and each arm's quantiles find its own.
        of_first, of_second = first.quantile(scores), second.quantile(scores)
        under, up_to = second.scores(np.concatenate([of_second, of_first - margin]))
        first_up_to = chance(first.scores(np.concatenate([of_second + margin, of_first]))[1])
        lower = (chance(up_to) - first_up_to).max(axis=0)
        upper = 1 + (chance(under) - first_up_to).min(axis=0)
        bounds.append(np.clip([lower.T, upper.T], 0, 1))
    return np.swapaxes(bounds, 0, 1)
