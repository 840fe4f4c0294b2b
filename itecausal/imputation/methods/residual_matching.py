"""Matching that makes up for the distance to the donor: the default for numeric covariates."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from itecausal.data.stored import stored
from itecausal.imputation.base.protocol import Block, FittedBlock, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.models.donors import DonorPool, count_below
from itecausal.imputation.models.linear import Regression, regress_block
from itecausal.numerics.arrays import Bools, Floats, Ints

_LEAST_DONORS = 10
# A value that this share of the donors have, such as a dose of 0, is a state and not a point.
_HEAP_SHARE, _HEAP_ROWS = 0.1, 4
# The range ends at a wall if a tenth of the donors lie within this many SDs of its end.
_TAILS, _WALL, _WALL_ROWS = np.array([0.1, 0.9]), 0.4, 40


@stored("method.residual_matching")
@dataclass(frozen=True)
class ResidualMatching(Method):
    """Matching with local residual draws (Schenker and Taylor 1996).

    Plain matching pulls a recipient with an extreme prediction towards the donors, and offers
    it the same few each time. Here the donor's residual is added to the recipient's own
    prediction, which allows a wide pool. The sum may pass the observed range, unless donors crowd
    at its end. Within the range, a chain moves it to the nearest observed value.

    Its name is ``"residual_matching"``, and it is what `SPC` and `TMLE` use for numbers by default.
    """

    resumes = False
    needs_iteration = False

    def check(self, block: Block, values: Floats) -> None:
        """Refuse a category."""
        block.require_numeric("Matching with residual draws")

    def fit(self, visit: Visit, rng: np.random.Generator) -> FittedBlock:
        """Regress the column on its predictors, and match on that."""
        return self.match(visit, regress_block(visit), rng)

    def match(
        self, visit: Visit, regression: Regression, rng: np.random.Generator
    ) -> "FittedMatching":
        """Score and sort the donors, and scale their residuals to a draw of the residual SD."""
        position = visit.block.targets[0]
        centre, scale = visit.coding.centre[position], visit.coding.scale[position]
        drawn, spread = regression.draw(rng)
        scores = (visit.matrix @ regression.coefficients[:, 0]).take(visit.donors)
        if "values" not in visit.memo:
            visit.memo["values"] = _DonorValues.of(visit.values[:, position].take(visit.donors))
        own = visit.memo["values"]
        residuals = (own.values - centre) / scale - scores
        size = np.sqrt(residuals @ residuals / len(residuals))
        residuals *= spread[0, 0] / size if size > 1e-8 else 1.0
        pool = DonorPool(scores, max(_LEAST_DONORS, isqrt(len(scores))))
        return FittedMatching(
            drawn[:, 0], scale, pool, visit.donors, centre + scale * residuals, own
        )


class DonorMethod(Method):
    """A method that copies one column's value from one of a few near donors."""

    resumes = False
    needs_iteration = False
    copies_donors = True

    def check(self, block: Block, values: Floats) -> None:
        """Accept a column of any kind."""

    def for_patient_draws(self, block: Block) -> Method:
        """Widen the pool of a number: a handful of donors is too few for an interval."""
        return ResidualMatching() if block.columns[block.targets[0]].kind == "numeric" else self


@dataclass(frozen=True, eq=False)
class _DonorValues:
    """The donors' values, which of them lie in a heap, the distinct ones, and the draws' bounds."""

    values: Floats
    heaped: Bools
    seen: Floats
    bounds: Floats

    @classmethod
    def of(cls, values: Floats) -> "_DonorValues":
        seen, counts = np.unique(values, return_counts=True)
        heaps, walls = heaps_and_walls(values, seen, counts)
        bounds = np.where(walls, seen[[0, -1]], [-np.inf, np.inf])
        return cls(values, np.isin(values, seen[heaps]), seen, bounds)


@dataclass(frozen=True, eq=False)
class FittedMatching:
    """Drawn coefficients, and each donor's residual plus the column's centre as its `offsets`."""

    coefficients: Floats
    scale: float
    pool: DonorPool
    donors: Ints
    offsets: Floats
    own: _DonorValues

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        """Add a near donor's residual to each row's prediction."""
        scores, own = rows.matrix @ self.coefficients, self.own
        chosen = self.pool.draw_others(scores, noise, self.donors, rows.origin)
        shifted = (self.scale * scores + self.offsets.take(chosen)).clip(*own.bounds)
        if rows.in_fit or rows.origin is not None:
            shifted = plausible(own.seen, shifted)
        return np.where(own.heaped.take(chosen), own.values.take(chosen), shifted)[:, None]


def heaps_and_walls(values: Floats, seen: Floats, counts: Ints) -> tuple[Bools, Bools]:
    """Mark the heaps among the sorted, distinct values `seen`, and the ends where values crowd."""
    heaps = counts >= max(_HEAP_SHARE * len(values), _HEAP_ROWS)
    tails = np.abs(seen[counts.cumsum().searchsorted(len(values) * _TAILS)] - seen[[0, -1]])
    return heaps, heaps[[0, -1]] | ((tails < _WALL * values.std()) & (len(values) >= _WALL_ROWS))


def nearest_value(seen: Floats, values: Floats) -> Floats:
    """Move values to the nearest of the sorted `seen`."""
    return seen.take(count_below((seen[1:] + seen[:-1]) / 2, values.ravel())).reshape(values.shape)


def plausible(seen: Floats, values: Floats) -> Floats:
    """Move values to the nearest of the sorted `seen`, unless they credibly extend its range."""
    beyond = (values > seen[-1]) | ((values < seen[0]) & ((values > 0) | (seen[0] < 0)))
    whole = (seen == np.rint(seen)).all()
    return np.where(beyond, np.rint(values) if whole else values, nearest_value(seen, values))
