"""Which method imputes which columns from which, and in what order."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from itecausal.data.arrays import Bools, Floats
from itecausal.data.columns import Column
from itecausal.errors import DataError, ItecausalError, SettingError
from itecausal.imputation.choice import Choice, Default, default_method
from itecausal.imputation.coding import Coding
from itecausal.imputation.protocol import Block, Method

# Two columns this correlated, imputed in turn from each other, barely leave their start.
_TWIN_CORRELATION = 0.95
_TWIN_ROWS = 5_000


@dataclass(frozen=True)
class Derived:
    """The column at `target`, which `compute` gives from coded rows through `sources` alone."""

    target: int
    sources: tuple[int, ...]
    compute: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Step:
    """A block and its method. With `twins`, it draws only for rows that lack those too."""

    block: Block
    method: Method
    twins: tuple[int, ...] = ()

    @property
    def label(self) -> Hashable:
        """The target's label, or a tuple of the targets'."""
        labels = tuple(self.block.columns[place].label for place in self.block.targets)
        return labels[0] if len(labels) == 1 else labels

    def wanted(self, missing: Bools) -> Bools:
        """Mark the rows to draw for."""
        lacking = missing[:, self.block.targets].any(axis=1)
        return lacking & missing[:, self.twins].all(axis=1) if self.twins else lacking


@dataclass(frozen=True, eq=False)
class Plan:
    """The settings of the chained equations, with columns known by their place.

    Attributes
    ----------
    predictors
        By column, the places that may predict it. A column that is not listed takes all.
    order
        Places in the order of their visits. Those not listed follow, from left to right.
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

    def steps(self, values: Floats, targets: Sequence[int]) -> tuple[Step, ...]:
        """Form and check the steps for the columns at `targets`, and for those the user named."""
        free = self._free(targets)
        steps: list[Step] = []
        for places, method in self.choice.named:
            steps += self._split(places, method, values, lenient=False)
        named = {place for places, _ in self.choice.named for place in places}
        if rest := tuple(place for place in free if place not in {*named, *self.auxiliary}):
            steps += self._split(rest, self.choice.general, values, self.lenient)
        covered = {place for step in steps for place in step.block.targets}
        steps += [self._default(place, values) for place in free if place not in covered]
        rank = {place: i - len(self.order) for i, place in enumerate(self.order)}
        steps.sort(key=lambda step: min(rank.get(place, place) for place in step.block.targets))
        return _with_twins(steps, values)

    def spare_steps(self, values: Floats, steps: Sequence[Step]) -> tuple[Step, ...]:
        """Form a step for each column that `steps` do not cover, since new rows may lack it."""
        covered = {place for step in steps for place in step.block.targets}
        spare = []
        for place in self._free(range(len(self.columns))):
            if place not in covered:
                general = None if place in self.auxiliary else self.choice.general
                own = self._split((place,), general, values, lenient=True)
                own = [step for step in own if step.block.targets == (place,)]
                spare += own or [self._default(place, values)]
        return tuple(spare)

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
        """Write draws to the missing cells, derive what follows, and list the changed places."""
        for place, draws in zip(targets, drawn.T, strict=True):
            cells = np.where(missing[:, place], draws, values[:, place])
            values[:, place] = self.settled(place, cells)
        return (*targets, *self.derive(values, missing, targets))

    def derive(self, values: Floats, missing: Bools, changed: Sequence[int] | None) -> list[int]:
        """Recompute the missing derived cells that depend on `changed`, or all of them."""
        places = []
        for rule in self.derived:
            if changed is None or not set(rule.sources).isdisjoint(changed):
                rows = np.flatnonzero(missing[:, rule.target])
                if len(rows):
                    values[rows, rule.target] = rule.compute(values[rows])
                    places.append(rule.target)
        return places

    def settled(self, place: int, draws: Floats) -> Floats:
        """Check a column's draws, and make them whole if its type cannot hold fractions."""
        if not np.isfinite(draws).all():
            raise DataError(
                f"The model of column {self.columns[place].label!r} drew a value that is not "
                "finite. Give the column fewer predictors, or the method 'pmm'."
            )
        return np.clip(np.rint(draws), *self.limits[place]) if place in self.limits else draws

    def _free(self, places: Sequence[int]) -> list[int]:
        derived = {rule.target for rule in self.derived}
        return [place for place in places if place not in derived]

    def _block(self, targets: tuple[int, ...]) -> Block:
        everything = range(len(self.columns))
        allowed = {p for target in targets for p in self.predictors.get(target, everything)}
        # A column predicted from its own function would stay where it started.
        echoes = {rule.target for rule in self.derived if not set(rule.sources).isdisjoint(targets)}
        return Block(self.columns, targets, tuple(sorted(allowed - echoes - set(targets))))

    def _default(self, place: int, values: Floats) -> Step:
        block = self._block((place,))
        return Step(block, self.default(block, values))

    def _split(
        self, places: tuple[int, ...], method: Method | None, values: Floats, lenient: bool
    ) -> list[Step]:
        if len(self._free(places)) < len(places):
            raise SettingError(
                f"{self._block(places).name} has both a method and a rule in derived=. Give it one."
            )
        if method is None:
            return [self._default(place, values) for place in places]
        steps = []
        try:
            blocks = method.split(self.columns, places)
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


def _with_twins(steps: list[Step], values: Floats) -> tuple[Step, ...]:
    """Where near copies are missing together, draw the first without the others, then those."""
    singles = {
        step.block.targets[0]: step
        for step in steps
        if len(step.block.targets) == 1
        and len(step.block.columns[step.block.targets[0]].levels) < 3
    }
    places = list(singles)
    if len(places) < 2:
        return tuple(steps)
    close = _close_pairs(values[:: -(-len(values) // _TWIN_ROWS), places])
    ordered: list[Step] = []
    placed: set[tuple[int, ...]] = set()
    for step in steps:
        if step.block.targets in placed:
            continue
        ordered.append(step)
        placed.add(step.block.targets)
        if singles.get(step.block.targets[0]) is step:
            near = (places[i] for i in np.flatnonzero(close[places.index(step.block.targets[0])]))
            twins = tuple(p for p in near if (p,) not in placed and p in step.block.predictors)
            if twins:
                others = tuple(p for p in step.block.predictors if p not in twins)
                ordered.append(Step(replace(step.block, predictors=others), step.method, twins))
                ordered += [singles[place] for place in twins]
                placed.update((place,) for place in twins)
    return tuple(ordered)


def _close_pairs(values: Floats) -> Bools:
    correlation, count = pairwise_correlation(values, values)
    return (np.abs(correlation) > _TWIN_CORRELATION) & (count >= 5)


def pairwise_correlation(first: Floats, second: Floats) -> tuple[Floats, Any]:
    """Correlate each column of `first` with each of `second` where both are known; count those."""
    (x, has_x), (y, has_y) = _centred(first), _centred(second)
    count = has_x.T @ has_y
    sum_x, sum_y = x.T @ has_y, has_x.T @ y
    with np.errstate(divide="ignore", invalid="ignore"):
        var_x = (x * x).T @ has_y - sum_x**2 / count
        var_y = has_x.T @ (y * y) - sum_y**2 / count
        correlation = (x.T @ y - sum_x * sum_y / count) / np.sqrt(var_x * var_y)
        return np.where((var_x > 1e-12) & (var_y > 1e-12), correlation, 0.0), count


def _centred(values: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(values)
    centre = np.where(known, values, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, values - centre, 0.0)
    size = np.abs(centred).max(axis=0, initial=0.0)
    return centred / np.where(size > 0, size, 1.0), known.astype(np.float64)
