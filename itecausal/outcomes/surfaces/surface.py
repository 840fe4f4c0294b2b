"""A regression surface: features of the covariates, and a normal posterior of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks, sums_by, take_rows
from itecausal.outcomes.surfaces.expectation_propagation import (
    ArmData,
    CoefficientGroup,
    RidgeFit,
    differences,
    fit_ridge,
    shared,
    summarise,
)

# The SDs that main effects and their differences between arms might add to the outcome, in its
# own SDs. They only say where the priors start to fall off.
MAIN_SPREAD = 1.0
DIFFERENCE_SPREAD = 0.5
# Matrix products want longer chunks than elementwise work does.
BLOCK_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Sample:
    """Patients with a standardised outcome; a weight is the inverse of a relative variance.

    With `cluster`, the patients of one cluster and arm share a random intercept. `ratio` is its
    variance over that of a patient's own noise.
    """

    design: Floats
    arm: Ints
    y: Floats
    weight: Floats
    arms: int
    cluster: Ints | None = None
    ratio: float = 0.0

    def take(self, rows: Ints | Bools) -> "Sample":
        """Return some of the patients."""
        return replace(
            self,
            design=self.design[rows],
            arm=self.arm[rows],
            y=self.y[rows],
            weight=self.weight[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
        )

    @cached_property
    def cell(self) -> Ints:
        """Numbers the groups that share a cluster and an arm."""
        cluster = np.arange(len(self.y)) if self.cluster is None else self.cluster
        return np.unique(cluster * self.arms + self.arm, return_inverse=True)[1]

    def decorrelate(self, values: Floats) -> Floats:
        """Make (..., patients) `values`, times the root of the weights, independent in clusters."""
        if not self.ratio:
            return values
        root, totals = np.sqrt(self.weight), sums_by(self.cell, self.weight)
        share = (1 - (1 + self.ratio * totals) ** -0.5) / totals
        sums = group_sums(self.cell, (values * root).T, len(totals)).T
        return values - root * (share * sums)[..., self.cell]


def group_sums(group: Ints, values: Floats, size: int) -> Floats:
    """Add up the rows of `values` within each of `size` groups."""
    from scipy.sparse import csc_array

    rows = np.arange(len(group) + 1)
    return csc_array((np.ones(len(group)), group, rows), shape=(size, len(group))) @ values


class Basis(Protocol):
    """A stored dataclass that turns model columns into features."""

    def features(self, design: Floats) -> Floats:
        """Return (n, features) for (n, columns)."""


@stored("surface.columns")
@dataclass(frozen=True)
class Columns:
    """The model columns themselves."""

    def features(self, design: Floats) -> Floats:
        """Return the design."""
        return design


@stored("surface")
@dataclass(frozen=True, eq=False)
class Surface:
    """Each arm's mean, as ``[features, 1] @ (coefficients[a] + root[a] @ z)``, z ~ N(0, I).

    A committee has further sets of coefficients, `rivals`, that are as plausible as the first.
    """

    bases: tuple[Basis, ...]
    coefficients: Floats
    root: Floats
    rivals: tuple[Floats, ...] = ()

    def features(self, design: Floats) -> Floats:
        """Return the features of all bases, and a column of ones."""
        return _features(self.bases, design, np.ones(len(design)))

    def opinions(self, features: Floats) -> Floats:
        """Return each member's posterior mean: (n, arms, members)."""
        return np.stack([features @ each.T for each in (self.coefficients, *self.rivals)], axis=-1)

    def predict(self, design: Floats) -> Floats:
        """Return the first member's posterior mean, (n, arms)."""
        return self.features(design) @ self.coefficients.T


def _features(bases: Sequence[Basis], design: Floats, last: Floats) -> Floats:
    # Whole columns are quicker to copy than parts of rows.
    return np.vstack([*(basis.features(design).T for basis in bases), last]).T


def arm_data(bases: Sequence[Basis], sample: Sample) -> list[ArmData]:
    """Return each arm's cross-products of the features and the outcome.

    With clusters they are those of generalised least squares.
    """

    def table(rows: Ints) -> Floats:
        return _features(bases, take_rows(sample.design, rows), sample.y[rows])

    width = table(np.arange(1)).shape[1]
    arms = []
    for position in range(sample.arms):
        rows = np.flatnonzero(sample.arm == position)
        weight = sample.weight[rows]
        total = float(weight.sum())
        if len(rows) <= width and not sample.ratio:
            values = table(rows)
            centre = weight @ values / total
            centred = (values - centre) * np.sqrt(weight)[:, None]
            arms.append(ArmData(len(rows), total, centre, centred))
            continue
        cell = np.unique(sample.cell[rows], return_inverse=True)[1] if sample.ratio else rows[:0]
        sizes = sums_by(cell, weight[: len(cell)])
        sums, gram = np.zeros(width), np.zeros((width, width))
        cell_sums = np.zeros((len(sizes), width))
        for part in chunks(len(rows), width, BLOCK_CELLS):
            values = table(rows[part])
            sums += weight[part] @ values
            if sample.ratio:
                cell_sums += group_sums(cell[part], values * weight[part, None], len(sizes))
            values *= np.sqrt(weight[part])[:, None]
            gram += values.T @ values
        # What the clusters' intercepts account for.
        absorbed = sample.ratio / (1 + sample.ratio * sizes)
        gram -= (cell_sums.T * absorbed) @ cell_sums
        total -= float(absorbed @ sizes**2)
        centre = (sums - (absorbed * sizes) @ cell_sums) / total
        arms.append(summarise(centre, gram - total * np.outer(centre, centre), len(rows), total))
    return arms


def fit_surface(
    bases: Sequence[Basis], groups: Sequence[CoefficientGroup], sample: Sample
) -> tuple[Surface, RidgeFit]:
    """Regress the outcome on the features of `bases`, which `groups` number in order."""
    fit = fit_ridge(arm_data(bases, sample), groups)
    return Surface(tuple(bases), fit.coefficients, fit.root), fit


def effect_groups(start: int, count: int, arms: int) -> list[CoefficientGroup]:
    """Return main effects and arm differences for `count` features from `start` on."""
    features = np.arange(start, start + count)
    return [shared(features, arms, MAIN_SPREAD), differences(features, arms, DIFFERENCE_SPREAD)]
