"""Effects on an uncensored outcome with more than two values, by formula where that is as precise.

It is for every mean given a seen outcome, and for every contrast with the arm that was seen. Other
contrasts take it for `smooth_patients` only. A rho that leaves little noise, or has a distribution,
is simulated.
"""

from functools import partial

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.distributions import Effect, Gathered, Spread
from itecausal.effects.coupling.precision import first_quarter
from itecausal.effects.coupling.probit.arm_tables import arm_tables
from itecausal.effects.coupling.probit.difference import Difference
from itecausal.effects.coupling.probit.paired_points import PairedPoints
from itecausal.effects.coupling.probit.smooth_patients import few_points_do, smooth_patients
from itecausal.effects.coupling.simulated import ScoreCoupling
from itecausal.effects.coupling.simulated_contrast import (
    Regression,
    expected_outcome,
    mean_difference,
)
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.numerics.parallel import batch_property

# What a rho of 0.93 leaves of the latent outcome's SD.
_LEAST_SD = 0.35
_PRECISE_TOLERANCE, _ROUGH_TOLERANCE = 0.004, 0.02


class ManyValuesCoupling(ScoreCoupling):
    """Joins the margins of complete patients under a fit that has `arm_tables`."""

    def __init__(self, batch: PatientBatch, rough: bool = False) -> None:
        super().__init__(batch, rough)
        self._tables_by_arm = arm_tables(batch.fit)
        self._points_by_size: dict[tuple[int, int, bool], PairedPoints] = {}

    def effect(self, rho: Rho, arm: int, versus: int) -> Effect:
        """Return the posterior of each patient's own effect."""
        return Gathered(
            self._parts(rho, arm, versus), partial(self.expected_effect, rho, arm, versus)
        )

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the mean of `effect`."""
        if self.batch.arm == NO_ARM:
            return super().expected_effect(rho, arm, versus)
        return mean_difference(self._expected(rho, arm), self._expected(rho, versus))

    def _parts(self, rho: Rho, arm: int, versus: int) -> list[tuple[Ints, Spread]]:
        everyone, seen = np.arange(len(self.batch.y)), self.batch.arm
        if rho.matrix is not None:
            law = Regression.of(rho.matrix[None], self.batch, arm, versus, seen)
            if law.second_sd[0] >= _LEAST_SD:
                if law.first == seen or self._smooth.all():
                    return [(everyone, self._difference(law, arm))]
                if self._smooth.any():
                    return [
                        (everyone[self._smooth], self._difference(law, arm)),
                        (everyone[~self._smooth], self._others.effect(rho, arm, versus)),
                    ]
        return [(everyone, super().effect(rho, arm, versus))]

    def _expected(self, rho: Rho, arm: int) -> Floats:
        pull = 1.0 if rho.matrix is None else rho.matrix[self.batch.arm, arm]
        sd = np.sqrt(max(1 - pull**2, 0))
        if sd < _LEAST_SD:
            return expected_outcome(self._space, rho, arm)

        def compute() -> Floats:
            points = self._points(rough=False, seen=True)
            centre = points.margins[arm].location + pull * points.seen
            return self._tables_by_arm[arm].average(centre, sd, points.draws)

        return self.batch.kept_mean(rho, arm, compute)

    def _difference(self, law: Regression, arm: int) -> Difference:
        seen = law.first == self.batch.arm
        points = self._points(self.rough, seen)
        centre = points.margins[law.second].location + law.second_pull * points.seen
        if seen:
            known, weights = self.batch.y, np.full(len(points.draws), 1 / len(points.draws))
        else:
            centre += law.slope * points.noise
            known, weights = points.first_outcomes(law), points.weights
        return Difference(
            self._tables_by_arm[law.second],
            points.draws,
            centre.astype(np.float32),
            float(law.second_sd[0]),
            known,
            weights,
            1 if law.second == arm else -1,
            _ROUGH_TOLERANCE if self.rough else _PRECISE_TOLERANCE,
        )

    def _points(self, rough: bool, seen: bool) -> PairedPoints:
        """Return everyone's points for a contrast with the `seen` arm, or the smooth patients'."""
        fit = self.batch.fit
        few = few_points_do(fit)
        draws = first_quarter(fit) if rough and few else fit.summary_draws
        layers = 1 if rough or (few and seen) else 2 if few else 4
        key = len(draws), layers, seen
        if key not in self._points_by_size:
            rows = slice(None) if seen else self._smooth
            self._points_by_size[key] = PairedPoints(self._space, rows, len(draws), layers)
        return self._points_by_size[key]

    @batch_property
    def _smooth(self) -> Bools:
        return smooth_patients(self.outcomes)

    @batch_property
    def _others(self) -> ScoreCoupling:
        return ScoreCoupling(self.batch.take(np.flatnonzero(~self._smooth)), self.rough)
