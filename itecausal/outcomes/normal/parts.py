"""The four surfaces that the flexible model stacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itecausal.numerics.arrays import Floats
from itecausal.outcomes.surfaces.expectation_propagation import (
    CoefficientGroup,
    differences,
    fit_ridge,
)
from itecausal.outcomes.surfaces.index import fit_index
from itecausal.outcomes.surfaces.kernel import Kernel, build_kernel, relevance
from itecausal.outcomes.surfaces.rules.basis import as_basis
from itecausal.outcomes.surfaces.rules.selection import ALL_ARMS, Choice
from itecausal.outcomes.surfaces.shrunken import fit_shrunken
from itecausal.outcomes.surfaces.surface import (
    DIFFERENCE_SPREAD,
    MAIN_SPREAD,
    Basis,
    Columns,
    Sample,
    Surface,
    arm_data,
    effect_groups,
    fit_surface,
)

PARTS = {
    "linear": "shrunken lines and gentle curves",
    "index": "curves of one prognostic index",
    "smooth": "a Gaussian process",
    "rules": "rules from boosted trees",
}


@dataclass(frozen=True, eq=False)
class Structure:
    """The columns' cut points, one list of rules a search, and the `sources` of the columns."""

    cuts: Sequence[Floats]
    searches: Sequence[list[Choice]]
    sources: Sequence[tuple[int, ...]] = ()


def fit_parts(
    names: Sequence[str], sample: Sample, structure: Structure, rng: np.random.Generator
) -> list[Surface]:
    """Fit the named surfaces."""
    surfaces = {}
    if "linear" in names or "index" in names:
        surfaces["linear"] = fit_shrunken(sample, structure.sources)[0]
    if "index" in names:
        surfaces["index"] = fit_index(sample, _leading_slopes(surfaces["linear"], sample))
    if "smooth" in names or "rules" in names:
        pilot = _fit_rules(sample, replace(structure, searches=structure.searches[:1]), None)
        kernel = build_kernel(sample.design, relevance(pilot, sample.design, rng), rng)
        if "smooth" in names:
            groups = _background(sample, kernel)
            surfaces["smooth"] = fit_surface([Columns(), kernel], groups, sample)[0]
        if "rules" in names:
            surfaces["rules"] = _fit_rules(sample, structure, kernel)
    return [surfaces[name] for name in names]


def _leading_slopes(linear: Surface, sample: Sample) -> Floats:
    """Return the direction that best stands for all arms' slopes, whatever their signs."""
    slopes = linear.coefficients[:, : sample.design.shape[1]]
    weights = np.linalg.eigh(slopes @ slopes.T)[1][:, -1]
    return (weights * np.sign(weights[np.abs(weights).argmax()])) @ slopes


def _background(sample: Sample, kernel: Kernel | None) -> list[CoefficientGroup]:
    """Return the groups of the columns, and of the kernel's features after them."""
    columns = sample.design.shape[1]
    groups = effect_groups(0, columns, sample.arms)
    if kernel is not None:
        groups += effect_groups(columns, kernel.rotation.shape[1], sample.arms)
    return groups


def _fit_rules(sample: Sample, structure: Structure, kernel: Kernel | None) -> Surface:
    """Fit a committee with a member for each search.

    One search alone would be too sure of the rules that it happened to pick. The background
    stands for effects too weak to be picked.
    """
    rules = list(dict.fromkeys(rule for search in structure.searches for rule, _ in search))
    bases: list[Basis] = [Columns(), *([kernel] if kernel else [])]
    start = sample.design.shape[1] + (kernel.rotation.shape[1] if kernel else 0)
    bases.append(as_basis(rules, structure.cuts, sample.design))
    arms = arm_data(bases, sample)
    fits = {}
    for search in dict.fromkeys(map(tuple, structure.searches)):
        features = np.array([start + rules.index(rule) for rule, _ in search], dtype=np.intp)
        applies = [
            [arm in (ALL_ARMS, position) for _, arm in search] for position in range(sample.arms)
        ]
        groups = [
            *_background(sample, kernel),
            CoefficientGroup(features, np.array(applies, dtype=float), MAIN_SPREAD),
            differences(np.unique(features), sample.arms, DIFFERENCE_SPREAD),
        ]
        fits[search] = fit_ridge(arms, groups)
    first, *others = (fits[tuple(search)] for search in structure.searches)
    rivals = tuple(fit.coefficients for fit in others)
    return Surface(tuple(bases), first.coefficients, first.root, rivals)
