"""The user's rho, checked and turned into correlation matrices."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.arms import Arms
from itecausal.data.validation import listing
from itecausal.errors import RhoError
from itecausal.numerics.arrays import Floats

_TOLERANCE = 1e-8
_DENSITY_NODES = 24
_MASS_NODES = 2_000


@dataclass(frozen=True, eq=False)
class Rho:
    """One correlation matrix, or a distribution of a correlation that all pairs share.

    Attributes
    ----------
    number
        The correlation, if it is fixed and the same for every pair of arms.
    """

    n_arms: int
    matrix: Floats | None = None
    distribution: Any = None
    number: float | None = None

    def at(self, uniforms: Floats) -> Floats:
        """Return the matrix at each quantile in `uniforms`; a fixed one just once."""
        if self.matrix is not None:
            return self.matrix[None]
        return _shared(self.distribution.ppf(uniforms), self.n_arms)

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """Matrices and weights that integrate over the distribution."""
        if self.matrix is not None:
            return self.matrix[None], np.ones(1)
        if hasattr(self.distribution, "pmf"):
            drawn = self.distribution.ppf((np.arange(_MASS_NODES) + 0.5) / _MASS_NODES)
            values, counts = np.unique(drawn, return_counts=True)
            return _shared(values, self.n_arms), counts / _MASS_NODES
        points, weights = np.polynomial.legendre.leggauss(_DENSITY_NODES)
        return self.at((points + 1) / 2), weights / 2

    def between(self, arm: int, versus: int) -> float:
        """Return the correlation of two arms; its mean if it has a distribution."""
        matrices, weights = self.nodes
        return float(weights @ matrices[:, arm, versus])

    def __str__(self) -> str:
        if self.number is not None:
            return f"{self.number:g}"
        if self.matrix is not None:
            return f"the matrix {np.round(self.matrix, 3).tolist()}"
        low, high = self.distribution.support()
        name = getattr(getattr(self.distribution, "dist", None), "name", "given")
        return f"a {name} distribution on {low:g} to {high:g}"


def lowest_rho(n_arms: int) -> float:
    """Return the smallest correlation that all pairs of `n_arms` arms can share."""
    return -1 / (n_arms - 1)


def read_rho(rho: Any, arms: Arms) -> Rho:
    """Check a number, a matrix, a labelled DataFrame or a frozen distribution."""
    count = len(arms)
    if isinstance(rho, np.ndarray) and rho.ndim == 0:
        rho = rho.item()
    if isinstance(rho, Real) and not isinstance(rho, bool):
        number = float(rho)
        _check_range(number, number, f"rho={number:g}", count)
        number = float(np.clip(number, lowest_rho(count), 1))
        return Rho(count, matrix=_shared(np.array([number]), count)[0], number=number)
    if hasattr(rho, "ppf") and hasattr(rho, "support"):
        try:
            low, high = map(float, rho.support())
        except TypeError as error:
            raise RhoError(
                "A distribution for rho must be frozen at one set of parameters, such as "
                "scipy.stats.beta(5, 2)."
            ) from error
        _check_range(low, high, f"The distribution of rho, from {low:g} to {high:g},", count)
        return Rho(count, distribution=rho)
    matrix = _read_matrix(rho, arms)
    pairs = matrix[np.triu_indices(count, 1)]
    return Rho(count, matrix=matrix, number=float(pairs[0]) if np.ptp(pairs) == 0 else None)


def read_grid(grid: Any, arms: Arms) -> list[Rho]:
    """Check the values of a sweep: a sequence of numbers or matrices, or a single one."""
    if grid is None:
        grid = np.arange(11) / 10
    elif (
        isinstance(grid, pd.DataFrame | str)
        or not np.iterable(grid)
        or (isinstance(grid, np.ndarray) and grid.ndim == 2)
    ):
        grid = [grid]
    values = [read_rho(rho, arms) for rho in grid]
    if not values:
        raise RhoError("The sweep has no values of rho. Give some, such as rho=[0, 0.5, 0.9].")
    return values


def _shared(values: Floats, n_arms: int) -> Floats:
    return np.where(np.eye(n_arms, dtype=bool), 1.0, values[:, None, None])


def _check_range(low: float, high: float, what: str, n_arms: int) -> None:
    least = lowest_rho(n_arms)
    if not least - _TOLERANCE <= low <= high <= 1 + _TOLERANCE:
        shared = f" that {n_arms} arms share" if n_arms > 2 else ""
        raise RhoError(
            f"{what} is out of range: a correlation{shared} lies between {least:.4g} and 1. "
            "Keep rho within these limits."
        )


def _read_matrix(rho: Any, arms: Arms) -> Floats:
    labels = list(arms.labels)
    if isinstance(rho, pd.DataFrame):
        for axis in (rho.index, rho.columns):
            if len(axis) != len(labels) or set(axis) != set(labels):
                raise RhoError(
                    f"The rows and columns of rho must be labelled with the arms "
                    f"{listing(labels)}, not {listing(axis)}."
                )
        rho = rho.iloc[
            [list(rho.index).index(arm) for arm in labels],
            [list(rho.columns).index(arm) for arm in labels],
        ]
    try:
        matrix = np.array(rho, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(labels), len(labels)):
        raise RhoError(
            f"rho={rho!r} must be a number, a frozen scipy.stats distribution, or a "
            f"{len(labels)} by {len(labels)} matrix for the arms {listing(labels)} in that order. "
            "No data can supply it. To try several values, use sensitivity()."
        )
    valid = np.allclose(matrix, matrix.T, rtol=0, atol=_TOLERANCE) and np.isfinite(matrix).all()
    if not valid or not np.allclose(np.diag(matrix), 1, rtol=0, atol=_TOLERANCE):
        raise RhoError(
            f"The matrix rho={matrix.tolist()} is not a correlation matrix. Make it symmetric, "
            "with ones on the diagonal and no missing entries."
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_TOLERANCE:
        raise RhoError(
            f"The matrix rho={matrix.tolist()} is not positive semi-definite (smallest eigenvalue "
            f"{smallest:.3g}): no outcomes can have all these correlations at once. Move the "
            "entries closer to each other or to zero."
        )
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix
