"""Boosted regression trees in which all the nodes of a level share one split.

Such a tree is grown, and applied, in a few operations on whole arrays. On a trial that makes it
quicker than scikit-learn's, which with their import would take most of TMLE's time.
"""

from dataclasses import dataclass

import numpy as np

from itecausal.numerics.arrays import Floats, Ints, sums_by

_TREES, _DEPTH, _RATE, _BINS = 24, 4, 0.28, 32
# A leaf's value is shrunk as if it held this many more patients, with no residual.
_PRIOR_PATIENTS = 20.0
# Each tree's splits are chosen on at most this many patients, and its leaves' values on all.
_SEARCHED_PATIENTS = 2_500


@dataclass(frozen=True, eq=False)
class BoostedTrees:
    """Each tree's `columns` and `cuts` by level, and its `leaves`, numbered by the cuts passed."""

    mean: float
    columns: Ints
    cuts: Floats
    leaves: Floats

    def predict(self, features: Floats) -> Floats:
        """Return the expected target of each row."""
        by_column, total = np.ascontiguousarray(features.T), np.full(len(features), self.mean)
        for columns, cuts, values in zip(self.columns, self.cuts, self.leaves, strict=True):
            total += values[_leaf(by_column, columns, cuts)]
        return total


def boost(features: Floats, target: Floats, rng: np.random.Generator) -> BoostedTrees:
    """Fit trees in turn to what the earlier ones left, by least squares."""
    order = rng.permutation(len(target))
    by_column, residuals = np.ascontiguousarray(features[order].T), target[order] - target.mean()
    searched = np.sort(by_column[:, : 5 * _SEARCHED_PATIENTS], axis=1)
    edges = searched[:, np.arange(1, _BINS) * (searched.shape[1] - 1) // _BINS]
    bins = np.array([np.searchsorted(*own) for own in zip(edges, by_column, strict=True)])
    blocks = -(-len(target) // _SEARCHED_PATIENTS)
    size = len(target) // blocks

    trees = []
    for number in range(_TREES):
        part = slice(number % blocks * size, (number % blocks + 1) * size)
        columns, positions = _best_splits(bins[:, part], residuals[part])
        leaf = _leaf(by_column, columns, edges[columns, positions])
        counts = np.bincount(leaf, minlength=2**_DEPTH)
        values = _RATE * sums_by(leaf, residuals, 2**_DEPTH) / (counts + _PRIOR_PATIENTS)
        residuals -= values[leaf]
        trees.append((columns, edges[columns, positions], values))
    return BoostedTrees(float(target.mean()), *map(np.array, zip(*trees, strict=True)))


def _best_splits(bins: Ints, residuals: Floats) -> Ints:
    """Return, for each level, the column and the last bin on the lower side."""
    width, splits = len(bins), []
    cells, repeated = bins * width + np.arange(width)[:, None], np.tile(residuals, width)
    for level in range(_DEPTH):
        shape = (2**level, _BINS, width)
        size = int(np.prod(shape))
        sums = sums_by(cells.ravel(), repeated, size).reshape(shape).cumsum(axis=1)
        counts = np.bincount(cells.ravel(), minlength=size).reshape(shape).cumsum(axis=1)
        gains = sums**2 / (counts + _PRIOR_PATIENTS)
        gains += (sums[:, -1:] - sums) ** 2 / (counts[:, -1:] - counts + _PRIOR_PATIENTS)
        position, column = divmod(int(gains.sum(axis=0)[:-1].argmax()), width)
        splits.append((column, position))
        cells += size * (bins[column] > position)
    return np.transpose(splits)


def _leaf(by_column: Floats, columns: Ints, cuts: Floats) -> Ints:
    leaf = np.zeros(by_column.shape[1], dtype=np.uint8)
    for column, cut in zip(columns, cuts, strict=True):
        leaf += leaf + (by_column[column] > cut)
    return leaf.astype(np.intp)
