"""The few products of columns that the shrunken mean allows, in every family."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints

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
        weighted = x * (errors - errors.mean())[:, None]
        # Scaled by its own terms, a score cannot rest on a few patients.
        scores += ((x.T @ weighted) ** 2 / ((x**2).T @ weighted**2 + 1e-9))[first, second]
    bar = 2 * np.log(max(len(first), 1)) + _SCREENING_MARGIN + 2 * (len(arms) - 2)
    best = np.argsort(-scores.round(6), kind="stable")[:_MOST_SCREENED]
    pairs |= {(int(first[k]), int(second[k])) for k in best if scores[k] > bar}
    chosen = np.array(sorted(pairs), dtype=np.intp).reshape(-1, 2)
    return Products(chosen[:, 0].copy(), chosen[:, 1].copy())
