"""The sweep over delta, which is added to the missing outcomes after they are imputed.

Nothing is refitted. The completed outcomes go through an analysis of covariance with and without
delta, and what that changes is added to the model's own average effect and its variance.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.data.validation import as_labels, check_number, listing
from itecausal.effects.averages.population import average_effects
from itecausal.effects.fit import completed_design
from itecausal.effects.patients import Patients
from itecausal.effects.results.shifted_outcomes import ShiftedOutcomes
from itecausal.effects.rho import Rho
from itecausal.effects.rule import Rule
from itecausal.effects.tables import Contrasts
from itecausal.errors import DataError, SettingError
from itecausal.numerics.arrays import Floats, sums_by

# In SDs of the outcome, or of its normal score.
_SEARCHED, _LEAST_SPAN, _MOST_SPAN = 10.0, 1.0, 3.0
_ROUND_STEPS = np.array([1, 2, 2.5, 4, 5, 10])


def sweep_delta(
    patients: Patients,
    rule: Rule,
    delta: Any,
    arms: Any,
    grid: Sequence[Rho],
    contrasts: Contrasts,
    level: float,
) -> pd.DataFrame:
    """Return the table of `SPC.dropout_sensitivity`."""
    study = patients.fit.study
    deltas = None if delta is None else _read_deltas(delta)
    outcomes = ShiftedOutcomes(patients, _shifted_arms(study, arms))
    averages = _ShiftedAverages(patients, outcomes, contrasts, level)
    sd = float(np.nanstd(study.outcome.values)) if study.outcome.kind == "numeric" else 1.0
    tipping = [averages.tipping_delta(number, _SEARCHED * sd) for number in range(len(contrasts))]
    rows = []
    for value in _default_deltas(tipping, sd) if deltas is None else deltas:
        shares = outcomes.share_benefit(value, rule, grid, contrasts)
        for rho, own in zip(grid, shares, strict=True):
            for k, pair in enumerate(contrasts):
                average = averages.at(value)[k]
                rows.append([value, *pair, *average, own[k], rho.between(*pair), tipping[k]])
    names = ["delta", "arm", "versus", "estimate", "se", "lower", "upper", "share_benefit"]
    table = pd.DataFrame(rows, columns=[*names, "rho", "tipping_delta"])
    return table.assign(
        arm=study.arms.named(table["arm"]), versus=study.arms.named(table["versus"])
    )


class _ShiftedAverages:
    """The average effects at any delta."""

    def __init__(
        self, patients: Patients, outcomes: ShiftedOutcomes, contrasts: Contrasts, level: float
    ) -> None:
        fit, study, rows = patients.fit, patients.fit.study, outcomes.rows
        table = average_effects(fit, contrasts, level, patients.n_jobs)
        self._own = table[["estimate", "se", "lower", "upper"]].to_numpy().T
        self._outcomes, self._cluster = outcomes, study.cluster_of(rows)

        arms, design = np.eye(len(study.arms)), completed_design(study, fit.covariates, 0, rows)
        self._matrix = np.hstack([arms[study.arm[rows]], design])
        # A light ridge keeps many or collinear covariates from making the weights noisy.
        ridge = np.r_[np.zeros(len(arms)), np.full(design.shape[1], design.shape[1] / 4)]
        gram = self._matrix.T @ self._matrix + np.diag(ridge)
        self._solver = np.linalg.solve(gram, self._matrix.T)
        self._weights = np.array([self._solver[arm] - self._solver[to] for arm, to in contrasts])
        self._unshifted = self._analyse(0.0)
        self.at = cache(self._at)

    def _at(self, delta: float) -> Floats:
        """Return each contrast's estimate, standard error and limits."""
        (estimate, se, *limits), (start, least) = self._own, self._unshifted
        moved, variance = self._analyse(delta)
        # The model's variance may be above or below this analysis's; take the safer change.
        factor = np.sqrt(np.maximum(1 + (variance - least) / se**2, variance / least))
        new = estimate + moved - start
        return np.transpose([new, se * factor, *(new + (limits - estimate) * factor)])

    def tipping_delta(self, contrast: int, reach: float) -> float:
        """Return the delta nearest to 0 at which a limit passes 0, or NaN."""
        from scipy.optimize import brentq

        def limit(delta: float, column: int) -> float:
            return self.at(delta)[contrast, column]

        # The variance grows with delta, so a limit can turn back: look at the nearer stretch first.
        for near, far in ((0.0, reach / 5), (reach / 5, reach)):
            roots = [
                brentq(limit, side * near, side * far, args=(column,), xtol=1e-4 * reach)
                for side in (-1, 1)
                for column in (2, 3)
                if limit(side * near, column) * limit(side * far, column) < 0
            ]
            if roots:
                return min(roots, key=abs)
        return np.nan

    def _analyse(self, delta: float) -> tuple[Floats, Floats]:
        """Return the estimates and their sandwich variances, pooled over the draws."""
        y = self._outcomes.completed(delta)
        residuals = y - self._matrix @ (self._solver @ y)
        if self._cluster is None:
            within = self._weights**2 @ np.einsum("nd,nd->n", residuals, residuals) / y.shape[1]
        else:
            sums = [[sums_by(self._cluster, w * r) for r in residuals.T] for w in self._weights]
            within = np.square(sums).sum(axis=2).mean(axis=1)
        estimates = self._weights @ y
        return estimates.mean(axis=1), within + estimates.var(axis=1, ddof=1)


def _read_deltas(delta: Any) -> list[float]:
    given = list(delta) if np.iterable(delta) and not isinstance(delta, str) else [delta]
    if not given:
        raise SettingError("The sweep has no values of delta. Give some, such as delta=[-2, 0, 2].")
    return [check_number(value, "delta") for value in given]


def _shifted_arms(study: Study, arms: Any) -> list[int]:
    lacking = np.unique(study.arm[(study.arm != NO_ARM) & ~study.observed]).tolist()
    if not lacking:
        raise DataError(
            f"Every assigned patient has a value of {study.outcome.label!r}, so no result rests "
            "on an assumption about dropout. See sensitivity() for how much rests on rho."
        )
    chosen = [arm for arm, _ in study.arms.contrasts()]
    if arms is not None:
        chosen = [study.arms.position(label) for label in as_labels(arms)]
    if not set(chosen) & set(lacking):
        raise SettingError(
            "No outcome is missing in the arms that delta would shift. Name others with arms=; "
            f"outcomes are missing in {listing(study.arms.labels[arm] for arm in lacking)}."
        )
    return chosen


def _default_deltas(tipping: Sequence[float], sd: float) -> list[float]:
    """Return eleven round values that reach past the tipping deltas, unless those are extreme."""
    furthest = 1.1 * np.abs(np.nan_to_num(tipping, nan=_MOST_SPAN * sd)).max()
    least = np.clip(furthest, _LEAST_SPAN * sd, _MOST_SPAN * sd) / 5
    steps = _ROUND_STEPS * 10 ** np.floor(np.log10(least))
    return [float(f"{number * steps[steps >= least][0]:.6g}") for number in range(-5, 6)]
