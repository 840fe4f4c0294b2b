"""Soft steps in the columns that change the effect, where gentle curves alone would be too sure."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Bools, Floats, Ints

_SINGLE, _PAIRED = np.linspace(0.1, 0.9, 9), np.array([0.3, 0.5, 0.7])
# In SDs, as the quartiles give them.
_WIDTH = 0.15
# A step that every patient has passed.
_ALWAYS = (0, -1e6, 1.0)


@stored("surface.steps")
@dataclass(frozen=True, eq=False)
class Steps:
    """Products of two steps from -1 to 1. Each field is (features, 2)."""

    columns: Ints
    thresholds: Floats
    widths: Floats

    def __len__(self) -> int:
        return len(self.columns)

    def features(self, design: Floats) -> Floats:
        """Return (n, features)."""
        steps = np.tanh(
            (design.T[self.columns] - self.thresholds[..., None]) / self.widths[..., None]
        )
        return (steps[:, 0] * steps[:, 1]).T

    def take(self, kept: Bools) -> "Steps":
        """Return some of the features."""
        return Steps(self.columns[kept], self.thresholds[kept], self.widths[kept])


def learn_steps(design: Floats, columns: Sequence[int]) -> Steps:
    """Put steps at the deciles of up to two columns, and on a coarse grid of both."""
    singles = [_steps(design, column, _SINGLE) for column in columns]
    pairs = [(step, _ALWAYS) for steps in singles if len(steps) > 1 for step in steps]
    if len(columns) == 2:
        first, second = (_steps(design, column, _PAIRED) for column in columns)
        pairs += product(first, second)
    column, threshold, width = np.array(pairs).reshape(-1, 2, 3).transpose(2, 0, 1).copy()
    return Steps(column.astype(np.intp), threshold, width)


def _steps(design: Floats, column: int, shares: Floats) -> list[tuple[int, float, float]]:
    values = design[:, column].round(6)
    levels = np.unique(values)
    below = np.searchsorted(levels, np.quantile(values, shares, method="lower"))
    below = np.minimum(below, len(levels) - 2)
    # Between two values, and then on a grid that leans to neither.
    thresholds = np.unique(np.floor(25 * (levels[below] + levels[below + 1])) + 0.5) / 50
    sd = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.35
    return [
        (column, float(each), _WIDTH * float(np.clip(sd, 0.2, 1).round(1))) for each in thresholds
    ]
