"""Effects on an outcome with many values, by formula for `smooth_patients`.

Other patients are simulated, and so is a rho that leaves little noise or has a distribution.
"""

from functools import partial

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.distributions import Effect, Gathered
from itecausal.effects.coupling.precision import first_quarter
from itecausal.effects.coupling.probit.arm_tables import arm_tables
from itecausal.effects.coupling.probit.difference import Difference
from itecausal.effects.coupling.probit.paired_points import PairedPoints
from itecausal.effects.coupling.probit.smooth_patients import smooth_patients
from itecausal.effects.coupling.simulated import ScoreCoupling
from itecausal.effects.coupling.simulated_contrast import Regression, expected_outcome
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import batch_property

# What a rho of 0.93 leaves of the latent outcome's SD.
_LEAST_SD = 0.35
# From so many patients an arm, the draws differ less and fewer points do.
_LARGE_ARM = 400
_PRECISE_TOLERANCE, _ROUGH_TOLERANCE = 0.004, 0.02


class ManyValuesCoupling(ScoreCoupling):
    """Joins probit margins for a batch that `may_be_smooth`."""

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
    """Joins the margins of smooth patients."""

    def __init__(self, batch: PatientBatch, rough: bool) -> None:
        super().__init__(batch, rough)
        self._kept: dict[tuple[int, int], PairedPoints] = {}

    def effect(self, rho: Rho, arm: int, versus: int) -> Effect:
        if rho.matrix is None:
            return super().effect(rho, arm, versus)
        law = Regression.of(rho.matrix[None], self.batch, arm, versus, self.batch.arm)
        if law.second_sd[0] < _LEAST_SD:
            return super().effect(rho, arm, versus)
        seen = law.first == self.batch.arm
        points = self._points(self.rough, seen)
        margin = points.margins[law.second]
        centre = margin.location + law.second_pull * points.seen
        if seen:
            known, weights = self.batch.y, np.full(len(margin.draws), 1 / len(margin.draws))
        else:
            centre += law.slope * points.noise
            known, weights = points.first_outcomes(law), points.weights
        return Difference(
            arm_tables(self.batch.fit)[law.second],
            margin.draws,
            centre.astype(np.float32),
            float(law.second_sd[0]),
            known,
            weights,
            1 if law.second == arm else -1,
            _ROUGH_TOLERANCE if self.rough else _PRECISE_TOLERANCE,
            partial(self.expected_effect, rho, arm, versus),
        )

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        if self.batch.arm == NO_ARM:
            return super().expected_effect(rho, arm, versus)
        return self._expected(rho, arm) - self._expected(rho, versus)

    def _expected(self, rho: Rho, arm: int) -> Floats:
        if arm == self.batch.arm:
            return self.batch.y[:, 0]
        pull = 1.0 if rho.matrix is None else rho.matrix[self.batch.arm, arm]
        sd = np.sqrt(1 - pull**2)
        if sd < _LEAST_SD:
            return expected_outcome(self._space, rho, arm)

        def compute() -> Floats:
            points = self._points()
            margin = points.margins[arm]
            centre = margin.location + pull * points.seen
            return arm_tables(self.batch.fit)[arm].average(centre, sd, margin.draws)

        return self.batch.kept_mean(rho, arm, compute)

    def _points(self, rough: bool = False, seen: bool = True) -> PairedPoints:
        """Return the points of a contrast with the arm that was `seen`, or between two others."""
        fit = self.batch.fit
        large = fit.study_size >= _LARGE_ARM * len(fit.study.arms)
        draws = first_quarter(fit) if rough and large else fit.summary_draws
        size = len(draws), 1 if seen or rough else 2 if large else 4
        if size not in self._kept:
            self._kept[size] = PairedPoints(self._space, *size)
        return self._kept[size]
