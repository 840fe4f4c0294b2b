"""The few products of columns that the shrunken mean allows, in every family."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Bools, Floats, Ints

_LEADING_COLUMNS = 5
_MOST_SCREENED = 10
# Beyond twice the log of their number, so that chance admits a product in one study of twenty.
_SCREENING_MARGIN = 6.0
_REACH = 3.0
_LEAST_SUPPORT = 4


@stored("surface.products")
@dataclass(frozen=True, eq=False)
class Products:
    """Products of the columns `first` and `second`, each kept within three SDs."""

    first: Ints
    second: Ints

    def __len__(self) -> int:
        return len(self.first)

    @property
    def columns(self) -> Ints:
        """The columns that any product reads."""
        return np.union1d(self.first, self.second)

    def take(self, kept: Bools) -> "Products":
        """Return some of the products."""
        return Products(self.first[kept], self.second[kept])

    def features(self, design: Floats) -> Floats:
        """Return (n, products)."""
        limited = {j: design[:, j].clip(-_REACH, _REACH) for j in self.columns}
        products = np.empty((len(self), len(design)))
        for product, first, second in zip(products, self.first, self.second, strict=True):
            np.multiply(limited[first], limited[second], out=product)
        return products.T


def choose_products(design: Floats, arm: Ints, importance: Floats, residuals: Floats) -> Products:
    """Pair the columns of most `importance`, and any others whose product follows the residuals.

    `design` holds the limited columns.
    """
    leading = np.argsort(-importance.round(9), kind="stable")[:_LEADING_COLUMNS]
    pairs = set(combinations(sorted(leading.tolist()), 2))
    first, second = np.triu_indices(design.shape[1], 1)
    scores, arms = np.zeros(len(first)), np.unique(arm)
    for position in arms:
        x, errors = np.clip(design[arm == position], -_REACH, _REACH), residuals[arm == position]
        scores += _scores(x, errors - errors.mean())[first, second]
    bar = 2 * np.log(max(len(first), 1)) + _SCREENING_MARGIN + 2 * (len(arms) - 2)
    best = np.argsort(-scores.round(6), kind="stable")[:_MOST_SCREENED]
    pairs |= {(int(first[k]), int(second[k])) for k in best if scores[k] > bar}
    chosen = np.array(sorted(pairs), dtype=np.intp).reshape(-1, 2)
    return Products(chosen[:, 0].copy(), chosen[:, 1].copy())


def _scores(x: Floats, errors: Floats) -> Floats:
    """Return the squared t statistic of each product of two columns, or 0 if few patients show it.

    Its variance is the larger of the usual one and the sandwich.
    """

    def total(power: int, weights: Floats | float = 1.0) -> Floats:
        powers = reduce(np.multiply, [x] * power)
        return (powers.T * weights) @ powers

    squares, fourths = total(2) + 1e-9, total(4)
    slopes = total(1, errors) / squares
    sandwich = total(2, errors**2) - 2 * slopes * total(3, errors) + slopes**2 * fourths
    variance = np.maximum(sandwich, errors.var() * squares) + 1e-9
    return np.where(squares**2 > _LEAST_SUPPORT * fourths, (slopes * squares) ** 2 / variance, 0)
