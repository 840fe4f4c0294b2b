"""Everything that is learned once, whatever rho is: imputed covariates and outcome models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from itecausal.data.stored import stored
from itecausal.data.study import Study
from itecausal.imputation.study.covariates import CovariateImputations, impute_covariates
from itecausal.numerics.arrays import Floats, Ints, chunks, take_rows
from itecausal.numerics.parallel import run_tasks, seed_from, stream
from itecausal.outcomes.protocol import (
    ChosenOutcome,
    FittedOutcome,
    NormalOutcome,
    OutcomeModel,
    TrainingData,
)

# An incomplete patient's interval rests on this many draws of the covariates. Quantiles of
# twenty would cover only 87% at a nominal 95%.
_COVARIATE_DRAWS = 240

# Keys of the random streams that derive from a fit's seed.
_IMPUTATION, _OUTCOME, SAMPLING, PROBING = range(4)


@stored("fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """A study with its posterior; `outcomes` holds one fit for each covariate imputation used.

    Parameter draws are numbered across the fits in turn: draw g is number g // len(outcomes) of
    fit g % len(outcomes), and goes with covariate draw g % covariate_draws.
    """

    study: Study
    covariates: CovariateImputations
    outcomes: tuple[FittedOutcome, ...]
    seed: int
    covariate_draws: int

    @cached_property
    def normal(self) -> tuple[NormalOutcome, ...]:
        """The fits if all have normal margins, and otherwise none."""
        normal = tuple(fit for fit in self.outcomes if isinstance(fit, NormalOutcome))
        return normal if len(normal) == len(self.outcomes) else ()

    @cached_property
    def pooled_df(self) -> Floats:
        """The residual SDs' degrees of freedom, less what the imputations disagree on."""
        df = np.mean([fit.df for fit in self.normal], axis=0)
        if len(self.normal) == 1:
            return df
        centre = np.zeros((1, len(self.study.design.names)))
        logs = [np.log(fit.moments(centre, np.array([-1])).scale[0]) for fit in self.normal]
        between = np.var(logs, axis=0, ddof=1) * (1 + 1 / len(logs))
        return np.maximum(1 / (1 / df + 2 * between), 3)

    @property
    def summary_draws(self) -> Ints:
        """The draws that simulated summaries use: two for each covariate draw."""
        return np.arange(2 * self.covariate_draws)

    @property
    def n_draws(self) -> int:
        """How many different parameter draws there are."""
        return len(self.outcomes) * min(fit.n_draws for fit in self.outcomes)

    @cached_property
    def training_rows(self) -> Ints:
        """Each study row's position in the training data, or -1."""
        return np.where(self.study.observed, np.cumsum(self.study.observed) - 1, -1)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be warned about, each thing once."""
        fitted = [note for fit in self.outcomes for note in fit.notes]
        return tuple(dict.fromkeys([*self.study.notes, *self.covariates.notes, *fitted]))


def fit_study(
    study: Study,
    model: OutcomeModel,
    covariate_method: Any,
    *,
    imputations: int,
    iterations: int,
    seed: int,
    n_jobs: int | None,
) -> Fit:
    """Impute the covariates, then fit the outcome model to each imputation."""
    covariates = impute_covariates(
        study,
        covariate_method,
        m=imputations,
        iterations=iterations,
        seed=seed_from(stream(seed, _IMPUTATION)),
        n_jobs=n_jobs,
    )
    n_fits = 1
    if study.incomplete[study.observed].any():
        n_fits = min(covariates.m, model.max_fits or covariates.m)
    covariate_draws = imputations * -(-_COVARIATE_DRAWS // imputations)
    draws = -(-2 * covariate_draws // n_fits)
    outcomes = run_tasks(_fit_imputation, [(study, covariates, model, 0, draws, seed, n_jobs)], 1)
    if isinstance(outcomes[0], ChosenOutcome):
        model = outcomes[0].refit_model()
    tasks = [(study, covariates, model, k, draws, seed, 1) for k in range(1, n_fits)]
    outcomes += run_tasks(_fit_imputation, tasks, n_jobs)
    return Fit(study, covariates, tuple(outcomes), seed, covariate_draws)


def completed_design(study: Study, covariates: CovariateImputations, k: int, rows: Ints) -> Floats:
    """Return the model matrix of the study's `rows` in covariate imputation `k`."""
    coded = covariates.completed(study, k) if study.incomplete.any() else study.covariates
    design = np.empty((len(rows), len(study.design.names)), order="F")
    for part in chunks(len(rows), design.shape[1]):
        design[part] = study.design.matrix(take_rows(coded, rows[part]))
    return design


def training_data(study: Study, design: Floats, rows: Ints) -> TrainingData:
    """Bundle the study's `rows`, which must have an arm and an outcome, with their design."""
    return TrainingData(
        design=design,
        names=study.design.names,
        arm=study.arm[rows],
        arms=study.arms.labels,
        y=study.outcome.values[rows],
        censored=study.outcome.censored[rows],
        outcome=study.outcome,
        cluster=study.cluster_of(rows),
        sources=study.design.sources,
    )


def _fit_imputation(
    study: Study,
    covariates: CovariateImputations,
    model: OutcomeModel,
    k: int,
    draws: int,
    seed: int,
    n_jobs: int | None,
) -> FittedOutcome:
    rows = np.flatnonzero(study.observed)
    data = training_data(study, completed_design(study, covariates, k, rows), rows)
    return model.fit(data, draws, stream(seed, _OUTCOME, k), n_jobs)
