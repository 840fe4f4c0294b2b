"""Rules: products of up to three steps, hinges or plain columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.features import rounded_out

LINE, ABOVE, BELOW, RISE, FALL = range(5)
MAX_FACTORS = 3
_MAX_CUTS = 63


class Factor(NamedTuple):
    """One column through one shape; `cut` is a position among that column's cut points."""

    column: int
    shape: int
    cut: int = 0


Rule = tuple[Factor, ...]


def shaped(values: Floats, shape: int, knot: float) -> Floats:
    """Return the values of a factor."""
    if shape == LINE:
        return values
    if shape in (ABOVE, BELOW):
        return (values > knot if shape == ABOVE else values <= knot).astype(float)
    return np.maximum(values - knot if shape == RISE else knot - values, 0)


def cut_points(values: Floats) -> Floats:
    """Return points that lie between a column's values, at about equal steps of rank."""
    levels, counts = np.unique(values, return_counts=True)
    # A cut between values that differ only by rounding would depend on that rounding.
    gaps = np.flatnonzero(np.diff(levels) > 1e-6)
    if len(gaps) > _MAX_CUTS:
        wanted = np.arange(1, _MAX_CUTS + 1) * len(values) / (_MAX_CUTS + 1)
        positions = np.searchsorted(np.cumsum(counts)[gaps], wanted)
        gaps = gaps[np.unique(np.minimum(positions, len(gaps) - 1))]
    # Off the middle, where a new patient's whole number could lie exactly.
    return levels[gaps] + 0.499 * (levels[gaps + 1] - levels[gaps])


@stored("surface.rules")
@dataclass(frozen=True, eq=False)
class Rules:
    """Rules as features. They stay level beyond the range `low` to `high` of each factor.

    Attributes
    ----------
    columns, shapes, knots, low, high
        One entry for each distinct factor.
    members
        Rules by `MAX_FACTORS`: positions among the factors, padded with -1.
    """

    columns: Ints
    shapes: Ints
    knots: Floats
    low: Floats
    high: Floats
    members: Ints
    scales: Floats

    def features(self, design: Floats) -> Floats:
        """Return each rule's value, divided by its scale."""
        factors = np.ones((len(self.columns) + 1, len(design)))
        values = np.clip(design.T[self.columns], self.low[:, None], self.high[:, None])
        for position, (shape, knot) in enumerate(zip(self.shapes, self.knots, strict=True)):
            factors[position] = shaped(values[position], shape, knot)
        product = factors[self.members[:, 0]] / self.scales[:, None]
        for positions in self.members.T[1:]:
            product *= factors[positions]
        return product.T


def as_basis(rules: Sequence[Rule], cuts: Sequence[Floats], design: Floats) -> Rules:
    """Return the rules as features with unit SD over `design`."""
    factors = sorted({factor for rule in rules for factor in rule})
    positions = {factor: position for position, factor in enumerate(factors)}
    members = np.full((len(rules), MAX_FACTORS), -1, dtype=np.intp)
    for row, rule in zip(members, rules, strict=True):
        row[: len(rule)] = [positions[factor] for factor in rule]
    columns = np.array([factor.column for factor in factors], dtype=np.intp)
    ranges = zip(design.min(axis=0)[columns], design.max(axis=0)[columns], strict=True)
    limits = np.array([rounded_out(*ends) for ends in ranges]).reshape(-1, 2)
    parts = (
        columns,
        np.array([factor.shape for factor in factors], dtype=np.intp),
        np.array([cuts[factor.column][factor.cut] for factor in factors], dtype=float),
        limits[:, 0].copy(),
        limits[:, 1].copy(),
        members,
    )
    spread = Rules(*parts, np.ones(len(rules))).features(design).std(axis=0)
    return Rules(*parts, np.where(spread > 1e-9, spread, 1.0))
