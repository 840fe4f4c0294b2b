"""The patients whom a result is about, worked through in small batches of like rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from itecausal.data.arms import NO_ARM
from itecausal.data.validation import require_frame
from itecausal.effects.compatible import draw_covariates
from itecausal.effects.fit import Fit
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks, take_rows
from itecausal.numerics.parallel import batch_property, run_tasks

Result = TypeVar("Result")

_MOST_ROWS = 2**14
_DESIGN_CELLS = 2**22
_KINDS = _COMPLETE, _DRAWN_AS_STUDY, _DRAWN_AS_NEW, _DROPOUT, _INCOMPLETE_DROPOUT = range(5)


@dataclass(frozen=True, eq=False)
class PatientBatch:
    """Patients who share the arm whose outcome was seen (or `NO_ARM`), complete or not.

    Attributes
    ----------
    positions
        Their positions among the `Patients`.
    y
        Their outcomes, of shape (n, 1), or (n, covariate draws) if these were imputed.
    covariates
        Coded, with NaN for missing.
    study_rows
        Their rows in the study, or None for new patients.
    """

    fit: Fit
    positions: Ints
    arm: int
    y: Floats
    censored: Bools
    covariates: Floats
    training_rows: Ints
    study_rows: Ints | None = None

    @batch_property
    def incomplete(self) -> bool:
        """Whether they lack a covariate."""
        return bool(np.isnan(self.covariates[:1]).any())

    @batch_property
    def coded(self) -> Floats:
        """Of shape (n, 1, covariates), or (n, covariate draws, covariates) if incomplete."""
        fit = self.fit
        if not self.incomplete:
            return self.covariates[:, None, :]
        if self.study_rows is None:
            return fit.covariates.draw_new(fit.study, self.covariates, fit.covariate_draws)
        return fit.patient_draws.take(self.study_rows, partial(draw_covariates, fit))

    @batch_property
    def design(self) -> Floats:
        """The model matrix of `coded`."""
        return self.fit.study.design.matrix(self.coded)

    @property
    def imputed(self) -> bool:
        """Whether their outcomes were imputed from earlier visits."""
        return self.y.shape[1] > 1

    @property
    def complete(self) -> bool:
        """Whether nothing of theirs is imputed, neither a covariate nor the outcome."""
        return not (self.incomplete or self.imputed)

    def kept_mean(self, rho: Rho, arm: int, compute: Callable[[], Floats]) -> Floats:
        """Return `compute()`, the mean outcomes under `arm` given those seen; it is done once."""
        if rho.matrix is None:
            return compute()
        key = arm, None if arm == self.arm else float(rho.matrix[self.arm, arm])
        return self.fit.kept_means.take(key, self.study_rows, compute)

    def take(self, rows: Ints) -> "PatientBatch":
        """Return some of these patients."""
        return replace(
            self,
            positions=self.positions[rows],
            y=self.y[rows],
            censored=self.censored[rows],
            covariates=self.covariates[rows],
            training_rows=self.training_rows[rows],
            study_rows=None if self.study_rows is None else self.study_rows[rows],
        )


@dataclass(frozen=True, eq=False)
class Patients:
    """Rows `rows` of the coded matrix `covariates`, which is the study's own if `in_study`."""

    fit: Fit
    index: pd.Index
    covariates: Floats
    rows: Ints
    incomplete: Bools
    in_study: bool
    n_jobs: int | None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def seen_arm(self) -> Ints:
        """The arm under which each patient's outcome was seen or imputed, or `NO_ARM`."""
        return self.fit.seen_arm[self.rows] if self.in_study else np.full(len(self), NO_ARM)

    def take(self, positions: Ints) -> "Patients":
        """Return the patients at these positions."""
        return replace(
            self,
            index=self.index[positions],
            rows=self.rows[positions],
            incomplete=self.incomplete[positions],
        )

    def batches(self, most_rows: int = _MOST_ROWS) -> Iterator[PatientBatch]:
        """Yield every patient once, in batches of at most `most_rows`."""
        return map(self._batch, self._plan(most_rows))

    def map(
        self, work: Callable[[PatientBatch], Result], most_rows: int = _MOST_ROWS
    ) -> list[tuple[Ints, Result]]:
        """Apply `work` to each batch through joblib; the batches do not depend on the workers."""
        plan = self._plan(most_rows)
        workers = min(len(plan), effective_n_jobs(self.n_jobs))
        tasks = [(self, work, plan[start::workers]) for start in range(workers)]
        # Threads share the draws that the fit keeps; each process would make them again.
        done = run_tasks(_work_through, tasks, self.n_jobs, prefer="threads")
        return [(positions, done[i % workers][i // workers]) for i, positions in enumerate(plan)]

    def collect(
        self,
        work: Callable[[PatientBatch], Floats],
        shape: tuple[int, ...],
        most_rows: int = _MOST_ROWS,
    ) -> Floats:
        """Gather results of shape (*shape, batch size) into one of shape (*shape, patients)."""
        gathered = np.empty((*shape, len(self)))
        for positions, result in self.map(work, most_rows):
            gathered[..., positions] = result
        return gathered

    def _plan(self, most_rows: int) -> list[Ints]:
        study, seen_arm = self.fit.study, self.seen_arm
        assigned = study.arm[self.rows] != NO_ARM if self.in_study else False
        drawn = np.where(assigned, _DRAWN_AS_STUDY, _DRAWN_AS_NEW) * self.incomplete
        if self.in_study and self.fit.imputed:
            dropouts = (seen_arm != NO_ARM) & ~study.observed[self.rows]
            drawn[dropouts] = np.where(self.incomplete[dropouts], _INCOMPLETE_DROPOUT, _DROPOUT)
        kinds = len(_KINDS) * (seen_arm - NO_ARM) + drawn
        plan = []
        for kind in np.flatnonzero(np.bincount(kinds)):
            positions = np.flatnonzero(kinds == kind)
            depth = 1 if kind % len(_KINDS) == _COMPLETE else 2 * self.fit.covariate_draws
            row_cells = depth * (len(study.design.names) + len(study.arms) ** 2)
            size = min(most_rows, _DESIGN_CELLS // row_cells)
            plan += [positions[part] for part in chunks(len(positions), cells=size)]
        return plan

    def _batch(self, positions: Ints) -> PatientBatch:
        fit, study, rows = self.fit, self.fit.study, self.rows[positions]
        known, own = take_rows(self.covariates, rows), rows if self.in_study else None
        if not self.in_study or not fit.analysed[rows[0]]:
            unseen, untrained = np.full((len(rows), 1), np.nan), np.full(len(rows), -1)
            return PatientBatch(
                fit, positions, NO_ARM, unseen, untrained > 0, known, untrained, own
            )
        y = study.outcome.values[rows, None]
        if fit.imputed and not study.observed[rows[0]]:
            y = fit.imputed.draw_outcomes(rows)
        seen = int(study.arm[rows[0]]), y, study.outcome.censored[rows]
        return PatientBatch(fit, positions, *seen, known, fit.training_rows[rows], own)


def select_patients(fit: Fit, data: Any, n_jobs: int | None) -> Patients:
    """Return the study's patients if `data` is None, and otherwise its rows as new patients."""
    study = fit.study
    if data is None:
        rows = np.arange(len(study.index))
        return Patients(fit, study.index, study.covariates, rows, study.incomplete, True, n_jobs)
    data = require_frame(data)
    coded = study.encode_new(data)
    incomplete = np.any(np.isnan(coded), axis=1)
    return Patients(fit, data.index.copy(), coded, np.arange(len(data)), incomplete, False, n_jobs)


def _work_through(
    patients: Patients, work: Callable[[PatientBatch], Result], plan: list[Ints]
) -> list[Result]:
    return [work(patients._batch(positions)) for positions in plan]
