"""One point for each parameter draw. Antithetic draws share theirs, so that their errors cancel."""

from functools import lru_cache
from typing import cast

import numpy as np
from scipy.special import ndtri

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.simulated_contrast import Regression, Workspace
from itecausal.effects.coupling.simulation_points import draw_uniforms
from itecausal.numerics.arrays import Bools, Floats
from itecausal.outcomes.probit.margin import ProbitMargin

# Points from a wider normal, weighted back, reach the tails of a skewed outcome.
_WIDENING = 1.4


class PairedPoints:
    """The first `count` draws for some `rows` of a workspace, `layers` times over.

    Attributes
    ----------
    seen
        Scores inside the interval that each seen outcome implies; zero if none was.
    noise, weights
        An unseen arm's noise at each point, and the points' weights.
    """

    def __init__(self, space: Workspace, rows: slice | Bools, count: int, layers: int) -> None:
        outcomes = space.outcomes
        self.draws = np.tile(np.arange(count), layers)
        self.margins = [
            ProbitMargin(
                own.transformation, np.tile(own.location[rows, :count], layers), self.draws
            )
            for own in cast(list[ProbitMargin], outcomes.margins)
        ]
        uniforms, self.noise, self.weights = _lattice(
            len(outcomes.batch.fit.outcomes), count, layers
        )
        self.seen = np.zeros((1, 1))
        if space.seen_arm != NO_ARM:
            self.seen = np.hstack(list(space.interval.quantile(uniforms)))[rows]
        self._last: tuple[tuple[int, float], Floats] | None = None

    def first_outcomes(self, law: Regression) -> Floats:
        """Return the outcomes of the first arm, which the contrasts at one rho mostly share."""
        key = law.first, float(law.first_pull[0])
        if self._last is None or self._last[0] != key:
            score = law.first_pull * self.seen + law.first_sd * self.noise
            self._last = key, self.margins[law.first].quantile(score)
        return self._last[1]


@lru_cache(maxsize=16)
def _lattice(fits: int, draws: int, layers: int) -> tuple[Floats, Floats, Floats]:
    """Return uniforms for the seen score, and normals with their weights for the noise."""
    turn, fit = np.divmod(np.arange(draws), fits)
    pair = turn // 2 * fits + fit
    pairs = int(pair.max()) + 1
    shuffled = np.random.default_rng(0).permutation(pairs)[pair]
    place = (shuffled + pairs * np.arange(layers)[:, None]).ravel()
    noise = _WIDENING * ndtri((place + 0.5) / (pairs * layers))
    weights = np.exp(-0.5 * noise**2 * (1 - _WIDENING**-2))
    return (
        draw_uniforms(pairs * layers)[place].reshape(layers, 1, draws),
        noise,
        weights / weights.sum(),
    )
