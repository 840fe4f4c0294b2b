"""The shrunken surface: lines and gentle curves, shared by the arms, and shrunken differences.

A first fit tells which columns matter, and gives the main effect. The second adds products of
those columns, steps in any that change the effect, and a difference between the arms that is
proportional to the main effect. That one has its own scale, since benefit that grows with baseline
risk is the commonest real kind (Kent et al. 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from itecausal.inference.folds import thin_rows
from itecausal.numerics.arrays import Bools, Floats, Ints, sums_by
from itecausal.outcomes.features import Curves, learn_curves
from itecausal.outcomes.products import Products, choose_products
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
from itecausal.outcomes.surfaces.steps import Steps, learn_steps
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


@dataclass(frozen=True, eq=False)
class _Terms:
    """The features in their order: the `columns` themselves, their curves, and any `added`."""

    columns: int
    curves: tuple[Curves, ...]
    added: tuple[Products | Steps, ...] = ()

    @property
    def bases(self) -> tuple[Basis, ...]:
        return (Columns(), *self.curves, *(each for each in self.added if len(each)))

    @property
    def column_of(self) -> Ints:
        """The column of each line and curve."""
        curved = [each.column for each in self.curves for _ in each.weights]
        return np.array([*range(self.columns), *curved], dtype=np.intp)

    @property
    def positions(self) -> list[Ints]:
        """Those of the lines, of the curves, and of each added basis."""
        ends = [self.columns, *np.cumsum([len(self.column_of), *map(len, self.added)])]
        return np.split(np.arange(ends[-1]), ends[:-1])

    def groups(self, arms: int) -> list[CoefficientGroup]:
        lines, *others = self.positions
        groups = [shared(lines, arms, MAIN_SPREAD), differences(lines, arms, _LINE_DIFFERENCE)]
        for own, basis in zip(others, (None, *self.added), strict=True):
            main = shared(own, arms, _BEND_SPREAD)
            if isinstance(basis, Steps):
                main = replace(main, spread=_BEND_DIFFERENCE, chances=MODIFIERS)
            groups += [main, differences(own, arms, _BEND_DIFFERENCE)]
        return groups

    def only(self, shown: Bools) -> tuple["_Terms", Ints]:
        """Keep all lines, and the curved columns and added features shown; say which stay."""
        lines, curves, *added = self.positions
        curved = self.column_of[curves[shown[curves]]]
        terms = _Terms(
            self.columns,
            tuple(each for each in self.curves if each.column in curved),
            tuple(each.take(shown[own]) for each, own in zip(self.added, added, strict=True)),
        )
        curves = curves[np.isin(self.column_of[curves], curved)]
        return terms, np.concatenate([lines, curves, *(own[shown[own]] for own in added)])


def fit_shrunken(
    sample: Sample, sources: Sequence[tuple[int, ...]] = ()
) -> tuple[Surface, RidgeFit, Sample]:
    """Return the surface, its fit, and the sample with the clusters' `ratio` that it used."""
    rows = thin_rows(np.arange(len(sample.y)), sample.arm, _PILOT_ROWS, np.random.default_rng(0))
    some = sample if len(rows) == len(sample.y) else sample.take(rows)
    terms = _Terms(sample.design.shape[1], learn_curves(some.design, sources))
    pilot, _ = fit_surface(terms.bases, terms.groups(sample.arms), some)
    some = with_ratio(some, Stack((pilot,), np.ones(1)))
    sample = replace(sample, ratio=some.ratio)

    terms = replace(terms, added=_added_terms(pilot, terms, some))
    sums = arm_data(terms.bases, sample)
    # Averaged by the arms' sizes, the main effect has errors that are free of the differences'.
    shares = np.bincount(some.arm, minlength=sample.arms) / len(some.arm)
    main = np.append(shares @ pilot.coefficients[:, :-1], np.zeros(sum(map(len, terms.added))))
    surface, fit = _fit_proportional(terms, sums, main, shares)
    if len(rows) < len(sample.y):
        # So many patients have settled which terms are idle, and those would only cost time.
        terms, kept = terms.only(_shown(surface))
        both = np.append(kept, -1)
        sums = [replace(arm, centre=arm.centre[both], rows=arm.rows[:, both]) for arm in sums]
        surface, fit = _fit_proportional(terms, sums, main[kept], shares)
    return surface, fit, sample


def _fit_proportional(
    terms: _Terms, sums: Sequence[ArmData], main: Floats, shares: Floats
) -> tuple[Surface, RidgeFit]:
    """Fit the terms, and differences that are proportional to the features times `main`."""
    arms, width = len(shares), len(main)
    contrasts = np.eye(arms) - shares[None]
    contrasts = 2 * contrasts[:, 1:] if arms == 2 else contrasts
    index = CoefficientGroup(np.full(len(contrasts.T), width), contrasts, _PROPORTION, MODIFIERS)
    fit = fit_ridge([_with_index(arm, main) for arm in sums], [*terms.groups(arms), index])
    # The index is a sum of the other features, so its coefficient is handed on to them.
    hand_on = np.insert(np.eye(width + 1), width, np.append(main, 0), axis=1)
    return Surface(terms.bases, fit.coefficients @ hand_on.T, hand_on @ fit.root), fit


def _shown(surface: Surface) -> Bools:
    """Mark the features whose weight, in an arm or between two, is over an SD from zero."""
    arms = np.eye(len(surface.root))
    contrasts = np.vstack([arms, *(a - b for a, b in combinations(arms, 2))])
    variances = (np.tensordot(contrasts, surface.root, 1) ** 2).sum(axis=2)
    return ((contrasts @ surface.coefficients) ** 2 > variances).any(axis=0)[:-1]


def _with_index(arm: ArmData, direction: Floats) -> ArmData:
    """Put one more feature, a sum of the others, before the outcome."""
    return replace(
        arm,
        centre=np.insert(arm.centre, -1, arm.centre[:-1] @ direction),
        rows=np.insert(arm.rows, -1, arm.rows[:, :-1] @ direction, axis=1),
    )


def _added_terms(pilot: Surface, terms: _Terms, sample: Sample) -> tuple[Products, Steps]:
    features, slopes = pilot.features(sample.design), pilot.coefficients[:, :-1]
    fitted = (features @ pilot.coefficients.T)[np.arange(len(features)), sample.arm]
    residuals = sample.decorrelate((sample.y - fitted) * np.sqrt(sample.weight))
    main, apart, error = (
        sums_by(terms.column_of, size * features[:, :-1].var(axis=0))
        for size in (
            slopes.mean(axis=0) ** 2,
            slopes.var(axis=0),
            pilot.root.var(axis=0).sum(1)[:-1],
        )
    )
    products = choose_products(sample.design, sample.arm, main + 4 * apart, residuals)
    clearness = (apart / (error + 1e-12)).round(6)
    modifiers = [int(j) for j in np.argsort(-clearness, kind="stable")[:2] if clearness[j] > 1]
    return products, learn_steps(sample.design, modifiers)
