"""An outcome's chances, mean and variance where the latent outcome is normal with any SD."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from itecausal.effects.cache import once_per_fit
from itecausal.effects.coupling.simulation_points import chance_below
from itecausal.effects.fit import Fit
from itecausal.effects.merged_fits import probit_transformations
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.probit.margin import Transformation
from itecausal.outcomes.probit.smoothing import SmoothedSteps

# A sweep needs a table of means for each rho: up to 256 MB. Variances take one rho at a time.
_KEPT_CELLS, _KEPT_SQUARES = 2**26, 4

_TableBySD = Callable[[float], NDArray[np.float32]]


class ArmTables:
    """One arm's tables, for the first `draws`. Arguments are patients by points.

    The points' draws are the first ones in order, repeated if need be.
    """

    def __init__(self, transformation: Transformation, draws: int, most_cells: int) -> None:
        self.transformation, self._draws, self._most_cells = transformation, draws, most_cells
        support = transformation.support
        # The tables have single precision, so the outcome's origin and units are taken out.
        self._middle, self._unit = support[len(support) // 2], np.ptp(support)
        self._values = (support - self._middle) / self._unit

    def chance_below(self, count: Ints, centre: Floats, sd: float, draws: Ints) -> Floats:
        """Return the chance of the `count` lowest values; one count may serve all points."""
        if count.shape[1] == 1 and len(draws) <= self._draws:
            cuts = self._thresholds[count[:, 0], : len(draws)]
        else:
            cuts = self._thresholds.take(count * self._draws + draws, mode="clip")
        return chance_below(cuts, centre, sd)

    def average(self, centre: Floats, sd: float, draws: Ints) -> Floats:
        """Return each patient's mean over all points."""
        means = self._means(sd).take(self._steps.nearest_entries(centre, draws), mode="clip")
        mean = self._middle + self._unit * means.mean(axis=1).astype(float)
        return mean.clip(*self.transformation.support[[0, -1]])

    def moments(self, centre: Floats, sd: float, draws: Ints) -> tuple[Floats, Floats]:
        """Return the mean and the variance at each point."""
        entries = self._steps.nearest_entries(centre, draws)
        mean, square = (
            table(sd).take(entries, mode="clip").astype(float)
            for table in (self._means, self._squares)
        )
        return self._middle + self._unit * mean, self._unit**2 * (square - mean * mean)

    @cached_property
    def _thresholds(self) -> Floats:
        """Values by draws, and in single precision, as these look-ups wait for the memory."""
        counts = np.arange(len(self._values) + 1)[:, None]
        thresholds = self.transformation.threshold(counts, np.arange(self._draws))
        return thresholds.astype(np.float32)

    @cached_property
    def _steps(self) -> SmoothedSteps:
        return self.transformation.smoothed(self._values, self._draws)

    @cached_property
    def _means(self) -> _TableBySD:
        return lru_cache(max(self._most_cells // self._steps.cells, 2))(self._steps.table)

    @cached_property
    def _squares(self) -> _TableBySD:
        steps = self.transformation.smoothed(self._values**2, self._draws)
        return lru_cache(_KEPT_SQUARES)(steps.table)


@once_per_fit
def arm_tables(fit: Fit) -> list[ArmTables]:
    """Return each arm's tables for the summaries' draws, or none if the fit cannot use them."""
    uncensored = fit.lean and fit.study.outcome.kind in ("numeric", "ordinal")
    transformations = probit_transformations(fit) if uncensored else []
    if not all(each.finely_smoothed for each in transformations):
        return []
    cells = _KEPT_CELLS // len(fit.study.arms)
    return [ArmTables(each, len(fit.summary_draws), cells) for each in transformations]
