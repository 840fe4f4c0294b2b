"""What moves a patient's expected effect away from the average: Shapley values.

A path starts at a synthetic background patient, and changes the covariates to the patient's own
one at a time. A covariate is credited with the mean of its steps over fixed paths, which come in
pairs that run in opposite orders. See docs/methods/averages.md.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from itecausal.data.stored import stored
from itecausal.effects.averages.background import STREAM, covariate_distribution
from itecausal.effects.averages.population import population_means
from itecausal.effects.cache import once_per_fit
from itecausal.effects.coupling.choose import couple
from itecausal.effects.fit import Fit
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.tables import Contrasts, contrast_table
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.parallel import one_thread, stream

_PAIRS, _DRAWS_PER_PATH = 20, 6
_CENTRING_PATIENTS = 200
_MOST_ROWS = 1_024
# The paths see few of an incomplete patient's draws, so most of the remainder is due to those.
_MISSING_WEIGHT = 100.0
_OWN_COLUMNS = ("arm", "versus", "average")


@stored("explanation_paths")
@dataclass(frozen=True, eq=False)
class Paths:
    """What an explanation needs besides the model. It holds no patient's values.

    Attributes
    ----------
    starts : (pairs, covariates)
        The background patients, coded.
    turns : (pairs, covariates)
        When each covariate is changed on the first path of a pair.
    centre : (arms, covariates)
        The mean step over the population, which would be 0 with endlessly many paths.
    """

    starts: Floats
    turns: Ints
    centre: Floats


def explain_effects(patients: Patients, contrasts: Contrasts) -> pd.DataFrame:
    """Split each patient's conditional effect into the average and a part for each covariate."""
    fit = patients.fit
    labels = [column.label for column in fit.study.columns]
    names: list[Hashable] = ["average"]
    for label in labels:
        while label in _OWN_COLUMNS or label in names:
            label = f"{label} (covariate)"
        names.append(label)
    average = population_means(fit, patients.n_jobs).means.mean(axis=0)
    paths = explanation_paths(fit) if labels else None
    work = partial(_explain, paths, average, contrasts, patients.covariates, patients.rows)
    values = patients.collect(work, (len(contrasts), len(names)), _MOST_ROWS)
    return contrast_table(patients.index, fit.study.arms, contrasts, names, values)


@once_per_fit
def explanation_paths(fit: Fit) -> Paths:
    """Draw the paths, and centre them on a larger set of synthetic patients."""
    rng, width = stream(fit.seed, STREAM, 1), len(fit.study.columns)
    with one_thread():
        distribution = covariate_distribution(fit)
        turns = rng.permuted(np.tile(np.arange(width), (_PAIRS, 1)), axis=1)
        paths = Paths(
            distribution.patients(_PAIRS, rng), turns, np.zeros((len(fit.study.arms), width))
        )
        others = distribution.patients(_CENTRING_PATIENTS, rng)
        steps = _steps(fit, paths, others[:, None], np.full(len(others), -1))
    return replace(paths, centre=steps.mean(axis=(1, 3)))


def _explain(
    paths: Paths | None,
    average: Floats,
    contrasts: Contrasts,
    covariates: Floats,
    rows: Ints,
    batch: PatientBatch,
) -> Floats:
    coupling = couple(batch)
    effects = np.array([coupling.cate(*contrast).mean for contrast in contrasts])
    if paths is None:
        return effects[:, None]
    missing = np.isnan(covariates[rows[batch.positions]]).T
    values = np.empty((len(contrasts), 1 + len(missing), len(batch.positions)))
    for part in chunks(len(batch.positions), 2 * _PAIRS * len(missing) * len(average), 2**22):
        steps = _steps(batch.fit, paths, batch.coded[part], batch.training_rows[part])
        for number, (arm, versus) in enumerate(contrasts):
            own, overall = steps[arm] - steps[versus], average[arm] - average[versus]
            parts = own.mean(axis=0) - (paths.centre[arm] - paths.centre[versus])[:, None]
            # What sampling leaves over goes to the covariates whose steps are least certain.
            shares = own.var(axis=0) * np.where(missing[:, part], _MISSING_WEIGHT, 1) + 1e-300
            remainder = effects[number, part] - overall - parts.sum(axis=0)
            values[number, 0, part] = overall
            values[number, 1:, part] = parts + remainder * (shares / shares.sum(axis=0))
    return values


def _steps(fit: Fit, paths: Paths, coded: Floats, training_rows: Ints) -> Floats:
    """Return the changes in expected outcome, of shape (arms, paths, covariates, patients).

    `coded` is (patients, 1 or covariate draws, covariates). The paths share out the fits, their
    parameter draws and the covariate draws that go with them.
    """
    patients, versions, width = coded.shape
    fits, arms = len(fit.outcomes), len(fit.study.arms)
    pair, backwards = np.divmod(np.arange(2 * _PAIRS), 2)
    fit_number, share = pair % fits, 2 * (pair // fits) + backwards
    turns = np.where(backwards[:, None], width - 1 - paths.turns[pair], paths.turns[pair])
    changed = turns[:, None] < np.arange(width + 1)[:, None]
    expected = np.empty((arms, len(pair), width + 1, patients))
    # A normal fit needs no draws, so one call serves all of its paths.
    calls = fit_number if fit.normal else np.arange(len(pair))
    for call in np.unique(calls):
        own = np.flatnonzero(calls == call)
        number = int(fit_number[own[0]])
        draws = _draws(fit, number, int(share[own[0]]))
        ends = coded[:, (number + fits * share[own]) % versions].swapaxes(0, 1)
        starts = paths.starts[pair[own], None, None]
        for part in chunks(patients, len(own) * (width + 1) * len(fit.study.design.names), 2**20):
            mixed = np.where(changed[own, :, None], ends[:, None, part], starts)
            design = fit.study.design.matrix(mixed.reshape(-1, width))
            rows = np.tile(training_rows[part], len(own) * (width + 1))
            found = _expected(fit, number, design, rows, draws)
            expected[:, own, :, part] = found.reshape(arms, *mixed.shape[:-1])
    return np.diff(expected, axis=2)[:, np.arange(len(pair))[:, None], turns]


def _draws(fit: Fit, number: int, share: int) -> Ints:
    """Return the parameter draws of one of a fit's paths."""
    fits = len(fit.outcomes)
    available = min(fit.outcomes[number].n_draws, len(fit.summary_draws) // fits)
    count = max(1, min(available // (2 * -(-_PAIRS // fits)), _DRAWS_PER_PATH))
    return (share * count + np.arange(count)) % available


def _expected(fit: Fit, number: int, design: Floats, rows: Ints, draws: Ints) -> Floats:
    """Return the (arms, patients) means of one fit: by formula if normal, or else over `draws`."""
    if fit.normal:
        return fit.normal[number].expected(design, rows).T
    margins = fit.outcomes[number].margins(design[:, None], draws, rows)
    return np.array([margin.mean() @ np.full(len(draws), 1 / len(draws)) for margin in margins])
