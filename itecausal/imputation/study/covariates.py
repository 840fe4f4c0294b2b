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
from itecausal.imputation.engine.run import (
    Cells,
    check_effort,
    count_events,
    imputed_column,
    run_chains,
)
from itecausal.imputation.study.arm_tables import StudyTable
from itecausal.imputation.study.covariate_model import CovariateModel
from itecausal.imputation.study.patient_models import NEW_PATIENTS, PatientModels
from itecausal.imputation.study.schedule import schedule
from itecausal.numerics.arrays import Floats, Ints


@stored("covariate_imputations")
@dataclass(frozen=True, eq=False)
class CovariateImputations:
    """The imputed cells of a study, which every call must be given again.

    Attributes
    ----------
    cells
        Those of the covariates, then those of the outcome, to which only models are fitted.
    notes
        What the user should be warned about.
    events
        The log, as in `Imputations.events`.
    revisions
        Cells that `completed` gives instead of those in `cells`.
    models
        The models that `with_models` has fitted; any other is fitted when first needed. It is None
        in a file of version 1, whose draws come from refits of the chains' own methods.
    """

    method: Any
    m: int
    seed: int
    cells: Cells
    notes: tuple[str, ...]
    events: pd.DataFrame
    revisions: Cells | None = None
    models: dict[int, CovariateModel] | None = None

    def completed(self, study: Study, k: int) -> Floats:
        """Return the (rows, covariates) of imputation `k`, with every row filled."""
        filled = self.cells.complete(study.covariates, k)
        if self.revisions is not None:
            self.revisions.write(filled, k)
        return filled

    def draw_study(self, study: Study, rows: Ints, size: int, given_outcome: bool = True) -> Floats:
        """Draw (rows, size, covariates) for study patients, given their cluster, arm and outcome.

        Draw j continues imputation j % m, if m divides 20. Without `given_outcome`, the arm and
        the outcome are not used. A row without an arm is drawn like a new patient.
        """
        rows, models = np.asarray(rows), self._models(study)
        kinds = models.kinds(rows, given_outcome)
        draws = np.empty((len(study.columns), len(rows), size)).transpose(1, 2, 0)
        for kind in np.unique(kinds).tolist():
            own = rows[kinds == kind]
            keys = combine_keys(np.full(1, self.seed, dtype=np.uint64), own)
            if given_outcome and study.arm[own[0]] == NO_ARM:
                drawn = self.draw_new(study, study.covariates[own], size)
            else:
                drawn = models.draw_study(kind, own, keys, size)
            if len(own) == len(rows):
                return drawn
            draws[kinds == kind] = drawn
        return draws

    def draw_new(self, study: Study, covariates: Floats, size: int) -> Floats:
        """Draw (rows, size, covariates) for coded new patients, given their other covariates."""
        return self._models(study).draw_new(covariates, size)

    def revised(self, study: Study, rows: Ints, values: Floats) -> "CovariateImputations":
        """Return a copy that draws alike, but fills `rows` from (rows, m, covariates) `values`."""
        order = np.argsort(rows)
        rows = np.asarray(rows)[order]
        missing = np.zeros(study.covariates.shape, dtype=bool, order="F")
        missing[rows] = np.isnan(study.covariates[rows])
        revisions = Cells.empty(missing, self.m)
        revisions.put_rows(rows, self._models(study).tidy(rows, values[order]))
        copy = replace(self, revisions=revisions)
        vars(copy)["_cache"] = self._cache
        return copy

    def with_models(self, study: Study) -> "CovariateImputations":
        """Return a copy to save: it holds its fitted models, so loading need not fit them again."""
        if self.models is None or self.models:
            return self
        return replace(self, models=self._models(study).fit_all())

    def without_patients(self, study: Study) -> "CovariateImputations":
        """Return a copy that holds nothing of any patient, and of which only `draw_new` works."""
        models = {NEW_PATIENTS: self._models(study).parametric(NEW_PATIENTS)}
        # A limit that all rows keep is one patient's value.
        events = self.events[self.events["kind"] != "relation"].reset_index(drop=True)
        cells = Cells({}, {})
        return CovariateImputations(
            "auto", self.m, self.seed, cells, self.notes, events, None, models
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    @cached_property
    def _cache(self) -> list[PatientModels]:
        return []

    def _models(self, study: Study) -> PatientModels:
        if not self._cache:
            table = StudyTable(study, self.method, self.seed, version_1=self.models is None)
            self._cache.append(PatientModels(table, self.cells, self.m, self.seed, self.models))
        return self._cache[0]


def impute_covariates(
    study: Study, method: Any, *, m: int, iterations: int, seed: int, n_jobs: int | None
) -> CovariateImputations:
    """Impute within arm, with the observed outcome as a predictor; `m` is 1 if none is missing."""
    m, iterations = check_effort(m, iterations)
    method = dict(method) if isinstance(method, dict) else method
    table = StudyTable(study, method, seed)
    table.validate()
    if not study.incomplete.any():
        nothing = Cells({}, {}), (), event_table(Counter())
        return CovariateImputations(method, 1, seed, *nothing, models={})

    missing = np.zeros((len(study.arm), len(table.columns)), dtype=bool, order="F")
    parts = table.parts if table.targets else []
    groups = [table.group(part, part.rows) for part in parts]
    for part, group in zip(parts, groups, strict=True):
        missing[part.rows] = group.missing[:, : len(table.columns)]
    missing[:, : len(study.columns)] = np.isnan(study.covariates)
    cells = Cells.empty(missing, m)
    schedules = [schedule(group, m, iterations) for group in groups]
    chains = run_chains(groups, schedules, seed, n_jobs) if groups else []
    for part, group, own in zip(parts, groups, chains, strict=True):
        for position, holes in group.holes.items():
            rows = part.rows[holes]
            kept = np.isin(study.arm[rows], part.arms)
            if position < len(table.columns):
                drawn = imputed_column(own, position, m)[:, kept]
                cells.put(slice(None), position, rows[kept], drawn)
    if table.clustering is not None:
        cells.agree_within_clusters(table.clustering)

    events = table.events() + count_events(chains) if groups else Counter()
    notes = table.notes() if groups else ()
    result = CovariateImputations(method, m, seed, cells, notes, event_table(events), models={})
    models = PatientModels(table, cells, m, seed, {})
    result._cache.append(models)
    unassigned = np.flatnonzero(study.incomplete & (study.arm == NO_ARM))
    if len(unassigned):
        draws = models.draw_new(study.covariates[unassigned], m)
        cells.put_rows(unassigned, models.tidy(unassigned, draws))
    return result
