"""Effects on an outcome with many values, by formula for `smooth_patients`.

Other patients are simulated, and so is a rho that leaves little noise or has a distribution.
"""

from functools import partial

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.distributions import Effect, Gathered
from itecausal.effects.coupling.precision import first_quarter
from itecausal.effects.coupling.probit.difference import Difference
from itecausal.effects.coupling.probit.paired_points import PairedPoints
from itecausal.effects.coupling.probit.smooth_patients import smooth_patients
from itecausal.effects.coupling.simulated import ScoreCoupling
from itecausal.effects.coupling.simulated_contrast import Regression
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import batch_property

# What a rho of 0.93 leaves of the latent outcome's SD.
_LEAST_SD = 0.35
_PRECISE_TOLERANCE, _ROUGH_TOLERANCE = 0.004, 0.03


class ManyValuesCoupling(ScoreCoupling):
    """Joins probit margins for a batch of complete patients whose outcome is a number."""

    def effect(self, rho: Rho, arm: int, versus: int) -> Effect:
        """Return the posterior of each patient's own effect."""
        return Gathered([(rows, own.effect(rho, arm, versus)) for rows, own in self._parts])

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the mean of `effect`."""
        mean = np.empty(len(self.batch.y))
        for rows, own in self._parts:
            mean[rows] = own.expected_effect(rho, arm, versus)
        return mean

    @batch_property
    def _parts(self) -> list[tuple[Ints, ScoreCoupling]]:
        smooth = smooth_patients(self.batch)
        kinds = (np.flatnonzero(smooth), _Formulas), (np.flatnonzero(~smooth), ScoreCoupling)
        return [
            (rows, kind(self.batch.take(rows), self.rough)) for rows, kind in kinds if len(rows)
        ]


class _Formulas(ScoreCoupling):
    def __init__(self, batch: PatientBatch, rough: bool) -> None:
        super().__init__(batch, rough)
        self._means: dict[tuple[int, float], Floats] = {}

    def effect(self, rho: Rho, arm: int, versus: int) -> Effect:
        if rho.matrix is None:
            return super().effect(rho, arm, versus)
        law = Regression.of(rho.matrix[None], self.batch, arm, versus, self.batch.arm)
        if law.second_sd[0] < _LEAST_SD:
            return super().effect(rho, arm, versus)
        points = self._few if self.rough else self._many if law.first == self.batch.arm else self._layered
        margin = points.margins[law.second]
        centre = margin.location + law.second_pull * points.seen
        if law.first == self.batch.arm:
            known, weights = self.batch.y, np.full(len(margin.draws), 1 / len(margin.draws))
        else:
            centre += law.slope * points.noise
            known, weights = points.first_outcomes(law), points.weights
        return Difference(
            margin.transformation,
            margin.draws,
            centre,
            float(law.second_sd[0]),
            known,
            weights,
            1 if law.second == arm else -1,
            _ROUGH_TOLERANCE if self.rough else _PRECISE_TOLERANCE,
            partial(self.expected_effect, rho, arm, versus),
        )

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        seen = self.batch.arm
        if seen != NO_ARM and rho.matrix is not None:
            pulls = {a: float(rho.matrix[seen, a]) for a in (arm, versus) if a != seen}
            if all(1 - pull**2 >= _LEAST_SD**2 for pull in pulls.values()):
                one, other = (self._expected(a, pulls.get(a)) for a in (arm, versus))
                return one - other
        return super().expected_effect(rho, arm, versus)

    def _expected(self, arm: int, pull: float | None) -> Floats:
        """Return the mean under an arm whose score has correlation `pull` with the seen one."""
        if pull is None:
            return self.batch.y[:, 0]
        if (arm, pull) not in self._means:
            margin = self._many.margins[arm]
            centre, sd = margin.location + pull * self._many.seen, np.sqrt(1 - pull**2)
            self._means[arm, pull] = margin.transformation.smoothed_mean(centre, sd, margin.draws).mean(axis=1)
        return self._means[arm, pull]

    @batch_property
    def _few(self) -> PairedPoints:
        return PairedPoints(self.batch, first_quarter(self.batch.fit))

    @batch_property
    def _many(self) -> PairedPoints:
        return PairedPoints(self.batch, self.batch.fit.summary_draws)

    @batch_property
    def _layered(self) -> PairedPoints:
        import os
        return PairedPoints(self.batch, self.batch.fit.summary_draws, int(os.environ.get("L",2)))
