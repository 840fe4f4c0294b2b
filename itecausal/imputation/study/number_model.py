"""A number given the other columns: a linear prediction, plus a residual of a smoothed shape."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from itecausal.data.stored import stored
from itecausal.imputation.base.row_random import Bits
from itecausal.imputation.methods.residual_matching import heaps_and_walls
from itecausal.numerics.arrays import Floats

# A value is kept only if this many patients share it, and a quantile averages at least so many.
SHARED_BY = 5
# Quantiles are kept at these normal scores, and interpolated to 2**ATOM_BITS equally likely values.
# Both are part of the model file's format.
_SCORES = np.linspace(-3.5, 3.5, 15)
ATOM_BITS = 10
ATOM_SHARES = (np.arange(2**ATOM_BITS) + 0.5) / 2**ATOM_BITS

_BANDS, _OVERLAP, _LEAST_BAND_ROWS = 8, 1.5, 100
_LEAST_BANDWIDTH = 0.15
# A bound that few patients share is moved outwards to a multiple of this many SDs from the mean.
_BOUND_STEP = 0.25


@stored("covariate_model.number")
@dataclass(frozen=True, eq=False)
class NumberModel:
    """Draws of a regression of a standardised number, and the distribution of its residuals.

    The residuals may be skewed, and their centre and spread may change with the prediction, since
    each band of predictions has quantiles of its own.

    Attributes
    ----------
    slopes : (parameter draws, model columns)
    spreads : (parameter draws,)
        The residual SD.
    edges, quantiles
        The predictions between the bands, and each band's residual quantiles in residual SDs.
    heaps, heap_shares
        Values that many patients have, such as a dose of 0, and their (bands, heaps) chances.
    bounds, whole
        The least and greatest value to draw, and whether to round.
    """

    slopes: np.ndarray
    spreads: np.ndarray
    edges: Floats
    quantiles: np.ndarray
    heaps: Floats
    heap_shares: Floats
    bounds: Floats
    whole: bool

    @classmethod
    def fit(
        cls,
        slopes: Floats,
        spreads: Floats,
        values: Floats,
        standard: Floats,
        predicted: Floats,
        shared: Floats,
    ) -> "NumberModel":
        """Learn the shape from a column's `values`, their `standard` form and its prediction.

        Only the `shared` values may be kept as they are.
        """
        order = np.argsort(predicted, kind="stable")
        predicted, residuals = predicted[order], (standard - predicted)[order]
        residuals /= max(float(np.sqrt(np.mean(residuals**2))), 1e-12)
        seen, counts = np.unique(values, return_counts=True)
        heaped, walls = heaps_and_walls(values, seen, counts)
        heaps = np.intersect1d(seen[heaped], shared)
        in_heap = values[order, None] == heaps
        middles = (np.arange(_BANDS) + 0.5) * len(values) / _BANDS
        shares = in_heap[_bands(middles, len(values))].mean(axis=1)
        free = np.flatnonzero(~in_heap.any(axis=1))
        quantiles = smooth_quantiles(residuals[free][_bands(free.searchsorted(middles), len(free))])
        # An edge is a prediction near one patient's, so it is rounded.
        edges = np.quantile(predicted, np.arange(1, _BANDS) / _BANDS).round(2) + 0.005
        bounds = _bounds(values, seen[[0, -1]], np.isin(seen[[0, -1]], shared), walls)
        whole = bool((seen == np.rint(seen)).all())
        single = [array.astype(np.float32) for array in (slopes, spreads, quantiles)]
        return cls(single[0], single[1], edges, single[2], heaps, shares, bounds, whole)

    def coefficients(self, columns: int) -> Floats:
        """Return the (model columns, 1, parameter draws) coefficients of the prediction."""
        return np.ascontiguousarray(self.slopes.T[:, None], dtype=np.float64)

    def draw(self, scores: Floats, bits: Bits, centre: float, scale: float) -> Floats:
        """Draw values in the shape of `bits`; `scores` has one more leading axis, of length 1."""
        (predicted,), (residuals, heaps) = scores, self._atoms
        band = np.zeros(predicted.shape, dtype=np.uint16)
        for edge in self.edges:
            band += predicted > edge
        atom = ((bits >> (16 - ATOM_BITS)) + (band << ATOM_BITS)).astype(np.intp)
        values = residuals.take(atom)
        values *= scale * self.spreads.astype(np.float64)
        values += centre + scale * predicted
        if self.whole:
            np.rint(values, out=values)
        if np.isfinite(self.bounds).any():
            np.clip(values, *self.bounds, out=values)
        return np.where(np.isnan(values), heaps.take(atom), values) if len(self.heaps) else values

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        """By band and equally likely atom, its residual, or else NaN and the value of its heap."""
        residuals, heaps = np.full((2, len(self.quantiles), len(ATOM_SHARES)), np.nan)
        for band, shares in enumerate(self.heap_shares):
            which = shares.cumsum().searchsorted(ATOM_SHARES)
            free = which == len(shares)
            heaps[band, ~free] = self.heaps[which[~free]]
            residuals[band, free] = atoms(self.quantiles[band], int(free.sum()))
        return residuals.ravel(), heaps.ravel()


def shared_values(cells: Floats) -> Floats:
    """Return the observed values that are no patient's own; imputed copies must not count."""
    seen, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    return seen[counts >= SHARED_BY]


def atoms(quantiles: np.ndarray, count: int = len(ATOM_SHARES)) -> Floats:
    """Interpolate `count` equally likely values from the result of `smooth_quantiles`."""
    return np.interp(ndtri((np.arange(count) + 0.5) / max(count, 1)), _SCORES, quantiles)


def smooth_quantiles(samples: Floats) -> Floats:
    """Return each row's quantiles, by local linear regression on its normal scores.

    A sample too small to hide its members is taken to be standard normal.
    """
    if samples.shape[1] <= SHARED_BY:
        return np.tile(_SCORES, (len(samples), 1))
    return np.maximum.accumulate(np.sort(samples) @ _smoother(samples.shape[1]), axis=1)


@lru_cache(maxsize=8)
def _smoother(size: int) -> Floats:
    gaps = ndtri((np.arange(size) + 0.5) / size)[:, None] - _SCORES
    reach = np.partition(np.abs(gaps), SHARED_BY, axis=0)[SHARED_BY]
    weights = np.exp(-0.5 * (gaps / np.maximum(reach / 1.5, _LEAST_BANDWIDTH)) ** 2)
    weights /= weights.sum(axis=0)
    mean = (weights * gaps).sum(axis=0)
    return weights * (1 - mean * (gaps - mean) / (weights * (gaps - mean) ** 2).sum(axis=0))


def _bands(middles: np.ndarray, rows: int) -> np.ndarray:
    """Return the (bands, size) ranks around each of `middles`. Few rows make the bands overlap."""
    size = min(rows, max(int(_OVERLAP * rows / _BANDS), _LEAST_BAND_ROWS))
    return np.clip(middles - size / 2, 0, rows - size).astype(np.intp)[:, None] + np.arange(size)


def _bounds(values: Floats, ends: Floats, shared: np.ndarray, walls: np.ndarray) -> Floats:
    """Bound the draws where the values crowd at an end, and keep a sign that all of them have."""
    outwards, centre, step = np.array([-1.0, 1.0]), values.mean(), _BOUND_STEP * values.std()
    coarse = centre + outwards * (np.floor(outwards * (ends - centre) / step) + 1) * step
    low, high = np.where(walls, np.where(shared, ends, coarse), outwards * np.inf)
    return np.array(
        [max(low, 0.0) if ends[0] >= 0 else low, min(high, 0.0) if ends[1] <= 0 else high]
    )
