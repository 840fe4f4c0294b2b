"""Matching that makes up for the distance to the donor: the default for numeric covariates."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from itecausal.data.arrays import Bools, Floats
from itecausal.imputation.matching import DonorPool
from itecausal.imputation.noise import Noise
from itecausal.imputation.protocol import Block, Method, Recipients, Visit
from itecausal.imputation.regression import regress_block

_LEAST_DONORS = 10
# A value that this share of the donors have, such as a dose of 0, is a state and not a point.
_HEAP_SHARE, _HEAP_ROWS = 0.1, 4


@dataclass(frozen=True)
class ShiftedPMM(Method):
    """Matching with local residual draws (Schenker and Taylor 1996).

    Plain matching pulls a recipient with an extreme prediction towards the donors, and offers
    it the same few each time. Here the donor's residual is added to the recipient's own
    prediction, which allows a wide pool. In a chain the sum is moved to the nearest observed
    value. Draws for intervals may pass the observed range, unless donors are heaped at its end.
    """

    def check(self, block: Block, values: Floats) -> None:
        """Refuse a category."""
        block.require_numeric("Matching with residual draws")

    def fit(self, visit: Visit, rng: np.random.Generator) -> "_Shifter":
        """Score and sort the donors, and scale their residuals to a draw of the residual SD."""
        place = visit.block.targets[0]
        centre, scale = visit.coding.centre[place], visit.coding.scale[place]
        regression = regress_block(visit)
        drawn, spread = regression.draw(rng)
        scores = (visit.matrix @ regression.coefficients[:, 0]).take(visit.donors)
        values = visit.values[:, place].take(visit.donors)
        residuals = (values - centre) / scale - scores
        size = np.sqrt(residuals @ residuals / len(residuals))
        residuals *= spread[0, 0] / size if size > 1e-8 else 1.0

        seen, counts = np.unique(values, return_counts=True)
        heaps = counts >= max(_HEAP_SHARE * len(values), _HEAP_ROWS)
        bounds = (seen[0] if heaps[0] else -np.inf, seen[-1] if heaps[-1] else np.inf)
        pool = DonorPool(scores, max(_LEAST_DONORS, isqrt(len(values))))
        offsets = centre + scale * residuals
        heaped = np.isin(values, seen[heaps])
        return _Shifter(drawn[:, 0], scale, pool, values, offsets, heaped, seen, bounds)


@dataclass(frozen=True, eq=False)
class _Shifter:
    coefficients: Floats
    scale: float
    pool: DonorPool
    values: Floats
    offsets: Floats
    heaped: Bools
    seen: Floats
    bounds: tuple[float, float]

    def draw(self, rows: Recipients, noise: Noise) -> Floats:
        scores = rows.matrix @ self.coefficients
        donors = self.pool.draw(scores, noise)
        shifted = (self.scale * scores + self.offsets.take(donors)).clip(*self.bounds)
        if rows.in_fit:
            shifted = nearest(self.seen, shifted)
        return np.where(self.heaped.take(donors), self.values.take(donors), shifted)[:, None]


def nearest(ranked: Floats, values: Floats) -> Floats:
    """Move each value to the nearest of some sorted ones."""
    return ranked.take(((ranked[1:] + ranked[:-1]) / 2).searchsorted(values))
