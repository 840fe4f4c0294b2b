"""The patients whom the page lists, with their results at every value of rho."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.data.columns import Column
from itecausal.data.outcome import Outcome
from itecausal.effects.patients import Patients
from itecausal.effects.results.recommendation import tipping_points
from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.reporting.findings import LEVEL, Findings, sample_patients
from itecausal.reporting.text import label

MOST_COVARIATES = 40

_MOST_PATIENTS = 4_000
# Pairs of a patient and a contrast. The page's size limits the first number, and time the second.
_MOST_PAIRS, _MOST_SIMULATED_PAIRS = 9_000, 1_200
_FEWEST_PATIENTS = 100


@dataclass(frozen=True, eq=False)
class Listing:
    """Some patients' results.

    Attributes
    ----------
    effects : (4, patients, contrasts, values of rho)
        The mean, the lower and the upper limit, and the probability of benefit.
    """

    patients: Patients
    effects: Floats

    def thinned(self, step: int) -> "Listing":
        """Keep every `step`-th patient of a random order, in their own order."""
        order = np.random.default_rng(0).permutation(len(self.patients))
        kept = np.sort(order[::step])
        return Listing(self.patients.take(kept), self.effects[:, kept])


def list_patients(findings: Findings, with_new: bool) -> list[Listing]:
    """Summarise the study's patients, then any new ones; a random sample of too many."""
    study, new = findings.model._patients(None), findings.new_patients
    outcome, contrasts = findings.wording.study.outcome, len(findings.rule.arms) - 1
    pairs = _MOST_PAIRS if study.fit.normal or outcome.kind == "binary" else _MOST_SIMULATED_PAIRS
    most = int(np.clip(pairs // contrasts, _FEWEST_PATIENTS, _MOST_PATIENTS))
    if new is None or not with_new:
        return [_summarise(findings, sample_patients(study, most))]
    new = sample_patients(new, max(most // 4, most - len(study)))
    return [_summarise(findings, group) for group in (sample_patients(study, most - len(new)), new)]


def patient_rows(findings: Findings, listing: Listing, decimals: int) -> list[dict[str, Any]]:
    """Describe each patient for the page's script; effects are in units of 10 ** -decimals."""
    patients, study = listing.patients, findings.wording.study
    effects = np.rint(listing.effects[:3] * 10.0**decimals).astype(np.int64)
    chances = _percentages(listing.effects[3])
    choices = _choices(findings, listing)
    tips, fixed = _tips(findings, patients, choices), _fixed(findings, patients)
    rows = []
    for position, (row, name) in enumerate(zip(patients.rows, patients.index, strict=True)):
        coded = zip(study.columns[:MOST_COVARIATES], patients.covariates[row], strict=False)
        value = study.outcome.values[row] if patients.in_study else np.nan
        rows.append(
            {
                "id": label(name, 80),
                "new": not patients.in_study,
                "arm": int(study.arm[row]) if patients.in_study else NO_ARM,
                "seen": patients.in_study and bool(study.observed[row]),
                "value": None if np.isnan(value) else float(value),
                "outcome": None if np.isnan(value) else _outcome(study.outcome, row),
                "covariates": [_covariate(column, code) for column, code in coded],
                "mean": effects[0, position].tolist(),
                "lower": effects[1, position].tolist(),
                "upper": effects[2, position].tolist(),
                "chance": chances[position].tolist(),
                "choice": choices[position].tolist(),
                "tip": None if np.isnan(tips[position]) else round(tips[position], 2),
                "fixed": bool(fixed[position] and np.isnan(tips[position])),
            }
        )
    return rows


def _summarise(findings: Findings, patients: Patients) -> Listing:
    model, tables = findings.model, []
    for rho in findings.grid:
        posterior = model._posterior(patients, rho.number, None)
        summary = posterior.summary(LEVEL, findings.rule.margin)
        tables.append(summary[["mean", "lower", "upper", "p_benefit"]].to_numpy().T)
    return Listing(patients, np.stack(tables, axis=-1).reshape(4, len(patients), -1, len(tables)))


def _choices(findings: Findings, listing: Listing) -> Ints:
    """Return the position of the arm that the rule picks: (patients, values of rho)."""
    rule, (mean, _, _, chance) = findings.rule, listing.effects
    evidence = np.moveaxis(np.array([rule.sign * mean, chance]), 2, 1)
    evidence = np.insert(evidence, rule.arms.control, 0, axis=1)
    return rule.choose(evidence.reshape(2, len(rule.arms), -1)).reshape(len(mean), -1)


def _tips(findings: Findings, patients: Patients, choices: Ints) -> Floats:
    """Find the tipping rho of those whose choice differs between two of the slider's stops."""
    stops, tips = len(findings.numbers), np.full(len(patients), np.nan)
    changing = np.flatnonzero(np.ptp(choices[:, :stops], axis=1))
    if len(changing):
        arguments = findings.rule, findings.rho, findings.grid[:stops]
        tips[changing] = tipping_points(patients.take(changing), *arguments)["tipping_rho"]
    return tips


def _fixed(findings: Findings, patients: Patients) -> Bools:
    """Find whose choice cannot depend on rho: no outcome was seen, or it settles the matter."""
    rule, outcome, arm = findings.rule, findings.wording.study.outcome, patients.seen_arm
    fixed = (arm == NO_ARM) & (rule.min_probability is None)
    if not patients.in_study or outcome.kind == "numeric":
        return fixed
    ends = (outcome.support[0], outcome.support[-1]) if outcome.support else (None, outcome.horizon)
    worst, best = (outcome.values[patients.rows] == end for end in ends[:: rule.sign])
    # A hurdle leaves the choice open unless the outcome rules out any gain over the control.
    plain, control = rule.margin == 0 and rule.min_probability is None, arm == rule.arms.control
    settled = best & (control | plain) | worst & (~control | plain) & (len(rule.arms) == 2)
    return fixed | settled & (arm != NO_ARM)


def _percentages(chances: Floats) -> Ints:
    """Round to whole percentages; the script shows 0 as "<1%" and 100 as ">99%"."""
    return np.rint(100 * chances).astype(np.int64)


def _outcome(outcome: Outcome, row: int) -> str:
    value = outcome.values[row]
    if outcome.levels:
        return label(outcome.levels[outcome.support.index(value)], 40)
    ongoing = outcome.censored[row] or value == outcome.horizon
    return f"{value:.7g}{'+' if ongoing else ''}"


def _covariate(column: Column, code: float) -> str | None:
    if np.isnan(code):
        return None
    return label(column.levels[int(code)], 40) if column.levels else f"{code:.7g}"
