"""Effects by baseline risk, after the PATH statement (Kent et al. 2020).

Patients are ranked by their expected outcome under control, from a model that never saw them.
Each group's effect is the mean of its doubly robust scores, so it shows what happened in the
group, whether or not the model has the effect right.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.study import Study
from itecausal.data.validation import check_count
from itecausal.effects.averages.estimates import (
    ArmMeans,
    check_ratio,
    df_matrix,
    effect_table,
    means_and_differences,
)
from itecausal.effects.averages.group_averages import assigned_rows
from itecausal.effects.averages.observed import (
    allow_for_rare_events,
    completed_studies,
    without_lone_arms,
)
from itecausal.effects.checks.held_out import CrossFit, cross_fit, inverse_weights
from itecausal.effects.fit import Fit
from itecausal.effects.tables import Contrasts
from itecausal.errors import SettingError, warn
from itecausal.inference.clustered import mean_variance
from itecausal.inference.scales import possible_means, read_scale
from itecausal.numerics.arrays import Floats, Ints, sums_by
from itecausal.outcomes.protocol import OutcomeModel

_LEAST_PER_ARM = 5


def risk_group_effects(
    fit: Fit,
    model: OutcomeModel,
    groups: Any,
    contrasts: Contrasts,
    level: float,
    scale: Any,
    n_jobs: int | None,
) -> pd.DataFrame:
    """Tabulate the effects in `groups` groups of about equal size."""
    study, rows = fit.study, assigned_rows(fit)
    groups, chosen = _check_groups(groups, study), read_scale(scale, study.outcome)
    held_out = cross_fit(fit, model, n_jobs)
    check_ratio(study, contrasts, scale, held_out.predicted.mean(axis=0, keepdims=True))
    group = assign_risk_groups(held_out, study.arms.control, groups)
    if group.max() + 1 < groups:
        warn(
            f"The covariates tell too few kinds of patient apart for {groups} risk groups, so "
            f"there are {group.max() + 1}. Patients with the same covariates stay together."
        )
    studies, tables = completed_studies(fit), []
    scores = (
        [held_out.scores(held_out.predicted)]
        if fit.imputed is None
        else _imputed_scores(held_out, studies, rows)
    )
    arm, versus = np.transpose(contrasts)
    for number in range(group.max() + 1):
        members = group == number
        means = ArmMeans.stack(
            [
                _score_means(own, rows[members], values[members])
                for own, values in zip(studies, scores, strict=True)
            ]
        )
        predicted = held_out.predicted[members].mean(axis=0)
        table = effect_table(study.arms, contrasts, means.effects(contrasts, level, chosen))
        table.insert(0, "group", number + 1)
        table.insert(1, "patients", int(members.sum()))
        table.insert(2, "control_mean", predicted[study.arms.control])
        table["se"] = table.pop("se")
        table["arm_mean"], table["versus_mean"] = means.means.mean(axis=0)[[arm, versus]]
        with np.errstate(divide="ignore", invalid="ignore"):
            linked = chosen.link(predicted)
            table["predicted"] = chosen.back(linked[arm] - linked[versus])
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def assign_risk_groups(held_out: CrossFit, control: int, groups: int) -> Ints:
    """Number the patients' groups from 0, keeping those with the same covariates together."""
    # Holding out high outcomes lowers a fold's predictions, so ranks across folds would sort
    # patients by their own outcomes.
    ranks = 1 - held_out.rank_within_folds(held_out.predicted[:, control]).mean(axis=0)
    keys = np.zeros(len(ranks))
    for position, column in enumerate(held_out.design.T):
        keys += column * np.cos(position)
    kind = np.unique(keys, return_inverse=True)[1]
    sizes = np.bincount(kind)
    order = np.argsort(sums_by(kind, ranks) / sizes, kind="stable")
    middle = np.empty(len(sizes))
    middle[order] = (np.cumsum(sizes[order]) - sizes[order] / 2) / len(kind)
    return np.unique((middle * groups).astype(np.intp), return_inverse=True)[1][kind]


def _imputed_scores(held_out: CrossFit, studies: list[Study], rows: Ints) -> list[Floats]:
    """Return the scores in each imputation of the dropouts, who then need no weights."""
    weights, _ = inverse_weights(studies[0], rows, held_out.design)
    completed = (replace(held_out, y=own.outcome.values[rows], weights=weights) for own in studies)
    return [own.scores(held_out.predicted) for own in completed]


def _score_means(study: Study, rows: Ints, scores: Floats) -> ArmMeans:
    arms, bounds = len(study.arms), possible_means(study.outcome)
    covariance, df = np.zeros((arms, arms)), np.ones((arms, arms))
    if len(rows) > 1:
        values = scores @ means_and_differences(arms).T
        robust = mean_variance(values, study.cluster_of(rows), study.arm[rows])
        covariance, df = robust.covariance[:arms, :arms], df_matrix(robust.df, arms)
    means = ArmMeans(scores.mean(axis=0).clip(*bounds)[None], covariance[None], df, bounds)
    return without_lone_arms(allow_for_rare_events(means, study, rows), study, rows)


def _check_groups(groups: Any, study: Study) -> int:
    groups = check_count(groups, "groups", 2)
    smallest = int(np.bincount(study.arm[study.observed]).min())
    most = smallest // _LEAST_PER_ARM
    if groups > most:
        raise SettingError(
            f"groups={groups} leaves fewer than {_LEAST_PER_ARM} patients of the smallest arm "
            f"({smallest:,} with an outcome) in a group. "
            + (f"Use at most {most:,}." if most > 1 else "The study is too small: use ate().")
        )
    return groups
