"""What could be said of patients before treatment, from their covariates alone."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itecausal.effects.coupling.choose import batch_size, couple
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.rho import Rho
from itecausal.effects.rule import Rule
from itecausal.effects.tables import interval_ends
from itecausal.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Expectations:
    """The results of `SPC.recommend`, `expected` and `cate`, had these been new patients.

    Attributes
    ----------
    advised : (patients,)
        Positions among the arms.
    outcomes : (arms, patients)
    effects : (contrasts, 3, patients)
        The mean and its limits.
    """

    advised: Ints
    outcomes: Floats
    effects: Floats

    def take(self, positions: Ints) -> "Expectations":
        """Keep the patients at these positions."""
        return Expectations(*(values[..., positions] for values in vars(self).values()))


def advise(patients: Patients, rule: Rule, rho: Rho) -> Ints:
    """Return the position of the arm that the rule picks without seeing any outcome."""
    as_new, size = replace(patients, in_study=False), batch_size(patients.fit, rho)
    return as_new.collect(partial(_advise, rule, rho), (), size).astype(np.intp)


def expect(patients: Patients, rule: Rule, rho: Rho, level: float) -> Expectations:
    """Find the advice, and the expected outcomes and effects behind it, in one pass."""
    as_new, arms = replace(patients, in_study=False), len(rule.arms)
    work = partial(_expect, rule, rho, interval_ends(level))
    values = as_new.collect(work, (1 + arms + 3 * (arms - 1),), batch_size(patients.fit, rho))
    advised, outcomes, effects = np.split(values, [1, 1 + arms])
    return Expectations(advised[0].astype(np.intp), outcomes, effects.reshape(arms - 1, 3, -1))


def _advise(rule: Rule, rho: Rho, batch: PatientBatch) -> Floats:
    return rule.choose(rule.evidence(couple(batch), rho)).astype(float)


def _expect(rule: Rule, rho: Rho, ends: tuple[float, float], batch: PatientBatch) -> Floats:
    coupling = couple(batch)
    rows = [coupling.expected(arm).mean for arm in range(len(rule.arms))]
    for contrast in rule.arms.contrasts():
        effect = coupling.cate(*contrast)
        rows += [effect.mean, *effect.quantiles(ends)]
    return np.vstack([rule.choose(rule.evidence(coupling, rho)), *rows])
