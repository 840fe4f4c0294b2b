"""Replicates of one column under draws of its model's parameters (Cai 2022, chapter 6)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from itecausal.data.design import two_valued
from itecausal.imputation.base.protocol import FittedBlock, FittedCategory
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.engine.chain import ChainState, StepRows
from itecausal.imputation.engine.new_rows import SWEEPS
from itecausal.imputation.engine.run import CHECK_STREAM
from itecausal.imputation.fitted_run import FittedRun
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import stream

# The cost of redrawing columns in turn grows with the square of their number.
_MOST_CHAINED = 5


class Replicator:
    """Refits the model of the column at `position`, to redraw it in at most `most` rows.

    A value must not be predicted from a column that its imputations never had, such as its own
    square. So the columns of its block that are missing whenever it is are redrawn with it. With
    `cellwise`, which takes only observed rows, so are other columns with the very same gaps.

    Attributes
    ----------
    rows, observed
        The table's rows to redraw, and the column's cells there.
    lost
        The positions that are redrawn together, starting with `position`.
    steps, schedule
        The steps to fit, and the order in which to draw from them.
    levels
        The column's coded values if it is a category or has two values, and otherwise None.
    """

    def __init__(self, fitted_run: FittedRun, position: int, most: int, cellwise: bool) -> None:
        self.fitted_run, self.position, self.plan = fitted_run, position, fitted_run.groups[0].plan
        self.rng = stream(fitted_run.seed, CHECK_STREAM, position, cellwise)
        table, steps = fitted_run.table.values, fitted_run.groups[0].steps
        holes = np.isnan(table[:, position])
        rows = np.flatnonzero(~holes) if cellwise else np.arange(len(table))
        self.rows = np.sort(self.rng.choice(rows, most, False)) if len(rows) > most else rows
        self.observed = table[self.rows, position]

        modelled = {target for step in steps for target in step.block.targets}
        if position not in modelled:
            steps = self.plan.spare_steps(table, steps)
        own = next(
            step for step in steps if position in step.block.targets and not step.near_copies
        )
        lacking = {
            p: rows for p, rows in fitted_run.cells.rows.items() if p in modelled and holes.any()
        }
        along = [p for p in lacking if p != position and np.isnan(table[holes, p]).all()]
        self.lost = [position, *(p for p in along if p in own.block.targets)]
        same = [
            p for p in along if p not in self.lost and len(lacking[p]) == len(lacking[position])
        ]
        self.lost += same if cellwise and len(same) < _MOST_CHAINED else []
        self.steps = [
            step
            for step in steps
            if not set(step.block.targets).isdisjoint(self.lost)
            and {*step.near_copies} <= {*self.lost}
        ]
        count = len(self.steps)
        self.schedule = [*range(count)] * (SWEEPS if count > 1 else 1)
        for i in range(count - 1):
            later = [target for step in self.steps[i + 1 : count] for target in step.block.targets]
            self.schedule[i] = len(self.steps)
            self.steps.append(self.plan.first_step(self.steps[i], {*later} & {*self.lost}))
        discrete = fitted_run.table.columns[position].kind != "numeric" or two_valued(
            table[~holes, position]
        )
        self.levels = np.unique(table[~holes, position]) if discrete else None

    def models(self, count: int) -> Iterator["ParameterDraw"]:
        """Yield `count` parameter draws, shared out among the imputations."""
        fitted_run, members = self.fitted_run, []
        for number, (group, rows) in enumerate(
            zip(fitted_run.groups, fitted_run.rows, strict=True)
        ):
            if len(at := np.flatnonzero(np.isin(self.rows, rows))):
                located_steps = [
                    StepRows.locate(s, group.coding, group.missing) for s in self.steps
                ]
                members.append((number, located_steps, at, rows.searchsorted(self.rows[at])))
        # By row to redraw, its group's position among the members and its own in that group.
        member, within = np.empty((2, len(self.rows)), dtype=np.intp)
        for i, (_, _, at, own) in enumerate(members):
            member[at], within[at] = i, own
        for k in range(min(fitted_run.m, count)):
            values, tables = np.empty((len(self.rows), len(self.plan.columns))), []
            for number, located_steps, at, own in members:
                filled = ChainState(fitted_run.groups[number], fitted_run.complete(number, k))
                values[at] = filled.values[own]
                tables.append((filled, located_steps))
            for _ in range(k, count, fitted_run.m):
                fits = [
                    (
                        filled,
                        [filled.fit(each, self.rng, lambda *_: None) for each in located_steps],
                    )
                    for filled, located_steps in tables
                ]
                yield ParameterDraw(self, values, member, within, fits)


@dataclass(frozen=True, eq=False)
class ParameterDraw:
    """One parameter draw for each group, and the rows' `values` in the imputation behind it."""

    replicator: Replicator
    values: Floats
    member: Ints
    within: Ints
    fits: list[tuple[ChainState, list[FittedBlock]]]

    def redraw(self, rows: Ints, copies: int) -> Floats:
        """Draw (copies, rows, lost) cells; `rows` are positions among the replicator's."""
        cells = np.empty((copies, len(rows), len(self.replicator.lost)))
        for i, (filled, fitted) in enumerate(self.fits):
            if len(at := np.flatnonzero(self.member[rows] == i)):
                drawn = self._draw(filled, fitted, np.tile(self.within[rows[at]], copies))
                cells[:, at] = drawn.reshape(copies, len(at), -1)
        return cells

    def chances(self, levels: Floats) -> Floats | None:
        """Return the (rows, levels) probabilities, if the method can give them by formula."""
        chances = np.zeros((len(self.values), len(levels)))
        for i, (filled, (fitted, *others)) in enumerate(self.fits):
            if others or not isinstance(fitted, FittedCategory):
                return None
            at = np.flatnonzero(self.member == i)
            rows = filled.rows.recipients((self.replicator.position,), self.within[at])
            chances[at[:, None], levels.searchsorted(fitted.levels)] = fitted.probabilities(rows)
        return chances

    def _draw(self, filled: ChainState, fitted: list[FittedBlock], rows: Ints) -> Floats:
        replicator, every = self.replicator, np.arange(len(rows))
        plan, lost, rng = replicator.plan, replicator.lost, replicator.rng
        missing = np.zeros((len(rows), len(plan.columns)), dtype=bool, order="F")
        missing[:, [*lost, *(rule.target for rule in plan.derived)]] = True
        copies = filled.rows.copy_of(rows, missing)

        # A sampler must not start from the very values that it is to replicate.
        borrowed = filled.values[:, lost].take(rng.integers(len(filled.values), size=len(rows)), 0)
        copies.write(copies.recipients(tuple(lost), every), borrowed)
        for i in replicator.schedule:
            recipients = copies.recipients(replicator.steps[i].block.targets, every)
            copies.redraw(fitted[i], recipients, RowRandom.from_generator(rng, len(rows)))
        return copies.values[:, lost]
