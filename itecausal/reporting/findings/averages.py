"""What the arms do on average, in everyone and in groups, and how much that rests on dropout."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.arms import NO_ARM
from itecausal.effects.checks.model_check import ModelCheck
from itecausal.effects.spc.base import BaseSPC
from itecausal.errors import ItecausalError
from itecausal.reporting.findings.notes import collecting

MOST_SUBGROUP_COVARIATES = 20

# A risk group is to hold about this many patients of the smallest arm, or more.
_PER_RISK_GROUP = 10
_DROPOUT_RHOS = (0.0, 0.5, 0.9)


@dataclass(frozen=True, eq=False)
class Averages:
    """The tables of `SPC.ate`, `SPC.arm_means` and `itecausal.compare`, and their companions.

    Attributes
    ----------
    ratios
        Risk ratios for a binary outcome, and hazard ratios for a censored one.
    needed
        Numbers needed to treat.
    event_free
        Kaplan and Meier's estimates at the horizon.

    The last three are None where the outcome has none, or the data cannot give them.
    """

    effects: pd.DataFrame
    arm_means: pd.DataFrame
    comparison: pd.DataFrame | None
    ratios: pd.DataFrame | None = None
    needed: pd.DataFrame | None = None
    event_free: pd.DataFrame | None = None

    @property
    def disagreeing_arms(self) -> list[Any]:
        """The arms whose effect differs from TMLE's by more than a standard error."""
        table = self.comparison
        if table is None:
            return []
        return list(table["arm"][table["difference"].abs() > table["tmle_se"]])


@dataclass(frozen=True, eq=False)
class Dropout:
    """The table of `SPC.dropout_sensitivity`, with the arms whose missing outcomes it shifts."""

    table: pd.DataFrame
    arms: list[Any]


def average_effects(model: BaseSPC, tmle: Any, level: float) -> Averages:
    """Estimate the average effects on each scale that is usual for the outcome."""
    comparison, outcome = None, model._fitted().study.outcome
    if tmle is not None:
        from itecausal.baselines.comparison import compare

        comparison = compare(model, tmle, level=level)
    usual: list[pd.DataFrame | None] = []
    if outcome.kind == "binary":
        usual = [_if_defined(model.ate, level=level, scale="risk_ratio")]
    elif outcome.kind == "survival":
        usual = [_if_defined(model.hazard_ratio, level=level)]
    if usual:
        usual.append(_if_defined(model.number_needed_to_treat, level=level))
    if outcome.kind == "survival":
        usual.append(_if_defined(model.kaplan_meier, times=outcome.horizon, level=level))
    return Averages(model.ate(level=level), model.arm_means(level=level), comparison, *usual)


def risk_groups(model: BaseSPC, level: float) -> pd.DataFrame | None:
    """Estimate the effects in quarters of risk, or in fewer groups of a small study."""
    study = model._fitted().study
    groups = min(np.bincount(study.arm[study.observed]).min() // _PER_RISK_GROUP, 4)
    if groups < 2 or not study.columns:
        return None
    # The user did not choose the number of groups, so needs no warning that there are fewer.
    with collecting():
        table = model.risk_groups(int(groups), level=level)
    return table if table["group"].max() > 1 else None


def subgroups(model: BaseSPC, check: ModelCheck | None, level: float) -> pd.DataFrame | None:
    """Estimate the effects by each covariate; of many, by the strongest modifiers."""
    labels = [column.label for column in model._fitted().study.columns]
    ranked = labels if check is None else list(check.modifiers["covariate"])
    chosen = [label for label in labels if label in ranked[:MOST_SUBGROUP_COVARIATES]]
    return model.subgroups(chosen, level=level) if chosen else None


def dropout(model: BaseSPC, margin: float, level: float) -> Dropout | None:
    """Sweep delta in the active arms that lack outcomes, or else in the control."""
    study, own = model._fitted().study, model._rho(None).number
    lacking = np.unique(study.arm[(study.arm != NO_ARM) & ~study.observed])
    if not len(lacking):
        return None
    shifted = [arm for arm in lacking if arm != study.arms.control] or lacking
    arms = [study.arms.labels[arm] for arm in shifted]
    rhos = sorted({*_DROPOUT_RHOS, *([] if own is None else [own])})
    return Dropout(model.dropout_sensitivity(arms=arms, rho=rhos, margin=margin, level=level), arms)


def _if_defined(method: Any, **arguments: Any) -> pd.DataFrame | None:
    """Call a method that refuses, for example, a ratio to an arm without events."""
    try:
        return method(**arguments)
    except ItecausalError:
        return None
