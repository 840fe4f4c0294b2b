"""Effects in the subgroups of each covariate: shrunken by the model, and as observed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.study import Study
from itecausal.data.validation import as_labels, suggestion
from itecausal.effects.averages.estimates import ArmMeans, check_ratio, effect_table
from itecausal.effects.averages.group_averages import (
    GroupAverages,
    assigned_rows,
    average_by_level,
    sampling_covariance,
)
from itecausal.effects.averages.observed import completed_studies, observed_means
from itecausal.effects.averages.population import population_means
from itecausal.effects.cache import once_per_fit
from itecausal.effects.fit import Fit
from itecausal.effects.fitting import refit_outcomes
from itecausal.effects.tables import Contrasts
from itecausal.errors import ColumnError
from itecausal.inference.scales import read_scale
from itecausal.outcomes.registry import resolve_model


@dataclass(frozen=True, eq=False)
class _Shrunken:
    """The averages of a model that shrinks the differences between the arms."""

    groups: GroupAverages
    everyone: ArmMeans


def subgroup_effects(
    fit: Fit, by: Any, contrasts: Contrasts, level: float, scale: Any, n_jobs: int | None
) -> pd.DataFrame:
    """Tabulate both estimates for each level of the covariates `by`."""
    study, rows = fit.study, assigned_rows(fit)
    positions, chosen = _positions(study, by), read_scale(scale, study.outcome)
    model = _shrunken(fit, n_jobs)
    check_ratio(study, contrasts, scale, model.everyone.means)
    found, studies = model.groups, completed_studies(fit)
    starts = np.cumsum([1, *(len(levels.labels) for levels in found.levels)])
    labels, shrunken, raw = [], [], []
    for position in positions:
        levels = found.levels[position]
        for code, label in enumerate(levels.labels):
            members, group = np.flatnonzero(levels.codes == code), starts[position] + code
            sampling = sampling_covariance(found.expected[members], study.cluster_of(rows[members]))
            covariance = found.parameters[:, group] + sampling
            means = replace(model.everyone, means=found.means[:, group], covariance=covariance)
            shrunken.append(means.effects(contrasts, level, chosen))
            observed = ArmMeans.stack([observed_means(own, rows[members]) for own in studies])
            raw.append(observed.effects(contrasts, level, chosen))
            labels += [(study.columns[position].label, label, len(members))] * len(contrasts)
    table = pd.DataFrame(labels, columns=["variable", "level", "patients"], dtype=object)
    effects = effect_table(study.arms, list(contrasts) * len(raw), np.vstack(shrunken))
    estimate, _, lower, upper = np.vstack(raw).T
    table = table.astype({"patients": np.int64}).join(effects.drop(columns="se"))
    return table.assign(raw_estimate=estimate, raw_lower=lower, raw_upper=upper)


@once_per_fit
def _shrunken(fit: Fit, n_jobs: int | None) -> _Shrunken:
    """Average the fit's own model if it shrinks; a model for each arm would repeat the noise."""
    if not getattr(fit.outcomes[0], "shrunken", False):
        fit = refit_outcomes(fit, resolve_model(None), n_jobs)
    return _Shrunken(average_by_level(fit, n_jobs), population_means(fit, n_jobs))


def _positions(study: Study, by: Any) -> list[int]:
    known = [column.label for column in study.columns]
    wanted = (
        known if by is None else [by] if isinstance(by, tuple) and by in known else as_labels(by)
    )
    if not wanted or not known:
        raise ColumnError("Subgroups need a covariate. Fit with covariates, and name some in by=.")
    for label in wanted:
        if label not in known:
            raise ColumnError(
                f"{label!r} is not a covariate of the model, so it has no shrunken estimate. "
                f"Fit again with it among the covariates. {suggestion(label, known)}"
            )
    return list(dict.fromkeys(map(known.index, wanted)))
