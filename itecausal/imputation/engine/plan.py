"""Which method imputes which columns from which, and in what order."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from itecausal.data.columns import Column
from itecausal.errors import DataError, ItecausalError, SettingError
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.protocol import Block, Method
from itecausal.imputation.engine.clustering import Clustering
from itecausal.imputation.engine.near_copies import around_near_copies
from itecausal.imputation.engine.step import Step
from itecausal.imputation.methods.registry import Choice, Default, default_method
from itecausal.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Derived:
    """The column at `target`, which `compute` gives from coded rows through `sources` alone."""

    target: int
    sources: tuple[int, ...]
    compute: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Plan:
    """The settings of the chained equations, with columns known by their position.

    Attributes
    ----------
    predictors
        By column, the positions that may predict it. A column that is not listed takes all.
    order
        Positions in the order of their visits. Those not listed follow, from left to right.
    limits
        By column that must hold whole numbers, the least and greatest that it can.
    penalties
        By numeric column, a ridge on its coefficient, in rows' worth of information.
    auxiliary
        Columns that the general method is not given: they get their default if no block has them.
    lenient
        Whether a column that does not suit the general method gets its default, not an error.
    monitor
        A statistic of the filled table, to record after each visit.
    clustering
        The clusters of the whole table, if it has any.
    """

    columns: tuple[Column, ...]
    choice: Choice
    default: Default = default_method
    predictors: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    order: tuple[int, ...] = ()
    derived: tuple[Derived, ...] = ()
    limits: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    penalties: Mapping[int, float] = field(default_factory=dict)
    auxiliary: tuple[int, ...] = ()
    lenient: bool = False
    monitor: Callable[[Floats], float] | None = None
    clustering: Clustering | None = None

    def steps(self, values: Floats, targets: Sequence[int]) -> tuple[Step, ...]:
        """Form and check the steps for the columns at `targets`, and for those the user named."""
        free = self._free(targets)
        steps: list[Step] = []
        for positions, method in self.choice.named:
            steps += self._split(positions, method, values, lenient=False)
        named = {position for positions, _ in self.choice.named for position in positions}
        if rest := tuple(
            position for position in free if position not in {*named, *self.auxiliary}
        ):
            steps += self._split(rest, self.choice.general, values, self.lenient)
        covered = {position for step in steps for position in step.block.targets}
        steps += [self._default(position, values) for position in free if position not in covered]
        rank = {position: i - len(self.order) for i, position in enumerate(self.order)}
        steps.sort(
            key=lambda step: min(rank.get(position, position) for position in step.block.targets)
        )
        return around_near_copies(steps, values)

    def spare_steps(self, values: Floats, steps: Sequence[Step]) -> tuple[Step, ...]:
        """Form a step for each column that `steps` do not cover, since new rows may lack it."""
        covered = {position for step in steps for position in step.block.targets}
        spare = []
        for position in self._free(range(len(self.columns))):
            if position not in covered:
                general = None if position in self.auxiliary else self.choice.general
                own = self._split((position,), general, values, lenient=True)
                own = [step for step in own if step.block.targets == (position,)]
                spare += own or [self._default(position, values)]
        return tuple(spare)

    def first_step(self, step: Step, unvisited: Collection[int]) -> Step:
        """Return the step for a first visit, without the predictors that are still mere noise."""
        noise = {*unvisited}
        noise |= {rule.target for rule in self.derived if not noise.isdisjoint(rule.sources)}
        if not step.adaptable or noise.isdisjoint(step.block.predictors):
            return step
        predictors = tuple(position for position in step.block.predictors if position not in noise)
        return replace(step, block=replace(step.block, predictors=predictors))

    def coding(self, values: Floats) -> Coding:
        """Learn centres and scales, from the derived cells too where their sources are known."""
        if self.derived:
            values = values.copy()
            for rule in self.derived:
                known = ~np.isnan(values[:, rule.sources]).any(axis=1)
                rows = np.flatnonzero(known & np.isnan(values[:, rule.target]))
                if len(rows):
                    values[rows, rule.target] = rule.compute(np.nan_to_num(values[rows]))
        return Coding.learn(values, self.columns)

    def fill(
        self, values: Floats, missing: Bools, targets: tuple[int, ...], drawn: Floats
    ) -> tuple[int, ...]:
        """Write draws to the missing cells, derive what follows, and list the changed positions."""
        for position, draws in zip(targets, drawn.T, strict=True):
            cells = np.where(missing[:, position], draws, values[:, position])
            values[:, position] = self.settled(position, cells)
        return (*targets, *self.derive(values, missing, targets))

    def derive(self, values: Floats, missing: Bools, changed: Sequence[int] | None) -> list[int]:
        """Recompute the missing derived cells that depend on `changed`, or all of them."""
        positions = []
        for rule in self.derived:
            if changed is None or not set(rule.sources).isdisjoint(changed):
                rows = np.flatnonzero(missing[:, rule.target])
                if len(rows):
                    values[rows, rule.target] = rule.compute(values[rows])
                    positions.append(rule.target)
        return positions

    def settled(self, position: int, draws: Floats) -> Floats:
        """Check a column's draws, and make them whole if its type cannot hold fractions."""
        if not np.isfinite(draws).all():
            raise DataError(
                f"The model of column {self.columns[position].label!r} drew a value that is not "
                "finite. Give the column fewer predictors, or the method 'pmm'."
            )
        return np.clip(np.rint(draws), *self.limits[position]) if position in self.limits else draws

    def describes_clusters(self, positions: Collection[int]) -> bool:
        """Whether all these columns are constant within clusters."""
        return self.clustering is not None and self.clustering.constants.keys() >= {*positions}

    def _free(self, positions: Sequence[int]) -> list[int]:
        derived = {rule.target for rule in self.derived}
        return [position for position in positions if position not in derived]

    def _block(self, targets: tuple[int, ...]) -> Block:
        everything = range(len(self.columns))
        allowed = {p for target in targets for p in self.predictors.get(target, everything)}
        # A column predicted from its own function would stay where it started.
        echoes = {rule.target for rule in self.derived if not set(rule.sources).isdisjoint(targets)}
        return Block(self.columns, targets, tuple(sorted(allowed - echoes - set(targets))))

    def _default(self, position: int, values: Floats) -> Step:
        block = self._block((position,))
        return Step(block, self.default(block, values))

    def _split(
        self, positions: tuple[int, ...], method: Method | None, values: Floats, lenient: bool
    ) -> list[Step]:
        if len(self._free(positions)) < len(positions):
            raise SettingError(
                f"{self._block(positions).name} has both a method and a rule in derived=. Give it "
                "one."
            )
        if method is None:
            return [self._default(position, values) for position in positions]
        steps = []
        between = tuple(position for position in positions if self.describes_clusters([position]))
        within = tuple(position for position in positions if position not in between)
        try:
            blocks = method.split(self.columns, within) if within else []
            if between:
                blocks += filter(self.describes_clusters, method.split(self.columns, between))
        except ItecausalError:
            if not lenient:
                raise
            blocks = []
        for targets in blocks:
            block = self._block(tuple(targets))
            try:
                method.check(block, values)
            except ItecausalError:
                if not lenient:
                    raise
            else:
                steps.append(Step(block, method))
        return steps
