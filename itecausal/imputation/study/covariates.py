"""Imputation of a study's covariates, and draws for the patients who lack some."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.arms import NO_ARM
from itecausal.data.stored import stored
from itecausal.data.study import Study
from itecausal.imputation.base.events import event_table
from itecausal.imputation.base.row_random import combine_keys
from itecausal.imputation.engine.chain import Group
from itecausal.imputation.engine.new_rows import Conditionals
from itecausal.imputation.engine.run import Cells, check_effort, count_events, run_chains
from itecausal.imputation.engine.step import Step
from itecausal.imputation.methods.residual_matching import ResidualMatching, plausible
from itecausal.imputation.study.arm_tables import StudyTable
from itecausal.numerics.arrays import Floats, Ints

# With fewer draws of the parameters than this, their uncertainty would be left to chance.
_LEAST_MODELS = 20
_NEW_PATIENTS = -1


@stored("covariate_imputations")
@dataclass(frozen=True, eq=False)
class CovariateImputations:
    """The imputed cells of a study, which every call must be given again.

    No fitted model is stored. Those that draws need are refitted from the study and the seed.

    Attributes
    ----------
    cells
        Those of the covariates, then those of the outcome, which only the refits use.
    notes
        What the user should be warned about.
    events
        The log, as in `Imputations.events`.
    """

    method: Any
    m: int
    seed: int
    cells: Cells
    notes: tuple[str, ...]
    events: pd.DataFrame
    revisions: Cells | None = None

    def completed(self, study: Study, k: int) -> Floats:
        """Return the (rows, covariates) of imputation `k`, with every row filled."""
        filled = self.cells.complete(study.covariates, k)
        return filled if self.revisions is None else self.revisions.complete(filled, k)

    def revised(self, study: Study, rows: Ints, values: Floats) -> "CovariateImputations":
        """Return a copy that draws alike, but fills `rows` from (rows, m, covariates) `values`."""
        order = np.argsort(rows)
        rows, values = np.asarray(rows)[order], values[order]
        missing = np.zeros(study.covariates.shape, dtype=bool, order="F")
        missing[rows] = np.isnan(study.covariates[rows])
        revisions = Cells.empty(missing, self.m)
        revisions.put_rows(rows, _tidied(self, study, rows, values))
        copy = replace(self, revisions=revisions)
        vars(copy)["_cache"] = self._cache
        return copy

    def draw_study(self, study: Study, rows: Ints, size: int, given_outcome: bool = True) -> Floats:
        """Draw (rows, size, covariates) for study patients, given their arm and any outcome.

        Draw j continues imputation j % m. A row without an arm is drawn like a new patient.
        """
        rows = np.asarray(rows)
        if not given_outcome:
            keys = combine_keys(np.full(1, self.seed, dtype=np.uint64), rows)
            return self._models(study, _NEW_PATIENTS).draw(study.covariates[rows], keys, size)
        draws = np.repeat(study.covariates[rows][:, None], size, axis=1)
        arm, incomplete = study.arm[rows], study.incomplete[rows]
        if (own := incomplete & (arm == NO_ARM)).any():
            draws[own] = self.draw_new(study, study.covariates[rows[own]], size)
        table = self._table(study)
        for number, part in enumerate(table.parts if table.targets else ()):
            if (own := incomplete & np.isin(arm, part.arms)).any():
                values = part.extend(table.values(rows[own]), arm[own])
                keys = combine_keys(np.full(1, self.seed, dtype=np.uint64), rows[own])
                drawn = self._models(study, number).draw(values, keys, size)
                draws[own] = drawn[..., : len(study.columns)]
        return draws

    def draw_new(self, study: Study, covariates: Floats, size: int) -> Floats:
        """Draw (rows, size, covariates) for coded new patients, given their other covariates."""
        models = self._models(study, _NEW_PATIENTS)
        return models.draw(covariates, models.keys(covariates), size)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    @cached_property
    def _cache(self) -> dict[int | None, Any]:
        return {}

    def _table(self, study: Study) -> StudyTable:
        if None not in self._cache:
            self._cache[None] = StudyTable(study, self.method, self.seed)
        return self._cache[None]

    def _models(self, study: Study, number: int) -> Conditionals:
        if number in self._cache:
            return self._cache[number]
        table = self._table(study)
        part = None if number == _NEW_PATIENTS else table.parts[number]
        rows = table.thin(table.assigned if part is None else part.rows, number + 3)
        values = study.covariates[rows] if part is None else table.values(rows)

        def complete(k: int) -> Floats:
            filled = self.cells.complete(values, k, rows)
            return filled if part is None else part.extend(filled, study.arm[rows])

        # Whether a covariate is missing may depend on the outcome, so a model without the
        # outcome is fitted to the completed rows and not to the observed ones.
        group = table.new_patients(complete(0)) if part is None else table.group(part, rows)
        models = self.m * -(-_LEAST_MODELS // self.m)
        made = Conditionals(group, complete, self.m, models, self.seed, number + 1, _widened)
        return self._cache.setdefault(number, made)


def impute_covariates(
    study: Study, method: Any, *, m: int, iterations: int, seed: int, n_jobs: int | None
) -> CovariateImputations:
    """Impute within arm, with the observed outcome as a predictor; `m` is 1 if none is missing."""
    m, iterations = check_effort(m, iterations)
    method = dict(method) if isinstance(method, dict) else method
    table = StudyTable(study, method, seed)
    table.validate()
    if not study.incomplete.any():
        return CovariateImputations(method, 1, seed, Cells({}, {}), (), event_table(Counter()))

    missing = np.zeros((len(study.arm), len(table.columns)), dtype=bool, order="F")
    missing[:, : len(study.columns)] = np.isnan(study.covariates)
    parts = table.parts if table.targets else []
    groups = [table.group(part, part.rows) for part in parts]
    for part, group in zip(parts, groups, strict=True):
        missing[part.rows] = group.missing[:, : len(table.columns)]
    cells = Cells.empty(missing, m)
    lengths = [1 if _needs_one_visit(group) else iterations for group in groups]
    chains = run_chains(groups, m, lengths, seed, n_jobs) if groups else []
    for part, group, own in zip(parts, groups, chains, strict=True):
        for position, holes in group.holes.items():
            rows = part.rows[holes]
            kept = np.isin(study.arm[rows], part.arms)
            for k, chain in enumerate(own if position < len(table.columns) else ()):
                cells.put(k, position, rows[kept], chain.cells[position][kept])

    events = table.events() + count_events(chains) if groups else Counter()
    notes = table.notes() if groups else ()
    result = CovariateImputations(method, m, seed, cells, notes, event_table(events))
    unassigned = np.flatnonzero(study.incomplete & (study.arm == NO_ARM))
    if len(unassigned):
        draws = result.draw_new(study, study.covariates[unassigned], m)
        cells.put_rows(unassigned, _tidied(result, study, unassigned, draws))
    return result


def _tidied(result: CovariateImputations, study: Study, rows: Ints, draws: Floats) -> Floats:
    """Tidy draws that users will see, as a chain does."""
    for step in result._models(study, _NEW_PATIENTS).steps:
        position = step.block.targets[0]
        cells = study.covariates[:, position]
        if isinstance(step.method, ResidualMatching) and np.isnan(cells[rows]).any():
            draws[..., position] = plausible(
                np.unique(cells[~np.isnan(cells)]), draws[..., position]
            )
    return draws


def _needs_one_visit(group: Group) -> bool:
    """Whether the chain is one regression on complete columns, which iterating cannot change."""
    return len(group.located_steps) == 1 and not group.located_steps[0].step.method.needs_iteration


def _widened(step: Step) -> Step:
    return replace(step, method=step.method.for_patient_draws(step.block))
