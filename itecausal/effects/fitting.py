"""The order of a fit: impute the covariates, then any dropouts' outcomes, then fit the outcome."""

from dataclasses import replace
from typing import Any

import numpy as np

from itecausal.data.study import Study
from itecausal.dropout.sequential import impute_outcomes
from itecausal.effects.compatible import resample_covariates
from itecausal.effects.fit import (
    DROPOUT,
    IMPUTATION,
    OUTCOME,
    RESAMPLING,
    Fit,
    completed_design,
    training_data,
)
from itecausal.errors import DataError
from itecausal.imputation.study.covariates import impute_covariates
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import run_tasks, seed_from, stream
from itecausal.outcomes.protocol import ChosenOutcome, FittedOutcome, OutcomeModel
from itecausal.outcomes.registry import resolve_model

# An incomplete patient's interval rests on this many draws of the covariates. Quantiles of
# twenty would cover only 87% at a nominal 95%.
_COVARIATE_DRAWS = 240
# The chained equations are compatible with these models already.
_PER_ARM = ("linear", "binary", "ordinal", "survival", "transformed")
# The start is right for a linear mean, and each step removes about half of what it lacks.
_BURN_IN, _STEPS_IF_SLOW = 4, 3
_ENOUGH_COMPLETE = 100


def fit_study(
    study: Study,
    outcome_model: Any,
    covariate_method: Any,
    dropout: str,
    *,
    imputations: int,
    iterations: int,
    seed: int,
    n_jobs: int | None,
) -> Fit:
    """Impute what is missing, and fit the outcome model to each imputation."""
    size = imputations * -(-_COVARIATE_DRAWS // imputations)
    effort: dict[str, Any] = {"iterations": iterations, "n_jobs": n_jobs}
    covariates = impute_covariates(
        study, covariate_method, m=imputations, seed=seed_from(stream(seed, IMPUTATION)), **effort
    )
    own_seed = seed_from(stream(seed, DROPOUT))
    imputed = impute_outcomes(
        study,
        covariate_method,
        dropout,
        imputations=imputations,
        size=size,
        seed=own_seed,
        **effort,
    )
    if imputed:
        covariates = imputed.covariates(study, covariates)
    model = resolve_model(outcome_model)
    shared = outcome_model not in _PER_ARM
    lacking = bool(study.incomplete[study.observed].any())
    compatible = shared and lacking and covariate_method == "auto"
    fit = Fit(study, covariates, (), seed, size, outcome_model, imputed, compatible, lean=shared)
    return _fit_compatibly(fit, model, n_jobs) if compatible else refit_outcomes(fit, model, n_jobs)


def refit_outcomes(fit: Fit, model: OutcomeModel, n_jobs: int | None) -> Fit:
    """Fit `model` to the imputations of `fit`, and return those with it."""
    count = _count_fits(fit, model)
    outcomes = run_tasks(_fit_imputation, [(fit, model, 0, count, n_jobs)], 1)
    tasks = [(fit, _chosen(outcomes[0], model), k, count, 1) for k in range(1, count)]
    return replace(fit, outcomes=(*outcomes, *run_tasks(_fit_imputation, tasks, n_jobs)))


def _fit_compatibly(fit: Fit, model: OutcomeModel, n_jobs: int | None) -> Fit:
    """Alternate between fitting the outcome and resampling the covariates that its patients lack.

    The steps of this one chain are the imputations.
    """
    study, count = fit.study, _count_fits(fit, model)
    rows, rng = np.flatnonzero(study.incomplete & study.observed), stream(fit.seed, RESAMPLING)
    current = fit.covariates.completed(study, 0)[rows]

    def refit(model: OutcomeModel, k: int) -> FittedOutcome:
        return run_tasks(_fit_imputation, [(fit, model, k, count, n_jobs, rows, current)], 1)[0]

    def step(outcome: FittedOutcome, times: int, trained: bool = True) -> None:
        for _ in range(times):
            current[:] = resample_covariates(fit, outcome, rows, current, rng, trained)

    # A slow model is fitted less often, so the covariates take more steps under each fit.
    slow = model.max_fits is not None
    steps, start = _STEPS_IF_SLOW if slow else 1, fit.covariates.m
    for number in range(_BURN_IN - 1):
        step(refit(resolve_model(None) if slow else model, start + number), 1)
    if slow and (first := _fit_complete_rows(fit, model, n_jobs)):
        step(first, steps, trained=False)
    step(refit(model, start + _BURN_IN), steps)

    outcomes: list[FittedOutcome] = []
    imputations = np.empty((len(rows), fit.covariates.m, len(study.columns)))
    for k in range(fit.covariates.m):
        if k:
            step(outcomes[(k - 1) % count], steps if k < count else 1)
        if k < count:
            outcomes.append(refit(_chosen(outcomes[0], model) if k else model, k))
        imputations[:, k] = current
    covariates = fit.covariates.revised(study, rows, imputations)
    done = replace(fit, covariates=covariates, outcomes=tuple(outcomes))
    vars(done)["candidates"] = fit.candidates
    return done


def _fit_complete_rows(fit: Fit, model: OutcomeModel, n_jobs: int | None) -> FittedOutcome | None:
    """Fit a start that has the products and steps which imputed rows would hide, if one can be."""
    study = fit.study
    rows = np.flatnonzero(study.observed & ~study.incomplete)
    counts = np.bincount(study.arm[rows], minlength=len(study.arms))
    if counts.min() < _ENOUGH_COMPLETE or len(rows) < study.observed.sum() / 2:
        return None
    data = training_data(study, study.design.matrix(study.covariates[rows]), rows)
    try:
        return run_tasks(model.fit, [(data, 2, stream(fit.seed, RESAMPLING, 1), n_jobs)], 1)[0]
    except DataError:  # As when the complete rows of an arm have no event.
        return None


def _count_fits(fit: Fit, model: OutcomeModel) -> int:
    m = fit.covariates.m if fit.study.incomplete[fit.analysed].any() else 1
    m = fit.imputed.m if fit.imputed else m
    return min(m, model.max_fits or m)


def _chosen(first: FittedOutcome, model: OutcomeModel) -> OutcomeModel:
    return first.refit_model() if isinstance(first, ChosenOutcome) else model


def _fit_imputation(
    fit: Fit,
    model: OutcomeModel,
    k: int,
    count: int,
    n_jobs: int | None,
    resampled: Ints | None = None,
    covariates: Floats | None = None,
) -> FittedOutcome:
    """Fit imputation `k` of `count`, in which the rows `resampled` have other `covariates`."""
    study, rows = fit.study, np.flatnonzero(fit.analysed)
    design = completed_design(study, fit.covariates, k % fit.covariates.m, rows)
    if covariates is not None:
        design[fit.training_rows[resampled]] = study.design.matrix(covariates)
    data = replace(training_data(study, design, rows), y=fit.outcome_values(k)[rows])
    draws = -(-2 * fit.covariate_draws // count)
    return model.fit(data, draws, stream(fit.seed, OUTCOME, k), n_jobs)
