"""The patients whom the page lists, with their results at baseline and at every value of rho."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.data.columns import Column
from itecausal.data.number_text import as_text
from itecausal.data.outcome import Outcome
from itecausal.effects.patients import Patients
from itecausal.numerics.arrays import Floats
from itecausal.reporting.findings.at_baseline import Expectations
from itecausal.reporting.findings.results import LEVEL, Findings
from itecausal.reporting.text import label

MOST_COVARIATES = 40

_SHOWN = ["mean", "lower", "upper", "p_benefit", "p_harm"]
# Past this many pairs of a patient and a contrast, the slider's other stops are simulated roughly.
_MOST_PRECISE_PAIRS = 150


@dataclass(frozen=True, eq=False)
class Listing:
    """Some patients' results.

    Attributes
    ----------
    effects : (4 or 5, patients, contrasts, values of rho)
        Given the outcome that was seen: the mean, its limits, the probability of benefit and,
        where the outcomes can be equal, that of harm.
    """

    patients: Patients
    expected: Expectations
    effects: Floats

    def thinned(self, step: int) -> "Listing":
        """Keep every `step`-th patient of a random order, in their own order."""
        order = np.random.default_rng(0).permutation(len(self.patients))
        kept = np.sort(order[::step])
        return Listing(self.patients.take(kept), self.expected.take(kept), self.effects[:, kept])


def list_patients(findings: Findings, with_new: bool) -> list[Listing]:
    """Summarise the study's listed patients, then any new ones."""
    groups = findings.listed if with_new else findings.listed[:1]
    return [Listing(own, expected, _summarise(findings, own)) for own, expected in groups]


def patient_rows(findings: Findings, listing: Listing, decimals: int) -> list[dict[str, Any]]:
    """Describe each patient for the page's script.

    Amounts are in units of 10 ** -decimals, and chances in half percentages.
    """
    patients, study, wording = listing.patients, findings.study, findings.wording
    scale = wording.factor * 10.0**decimals
    chances = _half_percentages(listing.effects[3:], bool(patients.fit.normal))
    results = {
        "expected": scale * listing.expected.outcomes.T,
        "change": scale * np.moveaxis(listing.expected.effects, -1, 0),
        **dict(zip(("benefit", "harm"), chances, strict=False)),
    }
    if wording.kind != "binary":
        results |= dict(zip(("mean", "lower", "upper"), scale * listing.effects[:3], strict=True))
    if wording.judges:
        results["advised"] = listing.expected.advised
    whole = {name: np.rint(values).astype(np.int64).tolist() for name, values in results.items()}
    ongoing = ~study.outcome.events_by_horizon & (wording.kind == "survival")
    rows = []
    for position, (row, name) in enumerate(zip(patients.rows, patients.index, strict=True)):
        coded = zip(study.columns[:MOST_COVARIATES], patients.covariates[row], strict=False)
        value = study.outcome.values[row] if patients.in_study else np.nan
        rows.append(
            {
                "id": label(name, 80),
                "new": not patients.in_study,
                "arm": int(study.arm[row]) if patients.in_study else NO_ARM,
                "value": None if np.isnan(value) else float(value),
                "outcome": None
                if np.isnan(value)
                else _outcome(study.outcome, value, ongoing[row]),
                "covariates": [_covariate(column, code) for column, code in coded],
                **{name: values[position] for name, values in whole.items()},
            }
        )
    return rows


def _summarise(findings: Findings, patients: Patients) -> Floats:
    posterior, grid, own = (
        findings.model._posterior(patients, None, None),
        findings.grid,
        findings.specified,
    )
    rough = len(patients) * (len(findings.rule.arms) - 1) > _MOST_PRECISE_PAIRS
    others = [*grid[:own], *grid[own + 1 :]]
    summaries = posterior._summaries(others, LEVEL, findings.rule.margin, rough=rough)
    summaries.insert(own, findings.effects(patients))
    tables = [summary.filter(_SHOWN).to_numpy().T for summary in summaries]
    return np.stack(tables, axis=-1).reshape(len(tables[0]), len(patients), -1, len(tables))


def _half_percentages(chances: Floats, never_certain: bool) -> Floats:
    """Round to whole percentages, but keep 1 for "<1%" and 199 for ">99%"."""
    rounded, uncertain = 2 * np.rint(100 * chances), np.abs(chances - 0.5) < 0.5 - 1e-9
    return np.where(uncertain | never_certain, rounded.clip(1, 199), rounded)


def _outcome(outcome: Outcome, value: float, ongoing: bool) -> str:
    if outcome.levels:
        return label(as_text(outcome.levels[outcome.support.index(value)]), 40)
    return f"{value:.7g}{'+' if ongoing else ''}"


def _covariate(column: Column, code: float) -> str | None:
    if np.isnan(code):
        return None
    return label(column.levels[int(code)], 40) if column.levels else f"{code:.7g}"
