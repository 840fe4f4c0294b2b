"""The polynomial combination method, for a covariate and its square."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from itecausal.data.columns import Column
from itecausal.data.stored import stored
from itecausal.data.validation import check_count, listing
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Block, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.mpmm.constraints import is_copy, is_whole
from itecausal.imputation.methods.mpmm.method import MPMM
from itecausal.imputation.methods.polynomial.root_choice import RootModel
from itecausal.imputation.methods.smcfcs.method import check_outcome_label
from itecausal.imputation.models.donors import DonorPool
from itecausal.imputation.models.linear import regress
from itecausal.numerics.arrays import Bools, Floats, Ints, take_rows

# How far beyond the observed range, in SDs, the other root may lie. As the quadratic coefficient
# nears zero that root runs off to infinity.
_REACH = 1.0
# Stands in for the vertex of a straight line.
_FAR = 1e6


@stored("method.polynomial")
@dataclass(frozen=True)
class PolynomialCombination(Method):
    """Imputation of x and its square by their combination (Vink and van Buuren 2013).

    The outcome is regressed on x, its square and the other predictors, which gives the
    combination z = b1 x + b2 x². This is imputed by predictive mean matching. Two values of x give
    each z, one on each arm of the parabola, and a logistic regression of the arm on the outcome,
    z, their product and the other predictors gives the chance of each.

    The block is x and its square, in either order, or x alone if the table has no square.

    Parameters
    ----------
    outcome : column label
        The outcome of the analysis model that holds the square.
    augment : bool, default True
        Whether to add the eight weighted rows of Cai (2022, chapter 2), which keep the logistic
        regression finite when all observed values lie on one arm. False is the original method.
    donors : int, default 5
        How many of the nearest donors to choose from.
    """

    outcome: Hashable
    augment: bool = field(default=True, kw_only=True)
    donors: int = field(default=5, kw_only=True)
    keeps_relations = True

    def __post_init__(self) -> None:
        check_outcome_label(self.outcome)
        check_count(self.donors, "donors")
        if not isinstance(self.augment, bool | np.bool_):
            raise SettingError(f"augment={self.augment!r} must be True or False.")

    @property
    def analysis_outcome(self) -> Hashable:
        """The outcome."""
        return self.outcome

    def split(self, columns: Sequence[Column], positions: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Form one block, without the outcome."""
        outcome = Block(tuple(columns), positions, ()).position(self.outcome, "outcome")
        targets = tuple(position for position in positions if position != outcome)
        return [targets] if targets else []

    def check(self, block: Block, values: Floats) -> None:
        """Refuse anything but a number and its square, and an outcome with many categories."""
        block.require_numeric("PolynomialCombination")
        position = _position_of_x(block, values, ~np.isnan(values))
        x, rest = values[:, position], [other for other in block.targets if other != position]
        if len(rest) > 1 or not all(_is_square(values[:, other], x) for other in rest):
            raise SettingError(
                f"PolynomialCombination imputes one column and its square, but {block.name} are "
                "not that in the rows that have them. Name the two, as in "
                f"method={{('x', 'x_squared'): PolynomialCombination({self.outcome!r})}}."
            )
        for other in block.predictors:
            both = ~np.isnan(x + values[:, other])
            if block.columns[other].kind == "numeric" and is_copy(
                values[both, other], x[both] ** 2
            ):
                pair = block.columns[position].label, block.columns[other].label
                raise SettingError(
                    f"Column {pair[1]!r} is the square of {pair[0]!r}, so it must be in its block: "
                    f"method={{{pair!r}: PolynomialCombination({self.outcome!r})}}."
                )
        if len(levels := block.columns[block.position(self.outcome)].levels) > 2:
            raise SettingError(
                f"PolynomialCombination needs a numeric outcome, but {self.outcome!r} has the "
                f"categories {listing(levels)}. Code it as numbers, or use MPMM."
            )

    def fit(self, visit: Visit, rng: np.random.Generator) -> "_Roots":
        """Estimate the parabola, score the donors and model the arms."""
        block, coding = visit.block, visit.coding
        first = visit.previous
        position = first.position if first else _position_of_x(block, visit.values, visit.observed)
        outcome = block.position(self.outcome)
        others = coding.model_columns(p for p in block.predictors if p != outcome)
        donors = np.flatnonzero(visit.observed[:, position])
        cells, matrix = visit.values[:, position].take(donors), take_rows(visit.matrix, donors)
        x = matrix[:, coding.spans[position].start]
        response = np.zeros(matrix.shape[1])
        response[coding.spans[outcome]] = 1.0

        # The columns: intercept, x, its square, the other predictors, the outcome, and z.
        table = np.column_stack([matrix[:, 0], x, x * x, matrix[:, others], matrix @ response, x])
        label, q = str(block.columns[position].label), 3 + len(others)
        names = ["intercept", label, f"{label}^2", *(coding.names[i] for i in others)]
        names.append(str(self.outcome))
        curve = regress(table.T @ table, np.arange(q), np.array([q]), names, visit.log)
        linear, quadratic = curve.coefficients[1:3, 0]
        table[:, -1] = z = linear * x + quadratic * x * x
        design = np.r_[0, 3 : q + 1]
        match = regress(table.T @ table, design, np.array([q + 1]), names, visit.log)
        pool = DonorPool(table @ match.coefficients[:, 0], self.donors)

        vertex = -linear / (2 * quadratic) if abs(linear) < _FAR * abs(quadratic) else _FAR
        inputs = np.column_stack([table[:, q], z, table[:, 3:q]])
        arms = RootModel.fit(x - vertex, inputs, rng.standard_exponential(len(x)), self.augment)
        parabola = _Parabola(curve.coefficients[:q, 0], curve.residual[0, 0] / curve.df, vertex)
        return _Roots(
            block.targets,
            position,
            coding.centre[position],
            coding.scale[position],
            donors,
            cells,
            is_whole(cells),
            response,
            others,
            match.draw(rng)[0][design, 0],
            pool,
            parabola,
            arms,
        )

    def without(self, label: Hashable) -> Method | None:
        """Without the outcome there is no combination: copy both columns from one donor."""
        return MPMM(donors=self.donors) if label == self.outcome else self


def _position_of_x(block: Block, values: Floats, observed: Bools) -> int:
    """Return the position of the target of which the other, if any, is more nearly the square."""

    def misfit(position: int, other: int) -> float:
        both = observed[:, position] & observed[:, other]
        negative = values[observed[:, other], other].clip(None, 0)
        return np.abs(values[both, other] - values[both, position] ** 2).sum() - negative.sum()

    first, last = block.targets[0], block.targets[-1]
    return first if first == last or misfit(first, last) <= misfit(last, first) else last


def _is_square(squares: Floats, roots: Floats) -> bool:
    both = ~np.isnan(squares + roots)
    squares, expected = squares[both], roots[both] ** 2
    return is_copy(squares, expected) or np.allclose(squares, expected, rtol=1e-6, atol=0)


@dataclass(frozen=True, eq=False)
class _Parabola:
    """The outcome's regression on standardised x, its square and the other predictors."""

    coefficients: Floats
    variance: float
    vertex: float

    def combination(self, x: Floats) -> Floats:
        return self.coefficients[1] * x + self.coefficients[2] * x * x

    def log_density(self, x: Floats, y: Floats, others: Floats) -> Floats:
        """Weigh x by the outcome's likelihood and a standard normal prior."""
        mean = self.coefficients[0] + self.combination(x) + others @ self.coefficients[3:]
        return -0.5 * ((y - mean) ** 2 / max(self.variance, 1e-12) + x * x)


@dataclass(frozen=True, eq=False)
class _Roots:
    """The fitted block. `cells` are the donors' values of x, and `scoring` is a draw."""

    targets: tuple[int, ...]
    position: int
    centre: float
    scale: float
    donors: Ints
    cells: Floats
    whole: bool
    response: Floats
    others: Ints
    scoring: Floats
    pool: DonorPool
    parabola: _Parabola
    arms: RootModel

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        y, others = rows.matrix @ self.response, rows.matrix[:, self.others]
        scores = self.scoring[0] + others @ self.scoring[1:-1] + y * self.scoring[-1]
        donated = self.cells.take(self.pool.draw_others(scores, noise, self.donors, rows.origin))
        x, vertex, chance = self._standard(donated), self.parabola.vertex, noise.uniform()
        inputs = np.column_stack([y, self.parabola.combination(x), others])
        right = chance < self.arms.chance_right(np.abs(x - vertex), inputs)
        # The donor's own x is one root, and the other is its mirror image in the vertex.
        mirrored = self.centre + self.scale * (2 * vertex - x)
        mirrored = np.rint(mirrored) if self.whole else mirrored
        drawn = np.where((right != (x > vertex)) & self._plausible(mirrored), mirrored, donated)

        own = self.targets.index(self.position)
        drawn = np.where(rows.missing[:, own], drawn, rows.values[:, self.position])
        if len(self.targets) == 1:
            return drawn[:, None]
        if (lone := ~rows.missing[:, 1 - own]).any():
            root = np.sqrt(rows.values[lone, self.targets[1 - own]].clip(0))
            drawn[lone] = self._signed(root, y[lone], others[lone], chance[lone])
        return np.column_stack([drawn, drawn * drawn][:: -1 if own else 1])

    def _signed(self, root: Floats, y: Floats, others: Floats, chance: Floats) -> Floats:
        """Choose the sign of x in rows that have its square."""
        plus, minus = (
            self.parabola.log_density(self._standard(x), y, others) for x in (root, -root)
        )
        positive = chance < expit(plus - minus)
        decided = self._plausible(root) != self._plausible(-root)
        return np.where(np.where(decided, self._plausible(root), positive), root, -root)

    def _standard(self, values: Floats) -> Floats:
        return (values - self.centre) / self.scale

    def _plausible(self, values: Floats) -> Bools:
        """Mark values near the observed range, and not of a sign that was never seen."""
        least, most = self.cells.min(), self.cells.max()
        low, high = least - _REACH * self.scale, most + _REACH * self.scale
        return (values >= (max(low, 0.0) if least >= 0 else low)) & (
            values <= (min(high, 0.0) if most <= 0 else high)
        )
