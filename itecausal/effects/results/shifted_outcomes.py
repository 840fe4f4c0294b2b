"""A study's outcomes and effects, simulated with the missing outcomes of some arms shifted."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.fit import DROPOUT
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.results.variance_and_bounds import probe
from itecausal.effects.rho import Rho
from itecausal.effects.rule import Rule
from itecausal.effects.tables import Contrasts
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import stream

# Patients times draws: enough for a share to within about 0.003.
_CELLS, _FEWEST_DRAWS = 40_000, 20


class _Batch:
    """Patients of one arm with draws of their own score, which every delta and rho share."""

    def __init__(self, batch: PatientBatch, rows: Ints, draws: Ints) -> None:
        study = batch.fit.study
        self.rows, self.arm, self.missing = rows, int(study.arm[rows[0]]), ~study.observed[rows[0]]
        self.outcomes = PotentialOutcomes(batch, draws)
        self._rng = stream(batch.fit.seed, DROPOUT, 1, int(rows[0]))
        if batch.arm == NO_ARM:
            self.score = self._rng.standard_normal(self.outcomes.shape)
        else:
            self.score = self.outcomes.seen_score(self._rng.random(self.outcomes.shape))
        self.y = self.outcomes.outcome(self.arm, self.score)

    def quantile(self, shift: Floats | float) -> Floats:
        return self.outcomes.margins[self.arm].quantile(self.score + shift)

    @cached_property
    def noise(self) -> Floats:
        return self._rng.standard_normal((len(self.outcomes.margins), *self.outcomes.shape))

    @cached_property
    def score_per_unit(self) -> Floats | float:
        """How far the score moves for one unit of delta."""
        fit = self.outcomes.batch.fit
        if fit.study.outcome.kind != "numeric":
            return 1.0
        rise = self.quantile(0.5) - self.quantile(-0.5)
        return 1 / (rise if fit.normal else max(rise.mean(), 1e-3 * np.std(self.y), 1e-12))


class ShiftedOutcomes:
    """The assigned patients, `rows`, of whom those in `arms` without an outcome are shifted."""

    def __init__(self, patients: Patients, arms: Sequence[int]) -> None:
        fit = self._fit = patients.fit
        study = fit.study
        self.rows = np.flatnonzero(study.arm != NO_ARM)
        size = np.clip(_CELLS // len(self.rows), _FEWEST_DRAWS, 2 * fit.covariate_draws)
        self._draws, self._assigned = np.arange(size), patients.take(self.rows)

        unknown = ~study.observed[self.rows] | study.outcome.censored[self.rows]
        batches = self._batches(self._assigned.take(np.flatnonzero(unknown)))
        self._completed = np.repeat(study.outcome.values[self.rows, None], size, axis=1)
        for batch in batches:
            self._completed[self.rows.searchsorted(batch.rows)] = batch.y
        self._arms = arms
        self._shifted = [batch for batch in batches if self._is_shifted(batch)]

    def completed(self, delta: float) -> Floats:
        """Return the outcomes in the patients' own arms, as (rows, draws)."""
        outcome, completed = self._fit.study.outcome, self._completed.copy()
        for batch in self._shifted if delta else ():
            shifted = batch.y + delta if outcome.kind == "numeric" else batch.quantile(delta)
            if not self._fit.normal:
                shifted = shifted.clip(np.nanmin(outcome.values), np.nanmax(outcome.values))
            completed[self.rows.searchsorted(batch.rows)] = shifted
        return completed

    def share_benefit(
        self, delta: float, rule: Rule, grid: Sequence[Rho], contrasts: Contrasts
    ) -> Floats:
        """Return the share helped, as (grid, contrasts).

        Any patient might have dropped out of a shifted arm, so that arm's whole distribution
        moves and widens, as it would if the model were refitted.
        """
        centre, spread = self._score_moments(delta)
        helped, count = np.zeros((len(grid), len(contrasts))), 0
        uniforms = stream(self._fit.seed, DROPOUT, 2).random(len(self._draws))
        for batch in self._probed:
            arm, shift = batch.arm, delta * batch.score_per_unit if self._is_shifted(batch) else 0.0
            own = batch.quantile(shift) if np.any(shift) else batch.y
            seen = (batch.score + shift - centre[arm]) / spread[arm]
            for row, rho in enumerate(grid):
                scores = batch.outcomes.scores(rho.at(uniforms), batch.noise, seen, arm)
                drawn = [
                    own if a == arm else margin.quantile(centre[a] + spread[a] * scores[a])
                    for a, margin in enumerate(batch.outcomes.margins)
                ]
                for column, (better, worse) in enumerate(c[:: rule.sign] for c in contrasts):
                    gain = drawn[better] - drawn[worse]
                    helped[row, column] += np.count_nonzero(gain > rule.margin)
            count += batch.noise[0].size
        return helped / count

    def _score_moments(self, delta: float) -> tuple[Floats, Floats]:
        """Return the mean and SD of each arm's scores after the shift; they were 0 and 1."""
        study = self._fit.study
        sums = np.zeros((2, len(study.arms)))
        for batch in self._shifted:
            shift = np.broadcast_to(delta * batch.score_per_unit, batch.score.shape)
            sums[:, batch.arm] += shift.sum(), (shift * (2 * batch.score + shift)).sum()
        centre, squares = sums / np.bincount(study.arm[self.rows]) / len(self._draws)
        return centre, np.sqrt(np.maximum(1 + squares - centre**2, 0.01))

    def _is_shifted(self, batch: _Batch) -> bool:
        return bool(batch.missing) and batch.arm in self._arms

    @cached_property
    def _probed(self) -> list[_Batch]:
        return self._batches(probe(self._assigned))

    def _batches(self, patients: Patients) -> list[_Batch]:
        arm = self._fit.study.arm[patients.rows]
        by_arm = (patients.take(np.flatnonzero(arm == each)) for each in np.unique(arm))
        return [
            _Batch(batch, own.rows[batch.positions], self._draws)
            for own in by_arm
            for batch in own.batches()
        ]
