"""One model for several arms, in which each small arm keeps its own, shrunk, slopes and spread."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import helmert

from itecausal.data.arms import Arms
from itecausal.data.columns import Column
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.protocol import FittedBlock, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.engine.plan import Derived, Plan
from itecausal.imputation.engine.step import Step
from itecausal.imputation.methods.residual_matching import ResidualMatching
from itecausal.imputation.models.linear import regress_block
from itecausal.numerics.arrays import Floats, sums_by, take_rows

_MOST_INTERACTIONS = 400
# In rows' worth of information. How a covariate goes with the outcome differs between arms
# whenever it modifies the effect, so that interaction is hardly shrunk.
_OUTCOME_PENALTY, _COVARIATE_PENALTY = 0.25, 4.0
# The log ratio of an arm's residual variance to the shared one, and its normal prior's SD.
_LOG_RATIOS, _LOG_RATIO_SD = np.linspace(-5, 5, 41), 1.5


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


def with_arm_spreads(steps: tuple[Step, ...], arm: int, arms: int) -> tuple[Step, ...]:
    """Give each of the `arms` in column `arm` its own residual SD, where residuals are matched."""
    matching = _MatchingByArm(arm, arms)
    return tuple(
        replace(s, method=matching) if s.method == ResidualMatching() else s for s in steps
    )


@dataclass(frozen=True)
class _MatchingByArm(ResidualMatching):
    """An effect modifier follows the outcome more closely in one arm than in another.

    Residuals of the size of another arm's would then blur the modification.
    """

    arm: int
    arms: int

    def fit(self, visit: Visit, rng: np.random.Generator) -> FittedBlock:
        position, regression = visit.block.targets[0], regress_block(visit)
        shared = self.match(visit, regression, rng)
        fitted, donors = regression.coefficients[:, 0], take_rows(visit.matrix, visit.donors)
        residuals = donors[:, visit.coding.spans[position].start] - donors @ fitted
        leverage = ((donors[:, regression.kept] @ regression.root) ** 2).sum(axis=1)
        arm = visit.values[visit.donors, self.arm].astype(np.intp)
        df = sums_by(arm, (1 - leverage).clip(0), self.arms)[:, None]
        squares = sums_by(arm, residuals**2, self.arms)[:, None]
        relative = squares * df.sum() / max(squares.sum(), 1e-12)
        deviance = df * _LOG_RATIOS + relative * np.exp(-_LOG_RATIOS)
        deviance += (_LOG_RATIOS / _LOG_RATIO_SD) ** 2
        drawn = _LOG_RATIOS[np.argmax(rng.gumbel(size=deviance.shape) - deviance / 2, axis=1)]
        centre = visit.coding.centre[position]
        by_arm = [
            replace(
                shared,
                coefficients=fitted + ratio * (shared.coefficients - fitted),
                offsets=centre + ratio * (shared.offsets - centre),
            )
            for ratio in np.exp(drawn / 2)
        ]
        return _ByArm(self.arm, by_arm)


@dataclass(frozen=True, eq=False)
class _ByArm:
    arm: int
    fitted: Sequence[FittedBlock]

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        drawn = np.empty(rows.missing.shape)
        for arm, fitted in enumerate(self.fitted):
            if len(at := np.flatnonzero(rows.values[:, self.arm] == arm)):
                own = Recipients(rows.values[at], rows.matrix[at], rows.missing[at], rows.in_fit)
                drawn[at] = fitted.draw(own, noise[at])
        return drawn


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
