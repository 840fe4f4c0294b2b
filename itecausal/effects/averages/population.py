"""Averages of the outcome model over the population that the assigned patients come from.

The variance has three parts: the model's parameters, the sampling of the covariates, and the
spread between covariate imputations (Rubin's rules).
"""

from typing import Any

import numpy as np
import pandas as pd

from itecausal.effects.averages.estimates import (
    ESTIMATE,
    ArmMeans,
    check_ratio,
    df_matrix,
    effect_table,
    means_and_differences,
)
from itecausal.effects.averages.group_averages import (
    GroupAverages,
    assigned_rows,
    average_over_everyone,
)
from itecausal.effects.averages.observed import observed_means
from itecausal.effects.cache import once_per_fit
from itecausal.effects.fit import Fit
from itecausal.effects.tables import Contrasts
from itecausal.inference.scales import possible_means, read_scale
from itecausal.numerics.arrays import Floats
from itecausal.numerics.rubin import satterthwaite_df

# A normal score beyond which a model gives its least or greatest value.
_FAR = 30.0


def average_effects(
    fit: Fit, contrasts: Contrasts, level: float, n_jobs: int | None, scale: Any = "difference"
) -> pd.DataFrame:
    """Estimate the population average of each contrast."""
    study = fit.study
    chosen, population = read_scale(scale, study.outcome), population_means(fit, n_jobs)
    check_ratio(study, contrasts, scale, population.means)
    return effect_table(study.arms, contrasts, population.effects(contrasts, level, chosen))


def average_outcomes(fit: Fit, level: float, n_jobs: int | None) -> pd.DataFrame:
    """Estimate the population mean of each arm's outcome."""
    arms, values = fit.study.arms, population_means(fit, n_jobs).outcomes(level)
    columns = dict(zip(ESTIMATE, values.T, strict=True))
    return pd.DataFrame({"arm": arms.named(range(len(arms))), **columns})


@once_per_fit
def population_means(fit: Fit, n_jobs: int | None) -> ArmMeans:
    """Return the summary on which every average over the whole population rests."""
    found, rows = average_over_everyone(fit, n_jobs), assigned_rows(fit)
    parameters = found.parameters[:, 0]
    df = _degrees_of_freedom(fit, found)
    if fit.study.clusters is not None:
        df = np.minimum(df, observed_means(fit.study, rows).df)
    return ArmMeans(found.means[:, 0], parameters + found.sampling, df, outcome_bounds(fit))


def _degrees_of_freedom(fit: Fit, found: GroupAverages) -> Floats:
    """Combine those of each arm's residual variance with those of the covariates' sampling."""
    parameters, sampling = found.parameters[:, 0].mean(axis=0), found.sampling.mean(axis=0)
    weights = means_and_differences(len(parameters))
    df = np.full((len(weights), 2), len(found.expected) - 1.0)
    if fit.normal:
        df[:, 0] = satterthwaite_df(weights**2 * np.diag(parameters), found.df)
    parts = np.einsum("ca,pab,cb->cp", weights, np.array([parameters, sampling]), weights)
    return df_matrix(satterthwaite_df(parts.clip(0), df), len(parameters))


def outcome_bounds(fit: Fit) -> tuple[float, float]:
    """Return the outcome's range: by its kind, or else the values that the model can give."""
    if fit.normal or fit.study.outcome.kind != "numeric":
        return possible_means(fit.study.outcome)
    centre = np.zeros((1, 1, len(fit.study.design.names)))
    margins = fit.outcomes[0].margins(centre, np.arange(1), np.array([-1]))
    ends = np.array([margin.quantile(np.array([[[-_FAR]], [[_FAR]]])) for margin in margins])
    return float(ends.min()), float(ends.max())
