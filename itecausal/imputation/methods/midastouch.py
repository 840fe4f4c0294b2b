"""Distance-aided selection of donors."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.stored import stored
from itecausal.data.validation import check_number
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.residual_matching import DonorMethod
from itecausal.imputation.models.linear import level_scores, regress_block
from itecausal.numerics.arrays import Floats, Ints, chunks, take_rows

# A bootstrap sample can be singular where the donors are not. Per donor, on standardised slopes.
_RIDGE = 1e-6
# Keeps kappa finite at a perfect fit: the paper's delta.
_DELTA = 1e-4
# Distances below this, in standard deviations, are ties.
_TIED = 1e-9
# Beyond this, the square of a weight would leave the range of floats.
_LOG_RANGE = 300.0
_SHELF = 64


@stored("method.midastouch")
@dataclass(frozen=True, kw_only=True)
class MIDAStouch(DonorMethod):
    """Donors drawn by their distance from the recipient (Gaffert, Meinfelder and Bosch 2016).

    The donors are bootstrapped, and a linear regression is fitted to that sample without each
    donor in turn. A recipient copies a donor's value with a probability proportional to the
    donor's bootstrap count times ``distance ** -kappa``, where the distance is between their two
    predictions. Every donor can be drawn, so intervals hold up with far fewer donors than `PMM`
    needs. The time grows with donors times recipients. Categories are scored as in `PMM`.

    Parameters
    ----------
    kappa : float, optional
        How strongly near donors are preferred; 0 ignores the predictors. By default it is
        ``(50 * R2 / (1.0001 - R2)) ** (3 / 8)``, from the share R2 that the regression explains.
    plf : bool, default False
        Whether ``Imputations.pool("y ~ 1")`` inflates the variance of the column's mean by the
        factor of Parzen, Lipsitz and Fitzmaurice. Use it with a few dozen donors or fewer: the
        factor stays near 2 however many there are, so it makes larger samples conservative.
    """

    kappa: float | None = None
    plf: bool = False

    def __post_init__(self) -> None:
        if self.kappa is not None and check_number(self.kappa, "kappa") < 0:
            raise SettingError(f"kappa={self.kappa!r} cannot be negative. Try 3, or None.")
        if not isinstance(self.plf, bool | np.bool_):
            raise SettingError(f"plf={self.plf!r} must be True or False.")

    def fit(self, visit: Visit, rng: np.random.Generator) -> "_Donors":
        """Bootstrap the donors, and find each one's leave-one-out coefficients."""
        (position,) = visit.block.targets
        n = len(visit.donors)
        counts = np.bincount(rng.integers(n, size=n), minlength=n).astype(np.float64)
        regression = regress_block(visit)
        matrix = take_rows(visit.matrix, visit.donors)
        scores = matrix[:, visit.coding.spans[position]] @ level_scores(visit, visit.donor_gram())
        predictors = matrix[:, regression.kept]
        gaps, explained = leave_one_out(predictors, scores, counts)
        gaps[:, 0] -= np.einsum("ij,ij->i", predictors, gaps)
        kappa = self.kappa
        if kappa is None:
            kappa = (50 * explained / (1 + _DELTA - explained)) ** (3 / 8)
        drawn = np.flatnonzero(counts)
        rows = visit.donors[drawn]
        values = visit.values[:, position].take(rows)
        unsampled = gaps[counts == 0].T if self.plf else None
        return _Donors(
            rows, regression.kept, gaps[drawn].T, counts[drawn], values, kappa, unsampled
        )


def leave_one_out(matrix: Floats, scores: Floats, counts: Floats) -> tuple[Floats, float]:
    """Return each row's weighted least-squares coefficients without it, and the R-squared."""
    weighted = matrix * counts[:, None]
    gram = weighted.T @ matrix
    slopes = np.arange(1, len(gram))
    gram[slopes, slopes] += _RIDGE * len(matrix)
    inverse = np.linalg.inv(gram)
    coefficients = inverse @ (weighted.T @ scores)
    residuals = scores - matrix @ coefficients
    influence = weighted @ inverse
    left = 1 - np.einsum("ij,ij->i", influence, matrix)
    # Nothing is left to fit when one donor makes up the whole sample.
    steps = np.divide(residuals, left, out=np.zeros_like(left), where=left > 1e-12)
    total = counts @ (scores - counts @ scores / len(matrix)) ** 2
    explained = 1 - counts @ residuals**2 / total if total > _TIED**2 else 0.0
    # Without the only donor who differs every slope is zero, which would put it nearest to all.
    sampled = np.flatnonzero(counts)
    _, which, sizes = np.unique(scores[sampled], return_inverse=True, return_counts=True)
    if len(sizes) == 2 and sizes.max() > 1:
        steps[sampled[sizes[which] == 1]] = 0
    return coefficients - influence * steps[:, None], max(float(explained), 0.0)


@dataclass(frozen=True, eq=False)
class _Donors:
    """The sampled donors; ``matrix[:, kept] @ gaps`` is each row's prediction minus theirs."""

    rows: Ints
    kept: Ints
    gaps: Floats
    counts: Floats
    values: Floats
    kappa: float
    unsampled_gaps: Floats | None

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        matrix = rows.matrix[:, self.kept]
        chosen = np.empty(len(matrix), dtype=np.intp)
        effective = 0.0
        for part in chunks(len(matrix), len(self.counts), 2**16):
            distances = _log_distances(matrix[part], self.gaps)
            if rows.origin is not None:
                # A row whose observed cell is drawn again would be its own nearest donor.
                distances[self.rows == rows.origin[part, None]] = _LOG_RANGE
            nearest = distances.min(axis=1, keepdims=True)
            weights = self._closeness(distances, nearest)
            if self.unsampled_gaps is not None and rows.in_fit:
                others = self._closeness(_log_distances(matrix[part], self.unsampled_gaps), nearest)
                squares = np.vecdot(weights, weights) + np.vecdot(others, others)
                effective += float(((weights @ self.counts) ** 2 / squares).sum())
            weights *= self.counts
            chosen[part] = _choose(weights, noise[part])
        if effective:
            rows.statistics.update(effective_donors=effective, recipients=len(matrix))
        return self.values.take(chosen)[:, None]

    def _closeness(self, log_distances: Floats, nearest: Floats) -> Floats:
        """Turn log distances, in place, into distance ** -kappa relative to the nearest."""
        log_distances -= nearest
        log_distances *= -self.kappa
        np.clip(log_distances, -_LOG_RANGE, _LOG_RANGE, out=log_distances)
        return np.exp(log_distances, out=log_distances)


def _log_distances(matrix: Floats, gaps: Floats) -> Floats:
    distances = matrix @ gaps
    np.abs(distances, out=distances)
    np.clip(distances, _TIED, np.inf, out=distances)
    return np.log(distances, out=distances)


def _choose(weights: Floats, noise: RowRandom) -> Ints:
    """Draw a column a row; a shelf of columns first, since long running sums are slow."""
    width = weights.shape[1]
    if width <= 4 * _SHELF:
        return noise.choice(weights)
    starts = np.arange(0, width, _SHELF)
    start = starts[noise.choice(np.add.reduceat(weights, starts, axis=1))]
    positions = start[:, None] + np.arange(_SHELF)
    shelf = np.take_along_axis(weights, np.minimum(positions, width - 1), axis=1)
    return start + noise.choice(shelf * (positions < width))
