"""A Gaussian process of low rank, with a length scale for each column from its relevance."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.surfaces.surface import Surface

_MAX_CENTRES = 80
_MAX_COLUMNS = 30
_PROBES = 200
_NEIGHBOURS = 5
# In SDs of each column.
_BLUR = 0.3


@stored("surface.kernel")
@dataclass(frozen=True, eq=False)
class Kernel:
    """The leading eigenfunctions of a rational quadratic kernel (the Nystrom approximation)."""

    columns: Ints
    scales: Floats
    centres: Floats
    rotation: Floats

    def features(self, design: Floats) -> Floats:
        """Return the eigenfunctions, each scaled by its prior SD."""
        return _kernel(design[:, self.columns] * self.scales, self.centres) @ self.rotation


def _kernel(points: Floats, centres: Floats) -> Floats:
    distance = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T
    return (1 + distance / 4) ** -2


def relevance(surface: Surface, design: Floats, rng: np.random.Generator) -> Floats:
    """Return how far the surface moves, in mean square, when each column is shuffled."""
    rows, others = rng.integers(len(design), size=(2, _PROBES))
    probes = design[rows]
    base = surface.predict(probes)
    moved = np.zeros(design.shape[1])
    for column in range(design.shape[1]):
        probes[:, column] = design[others, column]
        moved[column] = np.mean((surface.predict(probes) - base) ** 2)
        probes[:, column] = design[rows, column]
    return moved


def build_kernel(design: Floats, importance: Floats, rng: np.random.Generator) -> Kernel:
    """Spread centres over the patients, in the columns that matter most."""
    columns = np.sort(np.argsort(-importance.round(9), kind="stable")[:_MAX_COLUMNS])
    # The root hedges between trusting the importances and treating all columns alike.
    weights = np.sqrt(importance[columns] + 1e-6)
    scales = np.sqrt(2 * weights / weights.sum())
    points = design[:, columns] * scales
    # Each next centre is drawn by its squared distance from the others, as in k-means++.
    chosen, nearest = [], np.full(len(points), 1e6)
    for draw in rng.random(min(_MAX_CENTRES, 10 + len(points) // 6)):
        if nearest.max() < 1e-9:
            break
        reach = np.cumsum(nearest)
        chosen.append(int(np.searchsorted(reach, draw * reach[-1])))
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    # A centre is a blurred average of neighbours, so that it gives no patient away.
    distances = (points**2).sum(axis=1) - 2 * points[chosen] @ points.T
    nearby = np.argsort(distances.round(6), axis=1, kind="stable")[:, :_NEIGHBOURS]
    centres = points[nearby].mean(axis=1)
    centres += _BLUR * scales * rng.standard_normal(centres.shape)
    values, vectors = np.linalg.eigh(_kernel(centres, centres))
    kept = values > 1e-6 * values[-1]
    rotation = vectors[:, kept] * np.sqrt(kept.sum() / values[kept])
    return Kernel(columns, scales, centres, rotation)
