"""Which model draws a patient's missing covariates, and fitting it when it is first needed."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.imputation.base.protocol import Method
from itecausal.imputation.base.row_random import Keys
from itecausal.imputation.engine.new_rows import Conditionals
from itecausal.imputation.engine.run import COVARIATE_MODEL_STREAM, Cells
from itecausal.imputation.engine.step import Step
from itecausal.imputation.methods.residual_matching import nearest_value, plausible
from itecausal.imputation.study.arm_tables import Part, StudyTable
from itecausal.imputation.study.covariate_model import CovariateModel
from itecausal.imputation.study.fit_covariate_model import (
    PARAMETER_DRAWS,
    CompletedTables,
    fit_covariate_model,
)
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import one_thread

# The kinds of model, which files store: an arm's number (given the outcome), or one of these.
NEW_PATIENTS, WITHIN_CLUSTERS = -1, -2
_COMPLETE, _UNASSIGNED = -3, -4
# A smaller arm says next to nothing about how covariates go with its outcome.
_FEWEST_PATIENTS = 15


class PatientModels:
    """The models that draw for a study's patients and for new ones.

    Most are a `CovariateModel`, which can be stored. A method with a prior, or one that keeps
    relations, draws for patients itself, from refits to the rows. So do all if `stored` is None.
    """

    def __init__(
        self,
        table: StudyTable,
        cells: Cells,
        m: int,
        seed: int,
        stored: dict[int, CovariateModel] | None,
    ) -> None:
        self._table, self._study = table, table.study
        self._cells, self._m, self._seed = cells, m, seed
        self._always_refits = stored is None
        self._parametric = dict(stored or {})
        self._refitted: dict[int, Conditionals] = {}
        self._observed: dict[int, Floats] = {}

    def kinds(self, rows: Ints, given_outcome: bool) -> Ints:
        """Return the kind of model for each of the study's `rows`."""
        arm = self._study.arm[rows]
        kinds = self._by_arm[arm] if given_outcome else np.full(len(rows), self._without_outcome)
        kinds[arm == NO_ARM] = _UNASSIGNED
        return np.where(self._study.incomplete[rows], kinds, _COMPLETE)

    def draw_new(self, covariates: Floats, size: int) -> Floats:
        """Draw (rows, size, covariates) for patients outside the study."""
        model = self._model(NEW_PATIENTS)
        return self._as_asked(covariates, model.draw(covariates, model.keys(covariates), size))

    def draw_study(self, kind: int, rows: Ints, keys: Keys, size: int) -> Floats:
        """Draw (rows, size, covariates) for study patients of one kind."""
        study, table = self._study, self._table
        covariates = study.covariates[rows]
        if kind == _COMPLETE:
            return np.repeat(covariates[:, None], size, axis=1)
        kind = NEW_PATIENTS if kind == _UNASSIGNED else kind
        model = self._model(kind)
        values = table.covariates[rows] if kind < 0 else table.values(rows)
        if kind >= 0 and self._refits(kind):
            values = self._part(kind).extend(values, study.arm[rows])
        clusters = None if kind == NEW_PATIENTS else study.cluster_of(rows)
        draws = model.draw(values, keys, size, clusters)[..., : len(study.columns)]
        for position in table.wild:
            known = ~np.isnan(covariates[:, position])
            draws[known, :, position] = covariates[known, position, None]
        self._as_asked(covariates, draws)
        self._share_within_clusters(rows, draws, np.arange(size) % self._m)
        return draws

    def tidy(self, rows: Ints, draws: Floats) -> Floats:
        """Move (rows, m, covariates) draws that users will see to values such as were observed."""
        if not any(method.keeps_relations for method in self._table.asked.methods()):
            for position in self._numbers_lacking(self._study.covariates[rows]):
                draws[..., position] = plausible(self._seen(position), draws[..., position])
        self._share_within_clusters(rows, draws, np.arange(self._m))
        return draws

    def fit_all(self) -> dict[int, CovariateModel]:
        """Fit every model that can be needed and stored."""
        rows = np.flatnonzero(self._study.incomplete & (self._study.arm != NO_ARM))
        kinds = {NEW_PATIENTS}
        for given_outcome in (True, False) if len(rows) else ():
            kinds.update(np.unique(self.kinds(rows, given_outcome)).tolist())
        return {kind: self.parametric(kind) for kind in sorted(kinds) if not self._refits(kind)}

    def parametric(self, kind: int) -> CovariateModel:
        """Return the model of a kind in the form that can be stored, whatever the method."""
        if kind not in self._parametric:
            with one_thread():
                self._parametric[kind] = self._fit(kind)
        return self._parametric[kind]

    def _model(self, kind: int) -> CovariateModel | Conditionals:
        if not self._refits(kind):
            return self.parametric(kind)
        number = -1 if kind < 0 else self._table.parts.index(self._part(kind))
        if number not in self._refitted:
            self._refitted[number] = self._refit(number)
        return self._refitted[number]

    def _refits(self, kind: int) -> bool:
        if self._always_refits or kind in self._parametric:
            return self._always_refits
        if kind < 0:
            return _draws_itself(self._table.asked_without_outcome.methods())
        return _draws_itself(step.method for step in self._part(kind).steps)

    def _part(self, arm: int) -> Part:
        return next(part for part in self._table.parts if arm in part.arms)

    @cached_property
    def _without_outcome(self) -> int:
        clustered = self._study.clusters is not None and not self._refits(NEW_PATIENTS)
        return WITHIN_CLUSTERS if clustered else NEW_PATIENTS

    @cached_property
    def _by_arm(self) -> Ints:
        sizes = np.bincount(self._study.arm[self._table.assigned], minlength=len(self._study.arms))
        kinds = np.arange(len(sizes))
        for arm in np.flatnonzero(sizes < _FEWEST_PATIENTS).tolist() if self._table.targets else ():
            kinds[arm] = arm if self._refits(arm) else self._without_outcome
        return kinds

    def _fit(self, kind: int) -> CovariateModel:
        study, table = self._study, self._table
        rows = table.assigned if kind < 0 else np.flatnonzero(study.arm == kind)
        rows = table.thin(rows, kind + 4)
        values = table.covariates[rows] if kind < 0 else table.values(rows)
        tables = CompletedTables(
            study.columns if kind < 0 else table.columns,
            values,
            lambda k: self._cells.complete(values, k, rows),
            self._m if np.isnan(values).any() else 1,
        )
        if kind != NEW_PATIENTS and study.clusters is not None:
            clusters = study.cluster_of(rows)
            tables = replace(tables, clusters=clusters, cluster_count=len(study.clusters))
        lacking = table.targets if kind == WITHIN_CLUSTERS else table.incomplete
        targets = range(len(study.columns)) if kind == NEW_PATIENTS else lacking
        return fit_covariate_model(tables, targets, self._seed, (COVARIATE_MODEL_STREAM, kind + 2))

    def _refit(self, number: int) -> Conditionals:
        """Refit the methods of one of the table's parts, or for -1 those of new patients."""
        study, table = self._study, self._table
        part = None if number < 0 else table.parts[number]
        rows = table.thin(table.assigned if part is None else part.rows, number + 3)
        values = table.covariates[rows] if part is None else table.values(rows)

        def complete(k: int) -> Floats:
            filled = self._cells.complete(values, k, rows)
            return filled if part is None else part.extend(filled, study.arm[rows])

        # Whether a covariate is missing may depend on the outcome, so a model without the
        # outcome is fitted to the completed rows and not to the observed ones.
        group = table.new_patients(complete(0)) if part is None else table.group(part, rows)
        models = self._m * -(-PARAMETER_DRAWS // self._m)
        return Conditionals(group, complete, self._m, models, self._seed, number + 1, _widened)

    def _as_asked(self, covariates: Floats, draws: Floats) -> Floats:
        """Where the user chose a method that imputes observed values alone, move to the nearest."""
        for position in () if self._always_refits else self._numbers_lacking(covariates):
            method = self._table.asked.method_of(position)
            if method is not None and method.copies_donors:
                rows = np.isnan(covariates[:, position])
                draws[rows, :, position] = nearest_value(
                    self._seen(position), draws[rows, :, position]
                )
        return draws

    def _share_within_clusters(self, rows: Ints, draws: Floats, imputations: Ints) -> None:
        """Give a column that is constant within clusters the value of each draw's imputation."""
        clustering, cells = self._table.clustering, self._cells
        for position in clustering.constants.keys() & cells.rows.keys() if clustering else ():
            own = np.isnan(self._study.covariates[rows, position]) & (
                self._study.arm[rows] != NO_ARM
            )
            imputed = cells.values[position][:, cells.rows[position].searchsorted(rows[own])]
            draws[own, :, position] = imputed[imputations].T

    def _numbers_lacking(self, covariates: Floats) -> list[int]:
        lacking = np.flatnonzero(np.isnan(covariates).any(axis=0)).tolist()
        return [position for position in lacking if self._study.columns[position].kind == "numeric"]

    def _seen(self, position: int) -> Floats:
        if position not in self._observed:
            cells = self._table.covariates[:, position]
            self._observed[position] = np.unique(cells[~np.isnan(cells)])
        return self._observed[position]


def _draws_itself(methods: Iterable[Method]) -> bool:
    return any(method.has_prior or method.keeps_relations for method in methods)


def _widened(step: Step) -> Step:
    return replace(step, method=step.method.for_patient_draws(step.block))
