"""Standard normal noise arranged to leave little Monte Carlo error."""

import numpy as np

from itecausal.numerics.arrays import Floats

# Fewer rows than this are not normal enough once made orthogonal; more gain little.
_BALANCED_PAIRS = range(100, 1001)


class BalancedNoise:
    """Columns of antithetic pairs that are also exactly uncorrelated, with variance exactly 1.

    Arms that take their columns from one source get no chance correlation, which would reach the
    standard error of their difference.
    """

    def __init__(self, draws: int, rng: np.random.Generator) -> None:
        self._pairs = -(-draws // 2)
        self._rng = rng
        self._spare = np.empty((self._pairs, 0))

    def take(self, size: int) -> Floats:
        """Return `size` new columns, with an even number of rows."""
        if self._pairs not in _BALANCED_PAIRS:
            return antithetic_normals(2 * self._pairs, size, self._rng)
        while self._spare.shape[1] < size:
            basis, triangle = np.linalg.qr(self._rng.standard_normal((self._pairs, self._pairs)))
            basis *= np.sign(np.diag(triangle)) * np.sqrt(self._pairs)
            self._spare = np.hstack([self._spare, basis])
        taken, self._spare = np.split(self._spare, [size], axis=1)
        return _with_partners(taken)


def balanced_along(directions: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Return antithetic normals whose covariance is exact along the rows of `directions`.

    A few draws then give those combinations, such as the arms' means, their true variance.
    """
    noise = BalancedNoise(draws, rng).take(directions.shape[1])
    if len(noise) <= 4 * len(directions):
        return noise
    basis = np.linalg.qr(directions.T)[0]
    along = noise @ basis
    left, _, right = np.linalg.svd(along, full_matrices=False)
    return noise + (left @ right * np.sqrt(len(noise) - 1) - along) @ basis.T


def antithetic_normals(draws: int, size: int, rng: np.random.Generator) -> Floats:
    """Return an even number of rows of standard normals, each odd row minus the one before."""
    return _with_partners(rng.standard_normal((draws // 2, size)))


def _with_partners(half: Floats) -> Floats:
    return np.stack([half, -half], axis=1).reshape(2 * len(half), half.shape[1])
