"""One targeted analysis of a study whose covariates are complete."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itecausal.baselines.super_learner import Learner, SuperLearnerFit, Task, fit_super_learner
from itecausal.baselines.targeting import Fluctuation, fluctuate, influence_covariance
from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.errors import DataError
from itecausal.inference.censoring import uncensored_outcome
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import seed_from, stream

_LEAST_DF = 3


@dataclass(frozen=True, eq=False)
class NuisanceModel:
    """The learners of one regression, and the folds over which they are cross-fitted, if any."""

    learners: Sequence[Learner]
    fold: Ints | None


@dataclass(frozen=True, eq=False)
class AnalysisSettings:
    """How to analyse the treated patients; an array for `propensity` holds known chances."""

    outcome: NuisanceModel
    propensity: NuisanceModel | Floats
    missingness: NuisanceModel
    bounds: Floats


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arms' means with their covariance, and the models that gave them.

    Attributes
    ----------
    df
        The residual degrees of freedom.
    stacks
        The fitted models by name; "outcome" is always there.
    """

    means: Floats
    covariance: Floats
    df: int
    stacks: dict[str, SuperLearnerFit]
    fluctuation: Fluctuation
    notes: tuple[str, ...]

    def predict(self, design: Floats) -> Floats:
        """Return new patients' expected outcomes in each arm."""
        return self.fluctuation.apply(self.stacks["outcome"].predict(design)[..., -1])


def analyse(
    study: Study, design: Floats, plan: AnalysisSettings, seed: int, n_jobs: int | None
) -> tuple[Analysis, Floats, Floats]:
    """Return the analysis, and the treated patients' targeted predictions and propensities.

    A propensity is the chance of receiving an arm and then having an observed outcome.
    """
    rows = np.flatnonzero(study.arm != NO_ARM)
    arm, seen, arms = study.arm[rows], study.observed[rows], len(study.arms)
    y, notes = uncensored_outcome(study, rows, design)
    parameters = arms
    if plan.outcome.fold is None and design.size:
        parameters += int(np.linalg.matrix_rank(design[seen] - design[seen].mean(axis=0)))
    df = int(seen.sum()) - parameters
    if df < _LEAST_DF:
        raise DataError(
            f"{seen.sum()} patients have an outcome, too few for a regression on "
            f"{design.shape[1]} covariate columns. Use fewer covariates, or learners='auto'."
        )
    stacks: dict[str, SuperLearnerFit] = {}

    def fit(model: NuisanceModel, task: Task) -> Floats:
        own_seed = seed_from(stream(seed, len(stacks)))
        stacks[task.name], fitted = fit_super_learner(
            model.learners, task, model.fold, own_seed, n_jobs
        )
        return fitted

    classes = 2 if study.outcome.kind == "binary" else 0
    initial = fit(plan.outcome, Task("outcome", design, arm, arms, y, classes))[..., -1]
    propensity = plan.propensity
    if isinstance(propensity, NuisanceModel):
        task = Task("propensity", design, np.zeros_like(arm), 1, arm.astype(float), arms)
        propensity = fit(propensity, task)[:, 0]
    if not seen.all():
        task = Task("missingness", design, arm, arms, seen.astype(float), 2)
        propensity = propensity * fit(plan.missingness, task)[..., 1]

    own = np.maximum(propensity[np.arange(len(arm)), arm], plan.bounds[arm])
    weights = seen / np.maximum(own, np.finfo(float).eps)
    fluctuation = fluctuate(initial, arm, y, weights)
    targeted = fluctuation.apply(initial)
    # Residuals of a model fitted to the same patients are too small by this factor.
    covariance = influence_covariance(targeted, arm, y, weights) * seen.sum() / df
    notes += [note for stack in stacks.values() for note in stack.notes]
    analysis = Analysis(targeted.mean(axis=0), covariance, df, stacks, fluctuation, tuple(notes))
    return analysis, targeted, propensity
