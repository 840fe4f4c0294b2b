"""One targeted analysis of a study whose covariates are complete."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itecausal.baselines.learners import Average
from itecausal.baselines.super_learner import Learner, SuperLearnerFit, Task, fit_super_learner
from itecausal.baselines.targeting import Fluctuation, fluctuate, influence_curves
from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.errors import DataError
from itecausal.inference.censoring import uncensored_outcome
from itecausal.inference.clustered import mean_variance
from itecausal.inference.propensity import chance_imbalance
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import seed_from, stream
from itecausal.numerics.rubin import satterthwaite_df

_LEAST_DF = 3


@dataclass(frozen=True, eq=False)
class NuisanceModel:
    """The learners of one regression, and the folds over which they are cross-fitted, if any."""

    learners: Sequence[Learner]
    fold: Ints | None


@dataclass(frozen=True, eq=False)
class AnalysisSettings:
    """How to analyse the assigned patients.

    Attributes
    ----------
    propensity
        An array holds known chances.
    default_propensity
        Whether the user left that model unset, so that randomised clusters may do without it.
    """

    outcome: NuisanceModel
    propensity: NuisanceModel | Floats
    missingness: NuisanceModel
    bounds: Floats
    default_propensity: bool


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arms' means with their covariance, and the models that gave them.

    Attributes
    ----------
    df : (arms, arms)
        The degrees of freedom of each difference, and on the diagonal of each mean.
    stacks
        The fitted models by name; "outcome" is always there.
    """

    means: Floats
    covariance: Floats
    df: Floats
    stacks: dict[str, SuperLearnerFit]
    fluctuation: Fluctuation
    notes: tuple[str, ...]

    def predict(self, design: Floats) -> Floats:
        """Return new patients' expected outcomes in each arm."""
        return self.fluctuation.apply(self.stacks["outcome"].predict(design)[..., -1])


@dataclass(frozen=True, eq=False)
class PatientValues:
    """What an analysis predicted for the assigned patients, whose model matrix was `design`.

    Attributes
    ----------
    initial
        Each model's predictions before targeting, by name.
    propensity
        The chance of receiving each arm and then having an observed outcome.
    """

    design: Floats
    initial: dict[str, Floats]
    targeted: Floats
    propensity: Floats


def analyse(
    study: Study,
    design: Floats,
    plan: AnalysisSettings,
    seed: int,
    n_jobs: int | None,
    first: tuple[Analysis, PatientValues] | None = None,
) -> tuple[Analysis, PatientValues]:
    """Target the arms' means.

    Cross-fitted models are taken from the `first` imputation's analysis, if it is given. Their
    errors reach the estimate only as a product, so refitting them would add nothing but time.
    """
    rows = np.flatnonzero(study.arm != NO_ARM)
    arm, seen, arms = study.arm[rows], study.observed[rows], len(study.arms)
    cluster = study.cluster_of(rows)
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
    initial: dict[str, Floats] = {}

    def fit(model: NuisanceModel, task: Task) -> Floats:
        if first is None or model.fold is None:
            own_seed = seed_from(stream(seed, len(stacks)))
            stack, fitted = fit_super_learner(model.learners, task, model.fold, own_seed, n_jobs)
        else:
            stack, fitted = first[0].stacks[task.name], first[1].initial[task.name].copy()
            changed = (design != first[1].design).any(axis=1)
            if changed.any():
                fitted[changed] = stack.predict_held_out(design[changed], model.fold[changed])
        stacks[task.name], initial[task.name] = stack, fitted
        return fitted

    classes = 2 if study.outcome.kind == "binary" else 0
    expected = fit(plan.outcome, Task("outcome", design, arm, arms, y, classes))[..., -1]
    propensity = plan.propensity
    compared = design if first is None else first[1].design
    if plan.default_propensity and chance_imbalance(compared, arm, cluster):
        propensity = NuisanceModel([Average()], None)
    if isinstance(propensity, NuisanceModel):
        task = Task("propensity", design, np.zeros_like(arm), 1, arm.astype(float), arms)
        propensity = fit(propensity, task)[:, 0]
    if not seen.all():
        task = Task("missingness", design, arm, arms, seen.astype(float), 2)
        propensity = propensity * fit(plan.missingness, task)[..., 1]

    own = np.maximum(propensity[np.arange(len(arm)), arm], plan.bounds[arm])
    weights = seen / np.maximum(own, np.finfo(float).eps)
    fluctuation = fluctuate(expected, arm, y, weights)
    targeted = fluctuation.apply(expected)
    curves = influence_curves(targeted, arm, y, weights)
    if cluster is None:
        # Residuals of a model fitted to the same patients are too small by this factor.
        covariance = mean_variance(curves, None).covariance * seen.sum() / df
        dfs = np.minimum(_welch_df(np.diag(covariance), np.bincount(arm[seen])), df)
    else:
        regressors = design if plan.outcome.fold is None else None
        covariance, dfs = _between_clusters(curves, cluster, arm, regressors)
    notes += [note for stack in stacks.values() for note in stack.notes]
    analysis = Analysis(targeted.mean(axis=0), covariance, dfs, stacks, fluctuation, tuple(notes))
    return analysis, PatientValues(design, initial, targeted, propensity)


def _welch_df(variances: Floats, sizes: Ints) -> Floats:
    """Return `Analysis.df` for independent patients; one small arm can carry the variance."""
    pairs = np.indices((len(sizes), len(sizes))).transpose(1, 2, 0)
    df = satterthwaite_df(variances[pairs], (sizes[pairs] - 1).astype(np.float64))
    np.fill_diagonal(df, sizes - 1)
    return df


def _between_clusters(
    curves: Floats, cluster: Ints, arm: Ints, regressors: Floats | None
) -> tuple[Floats, Floats]:
    """Return the covariance of the arms' means, and `Analysis.df`."""
    arms = curves.shape[1]
    upper, lower = np.triu_indices(arms, 1)
    values = np.hstack([curves, curves[:, upper] - curves[:, lower]])
    variance = mean_variance(values, cluster, arm, regressors)
    df = np.diag(variance.df[:arms])
    df[upper, lower] = df[lower, upper] = variance.df[arms:]
    return variance.covariance[:arms, :arms], df
