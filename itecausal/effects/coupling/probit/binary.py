"""Two arms' binary outcomes by formula: bivariate normal probabilities, from a table.

An arm's outcome is 0 if the patient's score is below the arm's cut. A patient's pairs of cuts are
put on the table's grid once, after which each rho costs one look-up for each parameter draw.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.coupling.simulation_points import draw_uniforms, normal_chance
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import batch_property

_REACH, _CELLS_PER_SCORE = 6, 24
_GRID = np.arange(-_REACH * _CELLS_PER_SCORE, _REACH * _CELLS_PER_SCORE + 1) / _CELLS_PER_SCORE


class BinaryTables:
    """The probabilities of one batch's outcomes, averaged over its parameter draws."""

    def __init__(self, outcomes: PotentialOutcomes) -> None:
        self._outcomes = outcomes
        self._entries: dict[tuple[int, int, bool], Ints] = {}

    def risk_given_seen(self, rho: Rho, arm: int) -> Floats:
        """Return the chance that the outcome under `arm` is 1, given the one that was seen."""
        seen, y = self._outcomes.batch.arm, self._outcomes.y
        if arm == seen:
            return y.mean(axis=1)
        differs = _table(rho, seen, arm, joint=False).take(
            self._locate(seen, arm, True), mode="clip"
        )
        if y.shape[1] > 1:
            return np.abs(y - differs).mean(axis=1)
        return np.abs(y[:, 0] - differs.mean(axis=1))

    def risk_difference(self, arm: int, versus: int) -> Floats:
        """Return the difference of two arms' risks under each draw, to within 0.0004."""
        return normal_chance(-self._cuts[arm]) - normal_chance(-self._cuts[versus])

    def discordance(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the chance that two arms' outcomes differ, if neither was seen."""
        first, second = sorted((arm, versus))
        table = _table(rho, first, second, joint=True)
        return table.take(self._locate(first, second, False), mode="clip").mean(axis=1)

    def _locate(self, first: int, second: int, mirrored: bool) -> Ints:
        """Find the table's entries; `mirrored` negates both cuts where the outcome was 1."""
        if (first, second, mirrored) not in self._entries:
            scale = _CELLS_PER_SCORE * (1 - 2 * self._outcomes.y if mirrored else 1)
            # Both cuts round up in the same draws. That interpolates, also across equal cuts.
            offset = len(_GRID) // 2 + draw_uniforms(self._outcomes.shape[1])
            row, column = (
                np.clip(self._cuts[arm] * scale + offset, 0, len(_GRID) - 1).astype(np.intp)
                for arm in (first, second)
            )
            self._entries[first, second, mirrored] = row * len(_GRID) + column
        return self._entries[first, second, mirrored]

    @batch_property
    def _cuts(self) -> list[Floats]:
        return [margin.scores(np.full((1, 1), 0.5))[1] for margin in self._outcomes.margins]


def _table(rho: Rho, first: int, second: int, *, joint: bool) -> Floats:
    matrices, weights = rho.nodes
    return _mixed_table(tuple(matrices[:, first, second].tolist()), tuple(weights.tolist()), joint)


@lru_cache(maxsize=80)
def _mixed_table(
    correlations: tuple[float, ...], weights: tuple[float, ...], joint: bool
) -> Floats:
    """Tabulate the chance that the outcomes differ: in all if `joint`, else if the first is 0."""
    # The mass of each half of a cell is put at its own mean.
    edges = np.linspace(-_REACH, _REACH, 2 * len(_GRID) - 1)[:, None]
    below = ndtr(edges)
    masses = np.diff(below, axis=0, prepend=0)
    middles = -np.diff(np.exp(-0.5 * edges**2), axis=0, prepend=0) / np.sqrt(2 * np.pi) / masses
    only_second = np.zeros((len(_GRID), len(_GRID)))
    for correlation, weight in zip(correlations, weights, strict=True):
        sd = np.sqrt(max(1 - correlation**2, 1e-14))
        chances = masses * ndtr((correlation * middles - _GRID) / sd)
        only_second += weight * np.cumsum(chances, axis=0)[::2]
    return np.minimum(only_second + only_second.T if joint else only_second / below[::2], 1)
