"""What to expect for patients with given covariates: effects, outcomes and survival."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from itecausal.effects.averages.time_to_event import read_times, require_times
from itecausal.effects.coupling.choose import batch_size, couple
from itecausal.effects.coupling.distributions import Effect, Sampled
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.tables import Contrasts, arm_table, contrast_table, interval_ends
from itecausal.numerics.arrays import Floats

_CATE = ("mean", "sd", "lower", "upper")
_EXPECTED = ("mean", "lower", "upper")


def conditional_effects(patients: Patients, contrasts: Contrasts, level: float) -> pd.DataFrame:
    """Summarise the average effect among patients with each patient's covariates."""
    work = partial(_summarise_cate, contrasts, interval_ends(level))
    values = patients.collect(work, (len(contrasts), len(_CATE)), batch_size(patients.fit))
    return contrast_table(patients.index, patients.fit.study.arms, contrasts, _CATE, values)


def conditional_outcomes(patients: Patients, level: float) -> pd.DataFrame:
    """Summarise each patient's expected outcome under each arm."""
    arms = patients.fit.study.arms
    values = _at_baseline(patients, partial(_summarise_expected, interval_ends(level)), len(arms))
    return arm_table(patients.index, arms, range(len(arms)), _EXPECTED, values)


def conditional_survival(patients: Patients, times: Any, level: float) -> pd.DataFrame:
    """Summarise each patient's chance of being event-free at each time, under each arm."""
    arms = patients.fit.study.arms
    horizon = require_times(patients.fit.study.outcome, "survival()", "expected()")
    times = read_times(times, horizon, "the model's horizon. Fit again with a later horizon=")
    work = partial(_summarise_survival, times, interval_ends(level))
    values = _at_baseline(patients, work, len(arms) * len(times))
    positions = np.repeat(np.arange(len(arms)), len(times))
    table = arm_table(patients.index, arms, positions, _EXPECTED, values)
    table.insert(1, "time", np.tile(times, len(arms) * len(patients)))
    return table


def _at_baseline(patients: Patients, work: Callable[[PatientBatch], Floats], count: int) -> Floats:
    """Collect summaries for which missing covariates are drawn without the patient's outcome."""
    values = np.empty((count, len(_EXPECTED), len(patients)))
    as_new = replace(patients, in_study=False)
    for own, chosen in ((patients, ~patients.incomplete), (as_new, patients.incomplete)):
        if chosen.any():
            part = own.take(np.flatnonzero(chosen))
            values[..., chosen] = part.collect(work, values.shape[:2], batch_size(patients.fit))
    return values


def _summarise_cate(contrasts: Contrasts, ends: tuple[float, float], batch: PatientBatch) -> Floats:
    coupling = couple(batch)
    effects = [coupling.cate(*contrast) for contrast in contrasts]
    return np.array([[e.mean, np.sqrt(e.variance), *e.quantiles(ends)] for e in effects])


def _summarise_expected(ends: tuple[float, float], batch: PatientBatch) -> Floats:
    coupling = couple(batch)
    return _summaries([coupling.expected(arm) for arm in range(len(batch.fit.study.arms))], ends)


def _summarise_survival(times: Floats, ends: tuple[float, float], batch: PatientBatch) -> Floats:
    outcomes, horizon = (
        PotentialOutcomes(batch, batch.fit.summary_draws),
        batch.fit.study.outcome.horizon,
    )
    rows = []
    for margin in outcomes.margins:
        for time in times:
            before, up_to = margin.scores(np.full((1, 1), time))
            # Those who outlast the horizon are recorded at it.
            chances = np.broadcast_to(ndtr(-(before if time == horizon else up_to)), outcomes.shape)
            rows.append(_summaries([Sampled(chances)], ends))
    return np.concatenate(rows)


def _summaries(posteriors: Sequence[Effect], ends: tuple[float, float]) -> Floats:
    rows = []
    for posterior in posteriors:
        mean, (lower, upper) = posterior.mean, posterior.quantiles(ends)
        # A few large draws can carry the mean of a tiny risk past its upper quantile.
        rows.append([mean, np.minimum(lower, mean), np.maximum(upper, mean)])
    return np.array(rows)
