"""Everything that the report and the command line say of a fitted model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.study import Study
from itecausal.effects.checks.model_check import ModelCheck
from itecausal.effects.patients import Patients
from itecausal.effects.results.recommendation import recommend
from itecausal.effects.results.sensitivity import Sensitivity
from itecausal.effects.rho import Rho
from itecausal.effects.rule import Rule
from itecausal.effects.spc.base import BaseSPC
from itecausal.numerics.arrays import Ints
from itecausal.reporting.findings.at_baseline import Expectations, advise, expect
from itecausal.reporting.findings.averages import Averages, Dropout
from itecausal.reporting.findings.notes import Notes
from itecausal.reporting.findings.personalising import Personalising
from itecausal.reporting.findings.sampling import listed_patients
from itecausal.reporting.wording import Wording

LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Findings:
    """The results of one analysis, from `gather`. Those on single patients wait until asked for.

    Attributes
    ----------
    grid, specified
        The values of rho in the sweep, and the position of the model's own among them. Numbers
        come first, in order; a matrix or a distribution is last.
    patients, swept
        The study's patients, and those whom the sweep covers.
    skipped
        What could not be computed, and why.
    """

    model: BaseSPC
    tmle: Any
    rule: Rule
    wording: Wording
    title: str | None
    new_patients: Patients | None
    averages: Averages
    risk_groups: pd.DataFrame | None
    subgroups: pd.DataFrame | None
    personalising: Personalising
    grid: tuple[Rho, ...]
    specified: int
    sensitivity: Sensitivity
    patients: Patients
    swept: Patients
    dropout: Dropout | None
    check: ModelCheck | None
    skipped: dict[str, str]
    notes: Notes
    extra_settings: dict[str, Any]
    _effects: dict[Patients, pd.DataFrame] = field(default_factory=dict, init=False)

    @property
    def study(self) -> Study:
        """The coded table that the model was fitted to."""
        return self.patients.fit.study

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The patients in each arm, their events, and what they lack."""
        return self.model.counts_

    @property
    def rho(self) -> Rho:
        """The model's own rho."""
        return self.grid[self.specified]

    @property
    def numbers(self) -> list[float]:
        """The values of rho that are single numbers, in order."""
        return [rho.number for rho in self.grid if rho.number is not None]

    @cached_property
    def sweep(self) -> pd.DataFrame:
        """The table of the sweep; ``specified`` marks the model's own rho."""
        table = self.sensitivity.table
        return table.assign(specified=table["scenario"] == self.specified)

    @cached_property
    def listed(self) -> list[tuple[Patients, Expectations]]:
        """The study's patients whom the page may list, then any new ones."""
        groups = listed_patients(self.patients, self.new_patients)
        return [(group, expect(group, self.rule, self.rho, LEVEL)) for group in groups]

    @cached_property
    def advised(self) -> Ints:
        """The position of the arm advised, from covariates alone, for each patient of `swept`."""
        return self._advised(self.swept, 0)

    @cached_property
    def new_advised(self) -> Ints | None:
        """The same for each new patient."""
        return None if self.new_patients is None else self._advised(self.new_patients, 1)

    def effects(self, patients: Patients) -> pd.DataFrame:
        """Summarise these patients' effects at the model's rho."""
        everyone = self._effects.get(self.patients)
        if everyone is not None and patients.in_study:
            by_patient = np.arange(len(everyone)).reshape(len(self.patients), -1)
            return everyone.iloc[by_patient[patients.rows].ravel()]
        if patients not in self._effects:
            posterior = self.model._posterior(patients, None, None)
            self._effects[patients] = posterior.summary(LEVEL, self.rule.margin)
        return self._effects[patients]

    def recommendations(self, patients: Patients) -> pd.DataFrame:
        """Return the table of `SPC.recommend`, which for a study's patients is in hindsight."""
        return recommend(patients, self.rule, self.rho, (self.numbers[0], self.numbers[-1]))

    def _advised(self, patients: Patients, group: int) -> Ints:
        listed, expectations = self.listed[group]
        return expectations.advised if listed is patients else advise(patients, self.rule, self.rho)
