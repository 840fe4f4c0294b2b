"""Drawing a block's cells from its fitted model, and writing them back."""

from dataclasses import dataclass

import numpy as np

from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.protocol import FittedBlock, Recipients
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.engine.plan import Plan
from itecausal.numerics.arrays import Bools, Floats, Ints, take_rows


@dataclass(frozen=True, eq=False)
class FilledRows:
    """Rows with a value in every cell, and their model matrix. `redraw` changes both.

    Attributes
    ----------
    missing
        The cells that may be redrawn.
    clusters, origin
        As in `Recipients`.
    """

    plan: Plan
    coding: Coding
    values: Floats
    matrix: Floats
    missing: Bools
    clusters: Ints | None = None
    origin: Ints | None = None

    def copy_of(self, rows: Ints, missing: Bools) -> "FilledRows":
        """Copy rows of a fit, in order to draw their `missing` cells again, observed or not."""
        values, matrix = take_rows(self.values, rows), take_rows(self.matrix, rows)
        clusters = None if self.clusters is None else self.clusters[rows]
        return FilledRows(self.plan, self.coding, values, matrix, missing, clusters, rows)

    def recipients(
        self, targets: tuple[int, ...], rows: Ints, in_fit: bool = False
    ) -> "GatheredRows":
        """Gather `rows`, each of which lacks one of `targets`."""
        return GatheredRows(self, targets, rows, in_fit)

    def redraw(
        self, fitted: FittedBlock, recipients: "GatheredRows", noise: RowRandom
    ) -> tuple[int, ...]:
        """Replace the recipients' missing cells by draws, and list the columns that changed."""
        return self.write(recipients, fitted.draw(recipients, noise))

    def write(self, recipients: "GatheredRows", drawn: Floats) -> tuple[int, ...]:
        """Put `drawn` in the recipients' missing cells, and derive the cells that follow."""
        rows, changed = recipients.rows, recipients.targets
        if self.plan.derived or len(changed) > 1:
            changed = self.plan.fill(recipients.values, self.missing[rows], changed, drawn)
            columns = [recipients.values[:, position] for position in changed]
        else:
            columns = [self.plan.settled(changed[0], drawn[:, 0])]
        for position, cells in zip(changed, columns, strict=True):
            self.values[:, position][rows] = cells
            span = self.coding.spans[position]
            recipients.matrix[:, span] = expanded = self.coding.expand(position, cells)
            self.matrix[:, span][rows] = expanded
        return changed


class GatheredRows(Recipients):
    """Recipients whose values are gathered only if a method asks; most use the matrix alone."""

    rows: Ints
    targets: tuple[int, ...]
    _table: Floats

    def __init__(self, table: FilledRows, targets: tuple[int, ...], rows: Ints, in_fit: bool):
        single = len(targets) == 1
        vars(self).update(
            matrix=take_rows(table.matrix, rows),
            missing=np.ones((len(rows), 1), bool) if single else table.missing[:, targets][rows],
            in_fit=in_fit,
            statistics={},
            origin=None if table.origin is None else table.origin[rows],
            clusters=None if table.clusters is None else table.clusters[rows],
            rows=rows,
            targets=targets,
            _table=table.values,
        )

    def __getattr__(self, name: str) -> Floats:
        if name != "values":
            raise AttributeError(name)
        return vars(self).setdefault(name, take_rows(self._table, self.rows))
