"""One step of the chained equations: a block of columns and the method that imputes it."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from itecausal.imputation.base.protocol import Block, Method
from itecausal.numerics.arrays import Bools


@dataclass(frozen=True)
class Step:
    """A block and its method.

    Attributes
    ----------
    near_copies
        Near copies of the target. If any are listed, the step is for rows that lack those too.
    dropped
        Pairs of a predictor that is left out, and the near copy that stands in for it.
    """

    block: Block
    method: Method
    near_copies: tuple[int, ...] = ()
    dropped: tuple[tuple[int, int], ...] = ()

    @property
    def label(self) -> Hashable:
        """The target's label, or a tuple of the targets'."""
        labels = tuple(self.block.columns[position].label for position in self.block.targets)
        return labels[0] if len(labels) == 1 else labels

    @property
    def adaptable(self) -> bool:
        """Whether predictors may be left out: a prior or an analysis model is written for all."""
        bound = self.method.has_prior or self.method.analysis_outcome is not None
        return len(self.block.targets) == 1 and not bound

    def omissions(self) -> list[str]:
        """Say which predictors are left out, for the log."""
        columns = self.block.columns
        return [
            f"The predictor {columns[copy].label!r} is a near copy of {columns[kept].label!r}."
            for copy, kept in self.dropped
        ] + [
            f"The predictor {columns[copy].label!r}, a near copy, is unused where it is missing."
            for copy in self.near_copies
        ]

    def wanted(self, missing: Bools) -> Bools:
        """Mark the rows to draw for."""
        lacking = np.any(missing[:, self.block.targets], axis=1)
        return lacking & missing[:, self.near_copies].all(axis=1) if self.near_copies else lacking
