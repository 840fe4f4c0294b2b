"""Rules worth trying: the nodes of boosted trees, and small changes to the rules in hand."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from itecausal.numerics.arrays import Floats
from itecausal.outcomes.surfaces.rules.basis import (
    ABOVE,
    BELOW,
    FALL,
    LINE,
    MAX_FACTORS,
    RISE,
    Factor,
    Rule,
)

_LEARNING_RATE = 0.5
_CUT_MOVES = (-9, -3, -1, 1, 3, 9)
_SMOOTHER = {ABOVE: RISE, BELOW: FALL}


def tree_rules(
    codes: np.ndarray, columns: int, residuals: Floats, trees: int, leaf: int, seed: int
) -> Iterator[Rule]:
    """Boost trees on the residuals, and yield every part of every path from a root.

    `codes` holds the count of cut points below each value of `columns` columns, and then
    indicators of the arms, which steer the trees and are left out of the rules.
    """
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    # Rounding makes the choice between tied splits independent of the data's units.
    residuals = np.round(residuals / float(residuals.std() or 1.0), 5)
    state = np.random.RandomState(seed)
    with config_context(skip_parameter_validation=True):
        for _ in range(trees):
            tree = DecisionTreeRegressor(
                max_depth=MAX_FACTORS + 1,
                max_leaf_nodes=8,
                min_samples_leaf=leaf,
                max_features=0.4 if columns > 10 else 0.8,
                random_state=state,
            ).fit(codes, residuals, check_input=False)
            residuals = residuals - _LEARNING_RATE * tree.predict(codes, check_input=False)
            for path in _paths(tree.tree_, 0, ()):
                *above, last = path
                earlier = [factor for factor in above if factor.column < columns]
                for size in range(MAX_FACTORS if last.column < columns else 0):
                    for others in combinations(earlier, size):
                        rule = (*others, last)
                        yield rule
                        yield tuple(Factor(f.column, _SMOOTHER[f.shape], f.cut) for f in rule)
                        yield tuple(Factor(f.column, LINE) for f in rule)


def _paths(tree: Any, node: int, path: Rule) -> Iterator[Rule]:
    if tree.children_left[node] < 0:
        return
    column, cut = int(tree.feature[node]), int(tree.threshold[node])
    for child, shape in (tree.children_left[node], BELOW), (tree.children_right[node], ABOVE):
        longer = (*path, Factor(column, shape, cut))
        yield longer
        yield from _paths(tree, child, longer)


def neighbours(rule: Rule, cuts: Sequence[Floats]) -> Iterator[Rule]:
    """Yield the rule with one factor dropped, doubled, reshaped or moved."""
    for position, (column, shape, cut) in enumerate(rule):
        rest, count = (*rule[:position], *rule[position + 1 :]), len(cuts[column])
        yield rest
        if len(rule) < MAX_FACTORS:
            yield (*rule, rule[position])
        if shape == LINE:
            changes = list(product((RISE, FALL), (count // 6, count // 2, 5 * count // 6)))
        else:
            changes = [(other, cut) for other in (LINE, ABOVE, BELOW, RISE, FALL)]
            changes += [(shape, cut + move) for move in _CUT_MOVES if 0 <= cut + move < count]
        yield from ((*rest, Factor(column, *change)) for change in changes)


def distinct(rules: Iterable[Rule], cuts: Sequence[Floats]) -> list[Rule]:
    """Return the rules in their simplest form, once each, in order of first appearance."""
    found: dict[Rule, None] = {}
    for rule in dict.fromkeys(rules):
        factors: list[Factor] = []
        for factor in rule:
            column, shape, cut = factor
            if len(cuts[column]) == 1:
                # Two values leave only the choice of which one counts.
                shape = BELOW if shape in (BELOW, FALL) and len(rule) > 1 else ABOVE
                factor = Factor(column, shape)
            elif shape == BELOW and len(rule) == 1:
                factor = Factor(column, ABOVE, cut)
            elif shape == LINE and cut:
                factor = Factor(column, LINE)
            if shape not in (ABOVE, BELOW) or factor not in factors:
                factors.append(factor)
        if factors:
            found[tuple(sorted(factors))] = None
    return list(found)
