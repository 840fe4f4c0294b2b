"""The features of the probit's latent mean, and the priors of their coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from itecausal.data.stored import stored
from itecausal.inference.folds import thin_rows
from itecausal.numerics.arrays import Floats, Ints, chunks, take_rows
from itecausal.outcomes.features import Curves, LimitedColumns, learn_columns, learn_curves
from itecausal.outcomes.probit.baseline import fit_baseline, outcome_support, possible_values
from itecausal.outcomes.probit.joint.priors import FeatureGroup, GroupPrior
from itecausal.outcomes.products import Products, choose_products
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.surface import Basis

# Of the lines, the curves and the products.
SHRUNKEN_PRIORS = (GroupPrior(1.0, 0.25), GroupPrior(0.3, 0.18), GroupPrior(0.2, 0.1))
_LEARNING_ROWS = 10_000


class _Part(NamedTuple):
    """The positions of some features: the line of the column `read`, if wanted, and the bases'."""

    read: Ints
    with_line: bool
    bases: list[Basis]
    features: list[int]


@stored("probit.features")
@dataclass(frozen=True, eq=False)
class MeanFeatures:
    """The limited columns, and then what each of `bases` makes of them.

    The features come in groups that share a prior, and `ends` says where each group stops.
    """

    lines: LimitedColumns
    bases: tuple[Basis, ...]
    ends: tuple[int, ...]

    def features(self, design: Floats) -> Floats:
        """Return (n, features) for (n, columns)."""
        result = np.empty((self.ends[-1], len(design))).T
        for part in chunks(len(design), design.shape[1], 2**16):
            stop = design.shape[1]
            result[part, :stop] = self.lines.features(design[part])
            limited = result[part, :stop]
            for basis in self.bases:
                own = basis.features(limited)
                start, stop = stop, stop + own.shape[1]
                result[part, start:stop] = own
        return result

    @cached_property
    def parts(self) -> list[_Part]:
        """Each column's line with its curves, and then the bases that read several columns."""
        every = np.arange(stop := self.ends[0])
        parts = [_Part(every[j : j + 1], True, [], [j]) for j in every.tolist()]
        for basis in self.bases:
            start, stop = stop, stop + basis.features(np.zeros((1, len(every)))).shape[1]
            if isinstance(basis, Curves):
                part = parts[basis.column]
            else:
                part = _Part(basis.columns if isinstance(basis, Products) else every, False, [], [])
                parts.append(part)
            part.bases.append(basis)
            part.features.extend(range(start, stop))
        return [part for part in parts if part.features]

    def extended(self, *bases: Basis) -> "MeanFeatures":
        """Add one group of features."""
        probe = np.zeros((1, self.ends[0]))
        end = self.ends[-1] + sum(basis.features(probe).shape[1] for basis in bases)
        return MeanFeatures(self.lines, (*self.bases, *bases), (*self.ends, end))

    def groups(self, priors: Sequence[GroupPrior]) -> list[FeatureGroup]:
        """Pair each group's positions with its prior."""
        positions = np.split(np.arange(self.ends[-1]), self.ends[:-1])
        return list(zip(positions, priors, strict=True))


def varying_features(basis: Basis, design: Floats) -> Iterator[tuple[Ints, list[int], Floats]]:
    """Yield the features that differ between the copies of a (patients, copies, columns) design.

    Each item has some patients, some features, and their (features, patients, copies) values.
    """
    columns, copies = np.moveaxis(design, -1, 0), design.shape[1]
    varies = (columns != columns[..., :1]).any(axis=-1)
    if not isinstance(basis, MeanFeatures):
        for column in np.flatnonzero(varies.any(axis=1)):
            rows = np.flatnonzero(varies[column])
            yield rows, [int(column)], columns[column, rows][None]
        return
    for read, with_line, bases, features in basis.parts:
        if len(rows := np.flatnonzero(varies[read].any(axis=0))):
            own = columns[read[:, None], rows].reshape(len(read), -1)
            limited = np.empty((len(columns), own.shape[1]))
            limited[read] = lines = basis.lines.take(read).features(own.T).T
            blocks = [lines] * with_line + [each.features(limited.T).T for each in bases]
            values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
            yield rows, features, values.reshape(-1, len(rows), copies)


def shrunken_features(data: TrainingData) -> tuple[MeanFeatures, Floats]:
    """Return lines, gentle curves and products, and how much each column seems to matter.

    A ridge regression of the outcome's normal scores in each arm tells that, and picks products.
    """
    lines, columns = learn_columns(data.design), data.design.shape[1]
    rows = thin_rows(np.arange(len(data.y)), data.arm, _LEARNING_ROWS, np.random.default_rng(0))
    design, arm = take_rows(data.design, rows), data.arm[rows]
    curves = learn_curves(lines.features(design), data.sources)
    additive = MeanFeatures(lines, (), (columns,)).extended(*curves)

    features, residuals = additive.features(design), _normal_scores(data.take(rows))
    slopes = np.zeros((len(data.arms), features.shape[1]))
    for position in np.unique(arm):
        own = arm == position
        x, y = features[own] - features[own].mean(axis=0), residuals[own] - residuals[own].mean()
        slopes[position] = np.linalg.solve(x.T @ x + 2 * len(x.T) * np.eye(len(x.T)), y @ x)
        residuals[own] = y - x @ slopes[position]
    source = [*range(columns), *(each.column for each in curves for _ in each.weights)]
    sizes = (slopes**2).mean(axis=0) * features.var(axis=0)
    importance = np.bincount(np.array(source, dtype=np.intp), sizes).astype(float)
    products = choose_products(features[:, :columns], arm, importance, residuals)
    return additive.extended(products), importance


def _normal_scores(data: TrainingData) -> Floats:
    """Return the normal score at the middle of the ranks that each outcome may have."""
    support = outcome_support(data)
    first, last = possible_values(data.y, data.censored, support)
    below = np.r_[0, ndtr(fit_baseline(first, last, len(support), True).scores), 1]
    return ndtri((below[first] + below[last + 1]) / 2)
