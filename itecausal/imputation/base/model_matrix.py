"""The model matrix of the chained equations: an intercept, then every column standardised."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.limits import MAX_MODEL_COLUMNS, check_limit
from itecausal.data.terms import main_names
from itecausal.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Coding:
    """Expands coded columns to a model matrix whose column 0 is the intercept.

    A numeric column becomes (value - centre) / scale. A category becomes 0/1 indicators of
    every level but the first.

    Attributes
    ----------
    centre, scale
        By table column, from the observed cells; 0 and 1 for a category. No scale is 0.
    spans
        By table column, its slice of the model matrix.
    names
        By model column.
    """

    columns: tuple[Column, ...]
    centre: Floats
    scale: Floats
    spans: tuple[slice, ...]
    names: tuple[str, ...]

    @classmethod
    def learn(cls, values: Floats, columns: Sequence[Column]) -> "Coding":
        """Take centres and scales from the cells of `values` that are not NaN."""
        centre, scale = np.zeros(len(columns)), np.ones(len(columns))
        for position, column in enumerate(columns):
            if column.kind == "numeric":
                seen = values[:, position][~np.isnan(values[:, position])]
                if len(seen) and seen.min() < seen.max():
                    size = np.abs(seen).max()  # Squares of the raw values could overflow.
                    centre[position], scale[position] = seen.mean(), (seen / size).std() * size
                elif len(seen):
                    centre[position] = seen[0]
        return cls.of(columns, centre, scale)

    @classmethod
    def of(cls, columns: Sequence[Column], centre: Floats, scale: Floats) -> "Coding":
        """Lay out the model columns, given the centres and scales."""
        spans, names = [], ["intercept"]
        for column in columns:
            start = len(names)
            names += main_names(column, range(1, len(column.levels)))
            spans.append(slice(start, len(names)))
        check_limit(len(names) - 1, 2 * MAX_MODEL_COLUMNS, "model columns", "Use fewer columns.")
        return cls(tuple(columns), centre, scale, tuple(spans), tuple(names))

    def model_columns(self, positions: Iterable[int]) -> Ints:
        """Return the model columns of the table columns at `positions`, without the intercept."""
        spans = (self.spans[position] for position in positions)
        return np.array([i for span in spans for i in range(span.start, span.stop)], dtype=np.intp)

    def expand(self, position: int, values: Floats) -> Floats:
        """Return the model columns of one table column, on a new last axis."""
        column = self.columns[position]
        if column.kind == "numeric":
            return ((values - self.centre[position]) / self.scale[position])[..., None]
        return (values[..., None] == np.arange(1, len(column.levels))).astype(np.float64)

    def matrix(self, values: Floats) -> Floats:
        """Return the model matrix of complete rows; column-major, which streams from memory."""
        matrix = np.empty((len(values), len(self.names)), order="F")
        matrix[:, 0] = 1.0
        for position, span in enumerate(self.spans):
            matrix[:, span] = self.expand(position, values[:, position])
        return matrix
