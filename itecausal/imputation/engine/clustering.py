"""The clusters of a table's rows, and the columns that have one value for each cluster."""

from dataclasses import dataclass

import numpy as np

from itecausal.numerics.arrays import Floats, Ints

# A column describes clusters if it never varies within one, though chance would make it do so
# this many times.
_EXPECTED_DIFFERENCES = 3.0


@dataclass(frozen=True, eq=False)
class Clustering:
    """Each row's cluster, numbered from 0 to `count` - 1, and negative for a row without one.

    Attributes
    ----------
    constants
        By column that is constant within clusters, each cluster's value, or NaN if none is known.
    """

    codes: Ints
    count: int
    constants: dict[int, Floats]

    @classmethod
    def of(cls, codes: Ints, values: Floats) -> "Clustering":
        """Find the columns of `values`, with NaN for missing, that are constant within clusters."""
        count, constants = int(codes.max()) + 1, {}
        for position, cells in enumerate(values.T):
            known = (codes >= 0) & ~np.isnan(cells)
            own, seen, by_cluster = codes[known], cells[known], np.full(count, np.nan)
            by_cluster[own] = seen
            if len(seen) and (by_cluster[own] == seen).all():
                shares = np.unique(seen, return_counts=True)[1] / len(seen)
                repeats = len(seen) - np.count_nonzero(~np.isnan(by_cluster))
                if repeats * (1 - shares @ shares) >= _EXPECTED_DIFFERENCES:
                    constants[position] = by_cluster
        return cls(codes, count, constants)

    def spread(self, values: Floats) -> Floats:
        """Copy a table, and give each row those values of its cluster that another row has."""
        filled, rows = np.array(values, order="F"), np.flatnonzero(self.codes >= 0)
        for position, by_cluster in self.constants.items():
            filled[rows, position] = by_cluster[self.codes[rows]]
        return filled

    def agree(self, position: int, rows: Ints, imputed: Floats) -> None:
        """Make the (m, rows) imputations of a constant column the same within each cluster.

        A cluster that spans groups is imputed in each of them, and takes its first row's values.
        """
        at = np.flatnonzero(self.codes[rows] >= 0)
        own = self.codes[rows[at]]
        _, first, which = np.unique(own, return_index=True, return_inverse=True)
        known = self.constants[position][own]
        imputed[:, at] = np.where(np.isnan(known), imputed[:, at[first[which]]], known)
