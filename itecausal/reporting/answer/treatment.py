"""What the treatment does, and for whom."""

from collections import defaultdict
from typing import Any

import numpy as np

from itecausal.effects.checks.heterogeneity import RISK
from itecausal.reporting.answer.paragraph import Paragraph
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.text import (
    decimals_for,
    label,
    number,
    p_value,
    percent,
    records,
    series,
)
from itecausal.reporting.wording import Wording

_CONTRASTS_TOLD = 4
_ALPHA = 0.05
_PARTS = {2: "half", 3: "third", 4: "quarter"}


def told(findings: Findings) -> list[int]:
    """Choose the contrasts to put in words: all of a few, or of many the best or the largest."""
    effects = findings.averages.effects["estimate"].to_numpy()
    merit = findings.rule.sign * effects if findings.wording.judges else np.abs(effects)
    return sorted(merit.argsort()[::-1][:_CONTRASTS_TOLD])


def average_decimals(findings: Findings) -> int:
    """Return the decimals that give the widest limit two digits, and each standard error one."""
    table, factor = findings.averages.effects, findings.wording.factor
    widest = factor * table[["lower", "upper"]].abs().max(axis=None)
    return max(decimals_for(widest), decimals_for(factor * table["se"].min(), 1))


def mean_decimals(findings: Findings) -> int:
    """Return the decimals of the arms' means."""
    means = findings.averages.arm_means["estimate"].to_numpy()
    control = means[findings.rule.arms.control]
    return findings.wording.decimals_of_means(means, control, average_decimals(findings))


def clearest(findings: Findings) -> int:
    """Return the contrast, of those `told`, that lies most standard errors from no effect."""
    table = findings.averages.effects
    distances = (table["estimate"] / table["se"]).abs().fillna(0).to_numpy()
    return max(told(findings), key=distances.__getitem__)


def on_average(findings: Findings) -> Paragraph:
    """Give each arm's effect in natural units, the clearest first, and say which are clear."""
    wording, rows, positions = findings.wording, records(findings.averages.effects), told(findings)
    control, first = findings.model.control_, clearest(findings)
    lead = (
        f"Compared with {wording.arm(control)}, {wording.arm(rows[first]['arm'])} gave "
        f"{_change(rows[first], wording)}."
    )
    sentences = _usual_measures(findings, first)
    if len(positions) < len(rows):
        which = "best" if wording.judges else "that differ most"
        sentences.append(
            f"Of the {len(rows)} other arms, the {len(positions)} {which} are given here."
        )
    # The sentences in between have other units, so the first of these names its own again.
    others = [
        f"{wording.arm(row['arm'])} gave {_briefly(row, findings) if at else _change(row, wording)}"
        for at, row in enumerate(rows[k] for k in positions if k != first)
    ]
    if others:
        sentences.append(f"Against the same control, {series(others)}.")
    sentences.append(_verdict([rows[k] for k in positions], wording, wording.arm(control)))
    return Paragraph("What the treatment does", lead, " ".join(sentences))


def for_whom(findings: Findings) -> Paragraph:
    """Say whether the effect varies between kinds of patient, and give it at both ends of risk."""
    question, check, wording = "For whom", findings.check, findings.wording
    if not findings.study.columns:
        return Paragraph(question, "Without covariates, no kinds of patient can be told apart.")
    if check is None or not np.isfinite(check.p_heterogeneity):
        return Paragraph(question, "Whether the effect differs between patients was not tested.")
    has_relative = np.isfinite(check.p_relative_heterogeneity)
    effect, p = "absolute effect" if has_relative else "effect", _p(check.p_heterogeneity)
    if check.p_heterogeneity >= _ALPHA:
        lead = (
            f"There is no clear evidence that the {effect} differs between kinds of patient ({p})."
        )
    else:
        tests, modifiers = check.heterogeneity["p_value"], check.modifiers
        found = [label(name) for name in modifiers["covariate"][modifiers["p_adjusted"] < _ALPHA]]
        if tests.get(RISK, 1) * (len(tests) - 1) < _ALPHA:
            found.insert(0, "baseline risk" if wording.prognosis == "risk" else "prognosis")
        how = f"varies with {series(found[:4])}" if found else "differs between kinds of patient"
        lead = f"The {effect} {how} ({p})."
    sentences = _ends_of_risk(findings)
    if sentences and check.p_heterogeneity >= _ALPHA:
        sentences.append("Such a gap may be chance.")
    if has_relative and min(check.p_heterogeneity, check.p_relative_heterogeneity) < _ALPHA:
        varies = "varies" if check.p_relative_heterogeneity < _ALPHA else "was not shown to vary"
        scale = check.relative_heterogeneity["scale"].iloc[0]
        p = _p(check.p_relative_heterogeneity)
        sentences.append(f"The relative effect, the {scale}, {varies} ({p}).")
    return Paragraph(question, lead, " ".join(sentences))


def ratio_text(row: dict[Any, Any]) -> str:
    """Give a ratio with its limits."""
    estimate, lower, upper = (number(row[end], 2) for end in ("estimate", "lower", "upper"))
    return f"{estimate} ({lower} to {upper})"


def _change(row: dict[Any, Any], wording: Wording) -> str:
    if not np.isfinite(row["lower"] + row["upper"]):
        return wording.units.change(row["estimate"])
    return wording.units.change(row["estimate"], row["lower"], row["upper"])


def _briefly(row: dict[Any, Any], findings: Findings) -> str:
    """Give an effect whose units have just been named."""
    wording, decimals = findings.wording, average_decimals(findings)
    size = wording.difference(row["estimate"], decimals)
    mean = "" if wording.kind in ("binary", "survival") else "a mean "
    return f"{mean}{size} ({wording.interval(row['lower'], row['upper'], decimals)})"


def _verdict(rows: list[dict[Any, Any]], wording: Wording, control: str) -> str:
    groups = defaultdict(list)
    for row in rows:
        groups[0 if row["lower"] <= 0 <= row["upper"] else np.sign(row["lower"])].append(row["arm"])
    clauses: list[str] = []
    for side, arms in sorted(groups.items(), key=lambda group: not group[0]):
        be, have = ("is", "has") if len(arms) == 1 else ("are", "have")
        if not side:
            claim = f"{be} not clearly different from"
        elif wording.judges:
            claim = f"{be} {'better' if (side > 0) == wording.higher_is_better else 'worse'} than"
        else:
            claim = f"{have} {_more_or_less(wording, side > 0)} than"
        clauses.append(f"{wording.arms(arms)} {claim} {'it' if clauses else control}")
    assumed = wording.judges and not wording.direction_given and set(groups) != {0}
    start = f"If a higher {label(wording.outcome.label)} is better, then on" if assumed else "On"
    return f"{start} average, {', and '.join(clauses)}."


def _more_or_less(wording: Wording, more: bool) -> str:
    if wording.kind == "survival":
        return f"{'more' if more else 'less'} time {wording.event_free}"
    what = wording.events if wording.kind == "binary" else f"levels of {wording.outcome.label}"
    return f"{wording.directions[int(more)]} {what}"


def _usual_measures(findings: Findings, contrast: int) -> list[str]:
    """Give one contrast's two means or risks, its ratio, and its number needed to treat."""
    averages, wording, arms = findings.averages, findings.wording, findings.rule.arms
    pair, decimals = arms.contrasts()[contrast], mean_decimals(findings)
    arm, control = (wording.arm(arms.labels[position]) for position in pair)
    own, other = (wording.amount(averages.arm_means["estimate"].iloc[k], decimals) for k in pair)
    sentences = [f"The mean is {own} on {arm} and {other} on {control}."]
    if wording.kind == "binary":
        sentences = [f"Of 1,000 patients, {own} have the event on {arm} and {other} on {control}."]
    elif averages.event_free is not None:
        shares = averages.event_free["estimate"].iloc[list(pair)]
        if shares.notna().all():
            own, other = map(percent, shares)
            sentences = [
                f"At {wording.horizon}, {own} were {wording.event_free} on {arm} and {other} on "
                f"{control}."
            ]
    if averages.ratios is not None:
        ratio = ratio_text(records(averages.ratios)[contrast])
        sentences.append(
            f"The {'risk' if wording.kind == 'binary' else 'hazard'} ratio is {ratio}."
        )
    if averages.needed is not None and wording.judges:
        needed = records(averages.needed)[contrast]
        if np.isfinite(needed["upper"]):
            sentences.append(f"The number needed to treat is {needed['text']}.")
    return sentences


def _ends_of_risk(findings: Findings) -> list[str]:
    if findings.risk_groups is None:
        return []
    wording, arm = findings.wording, findings.averages.effects["arm"].iloc[clearest(findings)]
    rows = [row for row in records(findings.risk_groups) if row["arm"] == arm]
    sizes = [row["patients"] for row in rows]
    part = _PARTS[len(rows)] if max(sizes) < 1.2 * min(sizes) else "group"
    low, high = wording.extremes
    return [
        f"In the {part} with the {low} {wording.prognosis}, {wording.arm(arm)} gave "
        f"{_change(rows[0], wording)}; in the {part} with the {high}, "
        f"{_briefly(rows[-1], findings)}."
    ]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"
