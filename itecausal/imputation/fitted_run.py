"""What a finished run needs in order to refit its models: for new rows, and for observed cells."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import encode_table
from itecausal.data.validation import listing
from itecausal.errors import DataError
from itecausal.imputation.base.events import Event
from itecausal.imputation.base.row_random import RowRandom, combine_keys
from itecausal.imputation.engine.chain import ChainState, Group, StepRows
from itecausal.imputation.engine.new_rows import Conditionals
from itecausal.imputation.engine.run import OVERIMPUTE_STREAM, Cells
from itecausal.imputation.inputs.arguments import read_groups
from itecausal.imputation.inputs.coded_table import Table
from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.numerics.parallel import stream


@dataclass(frozen=True, eq=False)
class FittedRun:
    """A coded table, its groups with their rows, and the `m` imputations of its missing cells."""

    table: Table
    by: tuple[Hashable, ...]
    groups: tuple[Group, ...]
    rows: tuple[Ints, ...]
    cells: Cells
    m: int
    seed: int

    def complete(self, number: int, k: int) -> Floats:
        """Return the rows of group `number` in imputation `k`."""
        return self.cells.complete(self.groups[number].values, k, self.rows[number])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_conditionals"}

    @cached_property
    def _conditionals(self) -> list[Conditionals]:
        # New rows need no cluster, so their models have one level.
        return [
            Conditionals(
                replace(group, clusters=None),
                partial(self.complete, number),
                self.m,
                self.m,
                self.seed,
                number,
            )
            for number, group in enumerate(self.groups)
        ]

    def impute_new(self, new: pd.DataFrame) -> tuple[Cells, Counter[Event]]:
        """Impute the missing cells of rows that were not in the fit."""
        values = encode_table(new, self.table.columns)
        missing = np.isnan(values)
        cells, events = Cells.empty(missing, self.m), Counter[Event]()
        numbers = {group.label: number for number, group in enumerate(self.groups)}
        for label, rows in read_groups(new, self.by).items():
            if label not in numbers:
                raise DataError(
                    f"The group {label!r} of {listing(self.by)} was not in the fit, which had "
                    f"{listing(numbers)}. Recode it, or impute those rows on their own."
                )
            models = self._conditionals[numbers[label]]
            rows = rows[missing[rows].any(axis=1)]
            keys = models.keys(values[rows])
            for name in self.table.passed.keys() & set(new.columns):
                keys += pd.util.hash_array(new[name].iloc[rows].map(str).to_numpy(dtype=object))
            # Rows that nothing tells apart must not share their draws, so they are numbered.
            keys = combine_keys(keys, pd.Series(keys).groupby(keys).cumcount().to_numpy())
            cells.put_rows(rows, models.draw(values[rows], keys, self.m))
            events.update(models.events)
        return cells, events

    def overimpute(self, mask: Bools) -> tuple[Cells, Counter[Event]]:
        """Return the imputed cells together with draws for the observed cells in `mask`."""
        cells, events = Cells.empty(mask | np.isnan(self.table.values), self.m), Counter[Event]()
        for number, (group, rows) in enumerate(zip(self.groups, self.rows, strict=True)):
            own = mask[rows]
            steps = group.steps + group.plan.spare_steps(group.values, group.steps)
            located_steps = [
                StepRows.locate(step, group.coding, group.missing)
                for step in steps
                if not step.near_copies and step.wanted(own).any()
            ]
            for k in range(self.m):
                rng = stream(self.seed, OVERIMPUTE_STREAM, number, k)
                filled = ChainState(group, self.complete(number, k))
                result = filled.values.copy(order="F")
                for located in located_steps:
                    fitted = filled.fit(located, rng, group.log(located.step, events))
                    chosen = np.flatnonzero(located.step.wanted(own))
                    targets = located.step.block.targets
                    # Each block is drawn given the data, not given the other overimputed cells.
                    given = filled.rows.copy_of(chosen, own[chosen])
                    recipients = given.recipients(targets, np.arange(len(chosen)))
                    given.redraw(fitted, recipients, RowRandom.from_generator(rng, len(chosen)))
                    result[chosen[:, None], targets] = given.values[:, targets]
                group.plan.derive(result, own | group.missing, None)
                for position in cells.rows:
                    changed = own[:, position] | np.isnan(self.table.values[rows, position])
                    cells.put(k, position, rows[changed], result[changed, position])
        return cells, events
