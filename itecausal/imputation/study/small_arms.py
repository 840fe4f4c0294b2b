"""One model for several arms, in which each small arm keeps its own, shrunk, slopes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import helmert

from itecausal.data.arms import Arms
from itecausal.data.columns import Column
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.engine.plan import Derived, Plan
from itecausal.numerics.arrays import Floats

_MOST_INTERACTIONS = 400
# In rows' worth of information. How a covariate goes with the outcome differs between arms
# whenever it modifies the effect, so that interaction is hardly shrunk.
_OUTCOME_PENALTY, _COVARIATE_PENALTY = 0.25, 4.0


def with_arm_interactions(
    plan: Plan, values: Floats, outcome: range, arms: Arms, small: list[int]
) -> Plan:
    """Add the arm to a plan's columns, then its products with the covariates and the `outcome`."""
    coding = Coding.learn(values, plan.columns)
    # Orthonormal contrasts treat all arms alike under the ridge.
    contrasts = helmert(len(arms)) if len(small) == len(arms) else np.eye(len(arms))[small]
    columns = [*plan.columns, Column(arms.column, "unordered", arms.labels)]
    roomy = len(contrasts) * len(coding.names) <= _MOST_INTERACTIONS
    derived, penalties = [], {}
    for position in range(outcome.stop) if roomy else outcome:
        penalty = _OUTCOME_PENALTY if position in outcome else _COVARIATE_PENALTY
        for part, name in enumerate(coding.names[coding.spans[position]]):
            for number, by_arm in enumerate(contrasts):
                rule = _Interaction(coding, position, part, by_arm)
                derived.append(Derived(len(columns), (position,), rule))
                penalties[len(columns)] = penalty
                columns.append(Column(f"{arms.column}[{number}]*{name}", "numeric"))
    return replace(plan, columns=tuple(columns), derived=tuple(derived), penalties=penalties)


@dataclass(frozen=True, eq=False)
class _Interaction:
    """One model column of the column at `position`, times a number for each arm."""

    coding: Coding
    position: int
    part: int
    by_arm: Floats

    def __call__(self, values: Floats) -> Floats:
        arm = values[:, len(self.coding.columns)].astype(np.intp)
        expanded = self.coding.expand(self.position, values[:, self.position])
        return self.by_arm[arm] * expanded[:, self.part]
