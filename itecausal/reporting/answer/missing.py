"""What was counted and what is missing, and how much the answer rests on what is missing."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from itecausal.data.number_text import as_text
from itecausal.reporting.answer.paragraph import Paragraph
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.text import decimals_for, number, percent, records, series

_AFTER_DROPOUT = {
    "jump_to_reference": "loses the whole effect at once (jump to reference)",
    "copy_reference": "goes on like a control with the same history (copy reference)",
    "copy_increments": "keeps the effect so far, and then changes as controls do (copy increments)",
}


def event_counts(findings: Findings) -> str:
    """Count each arm's events, by which a reader sees at once if they were coded rightly."""
    study, counts = findings.study, findings.counts
    outcome, arms = study.outcome, records(counts.iloc[: len(study.arms)])
    if outcome.kind == "binary":
        each = [
            f"{row['arm']}: {row['events']:,} of {row['patients'] - row['missing_outcome']:,}"
            for row in arms
        ]
        return f"Events ({outcome.label} is {as_text(outcome.levels[1])}). {'; '.join(each)}."
    if outcome.kind != "survival":
        return ""
    each = [
        f"{row['arm']}: {row['events']:,} events, {row['censored']:,} censored and "
        f"{row['event_free']:,} still event-free"
        for row in arms
    ]
    counted = f"Events ({outcome.event}) up to {outcome.horizon:g}. {'; '.join(each)}."
    return f"{counted} {whole_follow_up(findings)}".rstrip()


def whole_follow_up(findings: Findings) -> str:
    """Count a censored outcome's events past the horizon too, if there are any."""
    study, events = findings.study, findings.study.outcome.events
    if events is None or events.sum() <= findings.counts["events"].sum():
        return ""
    totals = [
        f"{arm}: {events[own].sum():,} events and {(~events[own]).sum():,} censored"
        for position, arm in enumerate(study.arms.labels)
        for own in [study.seen_arm == position]
    ]
    return f"In the whole follow-up, {'; '.join(totals)}."


def dropout_assumption(findings: Findings) -> str:
    """Say what is assumed of the missing outcomes."""
    imputed, visits = findings.patients.fit.imputed, findings.study.visits
    if imputed is not None and imputed.assumption in _AFTER_DROPOUT:
        return f"A patient who leaves an active arm {_AFTER_DROPOUT[imputed.assumption]}."
    given = "arm and covariates" if visits is None else "arm, covariates and earlier visits"
    return f"Outcomes are taken to be missing at random, given the {given}."


def tipping_delta(findings: Findings, row: dict[Any, Any]) -> str:
    """Say how far the missing outcomes must be from what is assumed to change one conclusion."""
    assert findings.dropout is not None
    wording, delta = findings.wording, row["tipping_delta"]
    about = "" if len(findings.rule.arms) == 2 else f" for {wording.arm(row['arm'])}"
    whose = f"the missing outcomes of {wording.arms(findings.dropout.arms)}"
    if np.isnan(delta):
        return f"No plausible shift (delta) in {whose} changes the conclusion{about}."
    average = next(own for own in records(findings.averages.effects) if own["arm"] == row["arm"])
    clear = not average["lower"] <= 0 <= average["upper"]
    change = f"The difference{about} would {'cease to be' if clear else 'become'} clear if"
    size, side = number(abs(delta), decimals_for(abs(delta))), "higher" if delta > 0 else "lower"
    if wording.kind == "numeric":
        unit = f" {wording.units.unit}" if wording.units.unit else ""
        return f"{change} {whose} were {size}{unit} {side} than assumed (the tipping delta)."
    shifted = f"{change} {whose} were {size} SDs {side} on the normal score (the tipping delta)"
    if wording.kind != "binary":
        return f"{shifted}."
    arm = findings.rule.arms.position(findings.dropout.arms[0])
    risk = findings.averages.arm_means["estimate"].iloc[arm]
    moved = percent(ndtr(ndtri(risk) + delta))
    return f"{shifted}, which turns a chance of {percent(risk)} into {moved}."


def missing_data(findings: Findings, told: list[int]) -> Paragraph | None:
    """Count what is missing, and give the tipping delta of the contrasts `told`."""
    counts = findings.counts
    lacking = {
        "the outcome": counts["missing_outcome"].sum(),
        "a covariate": counts["missing_covariates"].sum(),
    }
    clauses = [f"{what} is missing for {count:,}" for what, count in lacking.items() if count]
    if not clauses:
        return None
    sentences = ["All are kept."]
    if lacking["a covariate"]:
        sentences.append("Covariates are imputed as missing at random.")
    if lacking["the outcome"]:
        sentences.append(dropout_assumption(findings))
    if findings.dropout is not None:
        rows = records(findings.dropout.table)
        sentences += [tipping_delta(findings, rows[contrast]) for contrast in told]
    lead = f"Of {counts['patients'].sum():,} patients, {series(clauses)}."
    return Paragraph("Missing data", lead, " ".join(sentences))
