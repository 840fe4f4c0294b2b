"""One point for each parameter draw. Antithetic draws share theirs, so that their errors cancel."""

from functools import lru_cache
from typing import cast

import numpy as np
from scipy.special import ndtri

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.coupling.simulated_contrast import Regression
from itecausal.effects.coupling.simulation_points import ScoreInterval, draw_uniforms
from itecausal.effects.patients import PatientBatch
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import batch_property
from itecausal.outcomes.probit.margin import ProbitMargin

# Points from a wider normal, weighted back, reach the tails of a skewed outcome.
_WIDENING = 1.4


class PairedPoints:
    """A batch's probit margins under the first `draws`, with an unseen arm's weighted `noise`."""

    def __init__(self, batch: PatientBatch, draws: Ints, layers: int = 1) -> None:
        self._outcomes = PotentialOutcomes(batch, np.tile(draws, layers))
        self.margins = cast(list[ProbitMargin], self._outcomes.margins)
        self._uniforms, self.noise, self.weights = _lattice(
            len(batch.fit.outcomes), len(draws), layers
        )
        self._last: tuple[tuple[int, float], Floats] | None = None

    @batch_property
    def seen(self) -> Floats:
        """Scores inside the interval that each seen outcome implies; zero if none was."""
        if self._outcomes.batch.arm == NO_ARM:
            return np.zeros((1, 1))
        low, high = self._outcomes.seen_interval
        return low if high is None else ScoreInterval(low, high).quantile(self._uniforms)[0]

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
    return draw_uniforms(pairs * layers)[None, None, place], noise, weights / weights.sum()
