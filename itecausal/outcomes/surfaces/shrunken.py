"""The shrunken surface: lines and gentle curves, shared by the arms, and shrunken differences.

A first fit tells which columns matter, and gives the main effect. The second adds products of
those columns, and a difference between the arms that is proportional to the main effect. That one
has its own scale, since benefit that grows with baseline risk is the commonest real kind (Kent et
al. 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from itecausal.data.stored import stored
from itecausal.inference.folds import thin_rows
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.features import Curves, learn_curves
from itecausal.outcomes.surfaces.clusters import with_ratio
from itecausal.outcomes.surfaces.expectation_propagation import (
    ArmData,
    CoefficientGroup,
    RidgeFit,
    differences,
    fit_ridge,
    shared,
)
from itecausal.outcomes.surfaces.priors import MODIFIERS
from itecausal.outcomes.surfaces.stack import Stack
from itecausal.outcomes.surfaces.surface import (
    MAIN_SPREAD,
    Basis,
    Columns,
    Sample,
    Surface,
    arm_data,
    fit_surface,
)

# The SDs, in the outcome's, at which the priors start to fall off. A difference is half an effect.
_BEND_SPREAD = 0.5
_LINE_DIFFERENCE, _BEND_DIFFERENCE, _PROPORTION = 0.2, 0.15, 0.15
_PILOT_ROWS = 20_000
_LEADING_COLUMNS = 5
_MOST_SCREENED = 10
# Beyond twice the log of their number, so that chance admits a product in one study of twenty.
_SCREENING_MARGIN = 6.0
_REACH = 3.0


@stored("surface.products")
@dataclass(frozen=True, eq=False)
class Products:
    """Products of the columns `first` and `second`, each kept within three SDs."""

    first: Ints
    second: Ints

    def features(self, design: Floats) -> Floats:
        """Return (n, products)."""
        first, second = (
            np.clip(design.T[own], -_REACH, _REACH) for own in (self.first, self.second)
        )
        return (first * second).T


def fit_shrunken(
    sample: Sample, sources: Sequence[tuple[int, ...]] = ()
) -> tuple[Surface, RidgeFit, Sample]:
    """Return the surface, its fit, and the sample with the clusters' `ratio` that it used."""
    arms, columns = sample.arms, sample.design.shape[1]
    rows = thin_rows(np.arange(len(sample.y)), sample.arm, _PILOT_ROWS, np.random.default_rng(0))
    some = sample if len(rows) == len(sample.y) else sample.take(rows)
    curves = learn_curves(some.design, sources)
    bases: list[Basis] = [Columns(), *curves]
    width = columns + sum(len(each.weights) for each in curves)
    lines, bends = np.arange(columns), np.arange(columns, width)
    groups = [shared(lines, arms, MAIN_SPREAD), differences(lines, arms, _LINE_DIFFERENCE)]
    pilot, _ = fit_surface(bases, groups + _bend_groups(bends, arms), some)
    some = with_ratio(some, Stack((pilot,), np.ones(1)))
    sample = replace(sample, ratio=some.ratio)

    products = _products(pilot, curves, some)
    bases.append(products)
    groups += _bend_groups(bends, arms) + _bend_groups(width + np.arange(len(products.first)), arms)
    # Averaged by the arms' sizes, the main effect has errors that are free of the differences'.
    shares = np.bincount(some.arm, minlength=arms) / len(some.arm)
    main = np.append(shares @ pilot.coefficients[:, :-1], np.zeros(len(products.first)))
    contrasts = (np.eye(arms) - shares)[:, 1:] * 2 if arms == 2 else np.eye(arms) - shares
    index = np.full(contrasts.shape[1], len(main))
    groups.append(CoefficientGroup(index, contrasts, _PROPORTION, MODIFIERS))
    fit = fit_ridge([_with_index(arm, main) for arm in arm_data(bases, sample)], groups)
    # The index is a sum of the other features, so its coefficient is handed on to them.
    hand_on = np.insert(np.eye(len(main) + 1), len(main), np.append(main, 0), axis=1)
    return Surface(tuple(bases), fit.coefficients @ hand_on.T, hand_on @ fit.root), fit, sample


def _bend_groups(features: Ints, arms: int) -> list[CoefficientGroup]:
    return [shared(features, arms, _BEND_SPREAD), differences(features, arms, _BEND_DIFFERENCE)]


def _with_index(arm: ArmData, direction: Floats) -> ArmData:
    """Put one more feature, a sum of the others, before the outcome."""
    return replace(
        arm,
        centre=np.insert(arm.centre, -1, arm.centre[:-1] @ direction),
        rows=np.insert(arm.rows, -1, arm.rows[:, :-1] @ direction, axis=1),
    )


def _products(pilot: Surface, curves: Sequence[Curves], sample: Sample) -> Products:
    """Pair the columns that matter most, and any others whose product follows the residuals."""
    columns = sample.design.shape[1]
    features, slopes = pilot.features(sample.design), pilot.coefficients[:, :-1]
    source = [*range(columns), *(each.column for each in curves for _ in each.weights)]
    size = slopes.mean(axis=0) ** 2 + 4 * slopes.var(axis=0)
    importance = np.bincount(np.array(source, dtype=np.intp), size * features[:, :-1].var(axis=0))
    leading = np.argsort(-importance.round(9), kind="stable")[:_LEADING_COLUMNS]
    pairs = set(combinations(sorted(leading.tolist()), 2))

    fitted = (features @ pilot.coefficients.T)[np.arange(len(features)), sample.arm]
    residuals = sample.decorrelate((sample.y - fitted) * np.sqrt(sample.weight))
    first, second = np.triu_indices(columns, 1)
    scores = np.zeros(len(first))
    for position in range(sample.arms):
        own = sample.arm == position
        x, errors = np.clip(sample.design[own], -_REACH, _REACH), residuals[own]
        weighted = x * (errors - errors.mean())[:, None]
        # Scaled by its own terms, a score cannot rest on a few patients.
        scores += ((x.T @ weighted) ** 2 / ((x**2).T @ weighted**2 + 1e-9))[first, second]
    bar = 2 * np.log(max(len(first), 1)) + _SCREENING_MARGIN + 2 * (sample.arms - 2)
    best = np.argsort(-scores.round(6), kind="stable")[:_MOST_SCREENED]
    pairs |= {(int(first[k]), int(second[k])) for k in best if scores[k] > bar}
    chosen = np.array(sorted(pairs), dtype=np.intp).reshape(-1, 2)
    return Products(chosen[:, 0].copy(), chosen[:, 1].copy())
