"""Everything that is learned once, whatever rho is: imputed covariates and outcome models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.data.stored import stored
from itecausal.data.study import Study
from itecausal.dropout.imputed import ImputedOutcomes
from itecausal.effects.kept_draws import KeptDraws, KeptMeans, KeptRows
from itecausal.imputation.study.covariates import CovariateImputations
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks, take_rows
from itecausal.outcomes.protocol import (
    FittedOutcome,
    NormalOutcome,
    TrainingData,
)

# Keys of the random streams that derive from a fit's seed.
IMPUTATION, OUTCOME, SAMPLING, PROBING, DROPOUT, RESAMPLING = range(6)


@stored("fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """A study with its posterior; `outcomes` holds one fit for each covariate imputation used.

    Parameter draws are numbered across the fits in turn: draw g is number g // len(outcomes) of
    fit g % len(outcomes), and goes with covariate draw g % covariate_draws.

    Attributes
    ----------
    outcome_model
        The argument of `SPC` that was fitted.
    imputed
        The outcomes that earlier visits or an assumption on dropout gave, if there are any.
    compatible
        Whether missing covariates are weighted by the fitted outcome's likelihood.
    lean
        Whether summaries may take the quicker routes of `coupling.precision`.
    """

    study: Study
    covariates: CovariateImputations
    outcomes: tuple[FittedOutcome, ...]
    seed: int
    covariate_draws: int
    outcome_model: Any = None
    imputed: ImputedOutcomes | None = None
    compatible: bool = False
    lean: bool = False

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
    def analysed(self) -> Bools:
        """The rows that the outcome models are fitted to."""
        return self.study.observed if self.imputed is None else self.study.arm != NO_ARM

    @cached_property
    def seen_arm(self) -> Ints:
        """The arm under which each row's outcome was seen or imputed, or `NO_ARM`."""
        return np.where(self.analysed, self.study.arm, NO_ARM)

    @cached_property
    def training_rows(self) -> Ints:
        """Each study row's position in the training data, or -1."""
        return np.where(self.analysed, np.cumsum(self.analysed) - 1, -1)

    def outcome_values(self, k: int) -> Floats:
        """Return every row's outcome in imputation `k`; NaN if neither seen nor imputed."""
        if self.imputed is None:
            return self.study.outcome.values
        return self.imputed.completed(self.study, k)

    @cached_property
    def candidates(self) -> KeptDraws:
        """Draws of the study's missing covariates, given only the other covariates."""
        return KeptDraws(self.study, self.covariate_draws)

    @cached_property
    def patient_draws(self) -> KeptDraws:
        """Draws of the study's missing covariates, given all that is known of the patient."""
        return KeptDraws(self.study, self.covariate_draws)

    @cached_property
    def kept_margins(self) -> KeptRows:
        """What the fits to all imputations say of each study patient."""
        return KeptRows(len(self.study.arm))

    @cached_property
    def kept_means(self) -> KeptMeans:
        """Study patients' expected outcomes under other arms, which several results share."""
        return KeptMeans(len(self.study.arm))

    @cached_property
    def study_size(self) -> int:
        """How many patients the outcome models were fitted to."""
        return int(self.analysed.sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be warned about, each thing once."""
        fitted = [note for fit in self.outcomes for note in fit.notes]
        dropout = self.imputed.notes if self.imputed else ()
        return tuple(dict.fromkeys([*self.study.notes, *self.covariates.notes, *dropout, *fitted]))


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
