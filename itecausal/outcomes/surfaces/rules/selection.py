"""Choosing a few rules from very many, in the manner of RuleFit and MARS.

Each round gathers proposals, scores them all against the rules in hand, and then adds, drops and
swaps among the best of them. A rule pays twice the log of the number of rules like it, so that
noise seldom buys one (the risk inflation criterion of Foster and George 1994).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from math import log

import numpy as np

from itecausal.numerics.arrays import Floats, Ints, chunks, sums_by
from itecausal.outcomes.surfaces.expectation_propagation import pooled_variances
from itecausal.outcomes.surfaces.rules.basis import LINE, MAX_FACTORS, Factor, Rule, shaped
from itecausal.outcomes.surfaces.rules.proposals import distinct, neighbours, tree_rules
from itecausal.outcomes.surfaces.surface import BLOCK_CELLS, Sample

ALL_ARMS = -1
# A rule, and the arm that it applies to.
Choice = tuple[Rule, int]

_ROUNDS = 10
_LEAST_GAIN = 4.0
_TREES = 6
_SMALL_SAMPLE = 300
_SHORTLIST = 120
_MAX_CHOICES = 100
# A rule must rest on about this many patients, so that it cannot single out an outlier.
_MIN_SUPPORT = 5
# By that measure a square rests on one patient in fifteen, so small arms need a lower bar for it.
_MIN_POLYNOMIAL_SUPPORT = 2


def select_rules(sample: Sample, cuts: Sequence[Floats], rng: np.random.Generator) -> list[Choice]:
    """Return the rules that the sample supports."""
    search = _Search(sample.take(np.argsort(sample.arm, kind="stable")), cuts)
    chosen: list[Choice] = []
    if not search.varying:
        return chosen
    residuals = search.reweigh(search.target(), 0)
    for _ in range(_ROUNDS):
        proposals = search.propose(chosen, residuals, int(rng.integers(2**31)))
        pool = chosen + search.shortlist(chosen, proposals)
        values, y = search.values(pool), search.target()
        costs = np.array([search.cost(*choice) for choice in pool])
        active, gained = _stepwise(values, y, costs, len(chosen), search.df)
        chosen = [pool[position] for position in active]
        if gained < _LEAST_GAIN:
            break
        fit = _Fit.of(values[active], y, costs[active], search.df)
        residuals = search.reweigh(y - fit.slopes @ values[active], len(chosen))
    return chosen


def _least_support(rule: Rule) -> int:
    quadratic = len(rule) <= 2 and all(factor.shape == LINE for factor in rule)
    return _MIN_POLYNOMIAL_SUPPORT if quadratic else _MIN_SUPPORT


@dataclass(frozen=True, eq=False)
class _Fit:
    """Least squares on the rules in hand."""

    inverse: Floats
    slopes: Floats
    squares: float
    costs: Floats
    df: int

    @classmethod
    def of(cls, values: Floats, y: Floats, costs: Floats, df: int) -> "_Fit":
        return cls.solve(values @ values.T, values @ y, float(y @ y), costs, df)

    @classmethod
    def solve(cls, gram: Floats, with_y: Floats, total: float, costs: Floats, df: int) -> "_Fit":
        inverse = np.linalg.inv(gram + 1e-12 * np.diag(np.diag(gram)))
        slopes = inverse @ with_y
        # The floor ends the search when an outcome without noise has been matched.
        squares = max(total - float(slopes @ with_y), 0) + 1e-7 * total + 1e-12
        return cls(np.asarray(inverse, np.float64), slopes, squares, costs, df)

    def worth(self, fall: Floats) -> Floats:
        """Return twice the gain in log likelihood for a fall in the residual squares."""
        left = np.maximum(1 - fall / self.squares, 1e-7)
        return -(self.df - len(self.slopes)) * np.log(left)

    def drops(self) -> Floats:
        """Return the gain from dropping each rule."""
        return self.worth(-(self.slopes**2) / np.diag(self.inverse)) + self.costs

    def entries(self, cross: Floats, squares: Floats, with_y: Floats, costs: Floats) -> Floats:
        """Return each candidate's gain in place of each rule, and in the last column beside all."""
        regression = cross @ self.inverse
        left = squares - np.einsum("ij,ij->i", regression, cross)
        reach = with_y - cross @ self.slopes
        freed = regression / np.diag(self.inverse)
        lefts = np.column_stack([left[:, None] + freed * regression, left])
        reaches = np.column_stack([reach[:, None] + freed * self.slopes, reach])
        lost = np.append(self.slopes**2 / np.diag(self.inverse), 0)
        new = lefts > 1e-5 * squares[:, None] + 1e-9
        gains = self.worth(reaches**2 / np.where(new, lefts, np.inf) - lost)
        return np.where(new, gains + np.append(self.costs, 0) - costs[:, None], -np.inf)


def _stepwise(
    values: Floats, y: Floats, costs: Floats, held: int, df: int
) -> tuple[list[int], float]:
    """Improve on the first `held` rules by single moves; return those kept, and the gain."""
    gram, with_y, total = values @ values.T, values @ y, float(y @ y)
    active, gained = list(range(held)), 0.0
    for _ in range(_MAX_CHOICES if len(values) else 0):
        fit = _Fit.solve(gram[np.ix_(active, active)], with_y[active], total, costs[active], df)
        drops = fit.drops()
        if drops.max(initial=0) > 0:
            gained += drops.max()
            del active[int(drops.argmax())]
            continue
        gains = fit.entries(gram[:, active], np.diag(gram), with_y, costs).round(4)
        if len(active) >= min(_MAX_CHOICES, df // 4):
            gains[:, -1] = -np.inf
        entering, leaving = divmod(int(gains.argmax()), gains.shape[1])
        if gains[entering, leaving] < 0.1:
            break
        gained += gains[entering, leaving]
        active[leaving : leaving + 1] = [entering]
    return active, gained


class _Search:
    """A sample, sorted by arm, on which rules are evaluated."""

    def __init__(self, sample: Sample, cuts: Sequence[Floats]) -> None:
        self.sample, self.cuts = sample, cuts
        self.columns = np.ascontiguousarray(sample.design.T)
        self.counts = np.bincount(sample.arm, minlength=sample.arms)
        ends = np.cumsum(self.counts)
        self.parts = [slice(end - size, end) for end, size in zip(ends, self.counts, strict=True)]
        self.varying = [position for position, points in enumerate(cuts) if len(points)]
        self.column_cost = 2 * log(max(len(self.varying), 1))
        # Neighbouring cuts are nearly the same rule, so they count as a few choices.
        self.cut_costs = [2 * log(min(max(len(points), 1), 8)) for points in cuts]
        self.df = len(sample.y) - sample.arms
        codes = [np.searchsorted(*pair) for pair in zip(cuts, self.columns, strict=True)]
        codes += [sample.arm == position for position in range(sample.arms)]
        self.codes = np.array(codes, dtype=np.float32).T
        self.root_weight = np.sqrt(sample.weight)

    def reweigh(self, residuals: Floats, used: int) -> Floats:
        """Weigh each arm by its residual variance, and rescale the residuals of `target` so."""
        unscaled = np.sqrt(self.sample.weight)
        residuals = residuals * unscaled / self.root_weight
        squares = sums_by(self.sample.arm, residuals**2)
        df = np.asarray((self.counts - 1) * (1 - used / max(self.df, 1)))
        scale = np.sqrt(pooled_variances(squares, df))[self.sample.arm]
        self.root_weight = unscaled / scale
        return residuals / scale

    def target(self) -> Floats:
        return self._centre(self.sample.y[None] * self.root_weight)[0]

    def cost(self, rule: Rule, arm: int) -> float:
        cost = 1.0 if arm == ALL_ARMS else 1 + 2 * log(self.sample.arms)
        for position, (column, shape, _) in enumerate(rule):
            cost += 1 if shape == LINE else 1 + self.cut_costs[column]
            if position == 0 or column != rule[position - 1][0]:
                cost += self.column_cost
        return cost

    def propose(self, chosen: list[Choice], residuals: Floats, seed: int) -> list[Rule]:
        held = list(dict.fromkeys(rule for rule, _ in chosen))
        trees = _TREES if len(residuals) > _SMALL_SAMPLE else _TREES // 2
        proposals = chain(
            held,
            ((Factor(column, LINE),) * power for power in (1, 2) for column in self.varying),
            *(neighbours(rule, self.cuts) for rule in held),
            self._extensions(chosen, residuals),
            tree_rules(self.codes, len(self.cuts), residuals, trees, _MIN_SUPPORT, seed),
        )
        return distinct(proposals, self.cuts)

    def shortlist(self, chosen: list[Choice], rules: list[Rule]) -> list[Choice]:
        """Return the most promising choices among the rules, for all arms or for one."""
        held, y = self.values(chosen), self.target()
        fit = _Fit.of(held, y, np.array([self.cost(*choice) for choice in chosen]), self.df)
        against = np.vstack([held, y])
        arms = self.sample.arms
        cross = np.zeros((len(rules), arms + 1, len(against)))
        squares, fourths = np.zeros((2, len(rules), arms + 1))
        for block in chunks(len(rules), len(y), BLOCK_CELLS // 4):
            values = self._centre(self._products(rules[block]))
            for position, part in enumerate(self.parts):
                cross[block, position] = values[:, part] @ against[:, part].T
                squared = values[:, part] ** 2
                squares[block, position] = squared.sum(axis=1)
                fourths[block, position] = np.einsum("ij,ij->i", squared, squared)
        for sums in cross, squares, fourths:
            sums[:, -1] = sums.sum(axis=1)
        by_arm = [self.cost((), arm) - self.cost((), ALL_ARMS) for arm in [*range(arms), ALL_ARMS]]
        costs = np.add.outer([self.cost(rule, ALL_ARMS) for rule in rules], by_arm).ravel()
        flat = cross.reshape(len(costs), -1)
        gains = fit.entries(flat[:, :-1], squares.ravel(), flat[:, -1], costs).max(axis=1)
        support = np.array([_least_support(rule) for rule in rules])
        gains[(squares**2 <= support[:, None] * fourths).ravel()] = -np.inf
        best = np.argsort(-gains.round(4), kind="stable")[:_SHORTLIST]
        positions = [
            divmod(int(position), arms + 1) for position in best if np.isfinite(gains[position])
        ]
        listed = [(rules[rule], arm if arm < arms else ALL_ARMS) for rule, arm in positions]
        return [choice for choice in listed if choice not in chosen]

    def values(self, choices: list[Choice]) -> Floats:
        """Return choices by patients, weighted and centred within arms."""
        values = self._products([rule for rule, _ in choices])
        for row, (_, arm) in zip(values, choices, strict=True):
            if arm != ALL_ARMS:
                row[self.sample.arm != arm] = 0
        return self._centre(values)

    def _extensions(self, chosen: list[Choice], residuals: Floats) -> list[Rule]:
        """Return rules in hand times the column that best follows the residuals there."""
        parents = [choice for choice in chosen if len(choice[0]) < MAX_FACTORS]
        values, columns = self.values(parents), self.columns[self.varying]
        score = ((values * residuals) @ columns.T) ** 2 / (values**2 @ columns.T**2 + 1e-9)
        best: Ints = np.argsort(-score.ravel().round(4), kind="stable")[: _SHORTLIST // 3]
        pairs = (divmod(int(position), len(columns)) for position in best)
        return [(*parents[parent][0], Factor(self.varying[new], LINE)) for parent, new in pairs]

    def _products(self, rules: Sequence[Rule]) -> Floats:
        values = np.empty((len(rules), len(self.root_weight)))
        values[:] = self.root_weight
        known: dict[Factor, Floats] = {}
        for row, rule in zip(values, rules, strict=True):
            for factor in rule:
                if factor not in known:
                    column, shape, cut = factor
                    known[factor] = shaped(self.columns[column], shape, self.cuts[column][cut])
                row *= known[factor]
        return values

    def _centre(self, values: Floats) -> Floats:
        """Make weighted values independent within clusters, and take out each arm's level."""
        values, ones = self.sample.decorrelate(values), self.sample.decorrelate(self.root_weight)
        for part in self.parts:
            unit = ones[part] / np.linalg.norm(ones[part])
            values[:, part] -= np.outer(values[:, part] @ unit, unit)
        return values
