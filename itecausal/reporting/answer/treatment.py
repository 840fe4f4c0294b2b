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
    quoted,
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


def on_average(findings: Findings) -> Paragraph:
    """Give each arm's effect in natural units, and say which differences are clear."""
    wording, table, positions = findings.wording, findings.averages.effects, told(findings)
    control, rows = wording.arm(findings.model.control_), records(table)
    effects = [f"{wording.arm(rows[k]['arm'])} gave {_change(rows[k], wording)}" for k in positions]
    verdict = _verdict([rows[k] for k in positions], wording, quoted(findings.model.control_))
    question = "What the treatment does"
    if len(table) == 1:
        lead = f"Compared with {control}, {effects[0]}."
        return Paragraph(question, lead, " ".join([verdict, *_usual_measures(findings, 0)]))
    sentences = [f"Compared with {control}, {series(effects)}."]
    if len(positions) < len(table):
        which = "best" if wording.judges else "that differ most"
        sentences.insert(
            0, f"Of the {len(table)} other arms, these are the {len(positions)} {which}."
        )
    if wording.kind in ("binary", "survival"):
        sentences += _usual_measures(findings, _clearest(findings))
    return Paragraph(question, verdict, " ".join(sentences))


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


def _clearest(findings: Findings) -> int:
    """Return the contrast that lies most standard errors from no effect."""
    table = findings.averages.effects
    return int((table["estimate"] / table["se"]).abs().fillna(0).to_numpy().argmax())


def _verdict(rows: list[dict[Any, Any]], wording: Wording, control: str) -> str:
    groups = defaultdict(list)
    for row in rows:
        groups[0 if row["lower"] <= 0 <= row["upper"] else np.sign(row["lower"])].append(row["arm"])
    clauses = []
    for side, arms in sorted(groups.items(), key=lambda group: not group[0]):
        be, have = ("is", "has") if len(arms) == 1 else ("are", "have")
        if not side:
            claim = f"{be} not clearly different from"
        elif wording.judges:
            claim = f"{be} {'better' if (side > 0) == wording.higher_is_better else 'worse'} than"
        else:
            claim = f"{have} {_more_or_less(wording, side > 0)} than"
        clauses.append(f"{wording.arms(arms)} {claim} {'it' if clauses else f'arm {control}'}")
    assumed = wording.judges and not wording.direction_given and set(groups) != {0}
    start = f"If a higher {label(wording.outcome.label)} is better, then on" if assumed else "On"
    return f"{start} average, {series(clauses)}."


def _more_or_less(wording: Wording, more: bool) -> str:
    if wording.kind == "survival":
        return f"{'more' if more else 'less'} time {wording.event_free}"
    what = wording.events if wording.kind == "binary" else f"levels of {wording.outcome.label}"
    return f"{wording.directions[int(more)]} {what}"


def _usual_measures(findings: Findings, contrast: int) -> list[str]:
    """Give one contrast's two means or risks, its ratio, and its number needed to treat."""
    averages, wording, arms = findings.averages, findings.wording, findings.rule.arms
    pair, decimals = arms.contrasts()[contrast], average_decimals(findings)
    arm, control = (f"arm {quoted(arms.labels[position])}" for position in pair)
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
    wording, arm = findings.wording, findings.averages.effects["arm"].iloc[_clearest(findings)]
    rows = [row for row in records(findings.risk_groups) if row["arm"] == arm]
    sizes = [row["patients"] for row in rows]
    part = _PARTS[len(rows)] if max(sizes) < 1.2 * min(sizes) else "group"
    return [
        f"In the {part} with the lowest {wording.prognosis}, arm {quoted(arm)} gave "
        f"{_change(rows[0], wording)}; in the {part} with the highest, "
        f"{_change(rows[-1], wording)}."
    ]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"
