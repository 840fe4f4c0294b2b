"""A regression surface: features of the covariates, and a normal posterior of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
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
    """Patients with a standardised outcome; a weight is the inverse of a relative variance."""

    design: Floats
    arm: Ints
    y: Floats
    weight: Floats
    arms: int

    def take(self, rows: Ints | Bools) -> "Sample":
        """Return some of the patients."""
        return Sample(self.design[rows], self.arm[rows], self.y[rows], self.weight[rows], self.arms)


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
        parts = [basis.features(design) for basis in self.bases]
        return np.hstack([*parts, np.ones((len(design), 1))])

    def opinions(self, features: Floats) -> Floats:
        """Return each member's posterior mean: (n, arms, members)."""
        return np.stack([features @ each.T for each in (self.coefficients, *self.rivals)], axis=-1)

    def predict(self, design: Floats) -> Floats:
        """Return the first member's posterior mean, (n, arms)."""
        return self.features(design) @ self.coefficients.T


def arm_data(bases: Sequence[Basis], sample: Sample) -> list[ArmData]:
    """Return each arm's cross-products of the features and the outcome."""

    def table(rows: Ints) -> Floats:
        design = sample.design[rows]
        return np.column_stack([*(basis.features(design) for basis in bases), sample.y[rows]])

    width = table(np.arange(1)).shape[1]
    arms = []
    for position in range(sample.arms):
        rows = np.flatnonzero(sample.arm == position)
        weight = sample.weight[rows]
        total = float(weight.sum())
        if len(rows) <= width:
            values = table(rows)
            centre = weight @ values / total
            centred = (values - centre) * np.sqrt(weight)[:, None]
            arms.append(ArmData(len(rows), total, centre, centred))
            continue
        centre, gram = np.zeros(width), np.zeros((width, width))
        for part in chunks(len(rows), width, BLOCK_CELLS):
            values = table(rows[part])
            centre += weight[part] @ values / total
            values *= np.sqrt(weight[part])[:, None]
            gram += values.T @ values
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


def fit_linear(sample: Sample) -> tuple[Surface, RidgeFit]:
    """Fit shared slopes and shrunken differences between the arms."""
    return fit_surface([Columns()], effect_groups(0, sample.design.shape[1], sample.arms), sample)
