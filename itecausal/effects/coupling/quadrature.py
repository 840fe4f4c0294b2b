"""Fixed integration points. All patients and all values of rho share them."""

import itertools
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtr

from itecausal.numerics.arrays import Floats

# Gauss-Hermite nodes per residual SD, by the least degrees of freedom that they serve.
_NODES_BY_DF = ((200, 3), (40, 5), (15, 7), (6, 11), (0, 21))
_FINE_NODES = 13
_NEGLIGIBLE_WEIGHT = 1e-7
_KOROBOV_FACTOR = 21
GOLDEN = (np.sqrt(5) - 1) / 2


def sd_multipliers(df: Floats | float, uniforms: Floats) -> Floats:
    """Return quantiles of sqrt(df / chi2(df)), by which a residual SD is uncertain."""
    return np.sqrt(df / chdtri(df, uniforms))


@lru_cache(maxsize=256)
def sd_grid(dfs: tuple[float, ...], fine: bool) -> tuple[Floats, Floats]:
    """Return a product rule over independent multipliers: nodes (len(dfs), J) and weights."""
    axes, weights, heavy_tailed = [], np.ones(1), min(dfs) < 6
    for df in dfs:
        count = next(nodes for least, nodes in _NODES_BY_DF if df >= least)
        scores, own = np.polynomial.hermite_e.hermegauss(max(count, _FINE_NODES * fine))
        axes.append(sd_multipliers(df, np.minimum(ndtr(scores), 1 - 1e-16)))
        weights = np.outer(weights, own / own.sum()).ravel()
    nodes = np.array([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
    # A rare, huge SD still adds to the variance when the tails are heavy.
    kept = weights * (nodes.max(axis=0) ** 2 if heavy_tailed else 1) > _NEGLIGIBLE_WEIGHT
    return nodes[:, kept], weights[kept] / weights[kept].sum()


@lru_cache(maxsize=32)
def even_points(dimensions: int, count: int) -> Floats:
    """Return evenly spread uniforms of shape (dimensions, count).

    They are Sobol' points moved to the midpoints of `count` equal strata in each dimension.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, rng=0).random_base2(int(np.ceil(np.log2(count))))[:count]
    return at_midpoints(points.T)


def lattice_points(dimensions: int, blocks: int, size: int) -> Floats:
    """Return `even_points` in blocks that are shifted lattices, without importing scipy.stats.

    `size` is a power of two. The shifts are even in the first dimension, and a Kronecker sequence
    in the others.
    """
    squarefree = (n for n in itertools.count(2) if all(n % k**2 for k in range(2, n)) and n != 5)
    steps = [
        1 / (blocks * size),
        GOLDEN,
        *np.sqrt([*itertools.islice(squarefree, dimensions)]),
    ]
    shifts = np.outer(steps[:dimensions], np.arange(blocks) + 0.5)
    generator = [pow(_KOROBOV_FACTOR, power, size) for power in range(dimensions)]
    points = shifts[..., None] + np.outer(generator, np.arange(size) / size)[:, None]
    return at_midpoints(points.reshape(dimensions, -1) % 1)


def at_midpoints(points: Floats) -> Floats:
    """Move the points, along the last axis, to the midpoints of as many equal strata."""
    return (points.argsort().argsort() + 0.5) / points.shape[-1]
