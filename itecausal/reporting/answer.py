"""The findings in plain words."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import pandas as pd

from itecausal.effects.checks.wording import read_gain
from itecausal.inference.propensity import overlap_notes
from itecausal.reporting.text import (
    Wording,
    counted,
    decimals_for,
    describe_rho,
    number,
    percent,
    quoted,
    series,
)

if TYPE_CHECKING:
    from itecausal.reporting.findings import Findings

POLICY, CHECKS = "The gain from personalising", "The model checks"

_CONTRASTS_TOLD = 4


def paragraphs(findings: "Findings") -> tuple[str, ...]:
    """Say whether personalising gains, what the arms do on average, and who is helped."""
    told = _told(findings)
    results = _gain(findings), _averages(findings, told), _shares(findings, told)
    return tuple(filter(None, [*results, _missing(findings), _cautions(findings)]))


def hindsight_is_fixed(findings: "Findings") -> bool:
    """Whether a study patient's better arm follows from their outcome alone."""
    rule = findings.rule
    two_by_two = len(findings.wording.study.outcome.support) == 2 and len(rule.arms) == 2
    return two_by_two and rule.margin == 0 and rule.min_probability is None


def independent_of_rho(findings: "Findings") -> list[str]:
    """List what cannot depend on rho, so that its steadiness is no finding."""
    fixed = [
        "The average effects, the gain from personalising and the checks.",
        "The part of the spread that the covariates explain, and the bounds on the share helped.",
        "The expected effect"
        + (" and the recommended arm" if findings.rule.min_probability is None else "")
        + " of a new patient, or of anyone whose outcome was not seen.",
    ]
    if hindsight_is_fixed(findings):
        fixed.append(
            "The better arm in hindsight. With two arms and two outcomes, it is the arm received "
            "if the outcome was good, and otherwise the other. Only a tie can change that."
        )
    return fixed


def disagreeing_arms(findings: "Findings") -> list[Any]:
    """Return the arms whose average effect differs from TMLE's by more than a standard error."""
    table = findings.comparison
    return [] if table is None else list(table["arm"][table["difference"].abs() > table["tmle_se"]])


def average_decimals(findings: "Findings") -> int:
    """Return the decimals that give two digits of the smallest standard error."""
    return decimals_for(findings.averages["se"].min())


def _told(findings: "Findings") -> list[int]:
    """Choose the contrasts to put in words: all of a few, or the best of many."""
    best = (findings.rule.sign * findings.averages["estimate"]).to_numpy().argsort()[::-1]
    return sorted(best[:_CONTRASTS_TOLD])


def _gain(findings: "Findings") -> str:
    wording = findings.wording
    if findings.policy is None:
        return (
            "These data cannot show whether personalising treatment gains anything. "
            f"{findings.skipped[POLICY]} Do not choose treatments from the individual results."
        )
    return read_gain(wording.study, findings.policy, wording.higher_is_better)


def _averages(findings: "Findings", told: list[int]) -> str:
    wording, table, decimals = findings.wording, findings.averages, average_decimals(findings)
    effects: list[str] = []
    verdicts = defaultdict(list)
    for row in _rows(table.iloc[told]):
        estimate, low, high = (number(row[key], decimals) for key in ("estimate", "lower", "upper"))
        interval = f"{'' if effects else '95% interval '}{low} to {high}"
        effects.append(f"{estimate} ({interval}) for {wording.arm(row['arm'])}")
        verdicts[_verdict(row, wording)].append(row["arm"])
    clauses = [f"{_arms(a)} {'is' if len(a) == 1 else 'are'} {v}" for v, a in verdicts.items()]
    only = f"Of the {len(table)} other arms, the {len(told)} best are given here. "
    return (
        f"{only if len(told) < len(table) else ''}On average, {series(clauses)} than "
        f"{wording.arm(findings.model.control_)}. An effect is an arm minus arm "
        f"{quoted(findings.model.control_)}, in {wording.scale}, where "
        f"{'higher' if wording.higher_is_better else 'lower'} is better. The average effect is "
        f"{series(effects)}."
    )


def _verdict(row: dict[Any, Any], wording: Wording) -> str:
    if row["lower"] <= 0 <= row["upper"]:
        return "not clearly better or worse"
    return "better" if (row["lower"] > 0) == wording.higher_is_better else "worse"


def _shares(findings: "Findings", told: list[int]) -> str:
    sweep, wording, numbers = findings.sweep, findings.wording, findings.numbers
    shares = sweep["share_benefit"].to_numpy().reshape(len(findings.grid), -1)[: len(numbers)]
    own = sweep[sweep["specified"]].iloc[told]
    helped = [f"{percent(r['share_benefit'])} on arm {quoted(r['arm'])}" for r in _rows(own)]
    if len(own) == 1:
        helped[0] += f", and {percent(own['share_harm'].iloc[0])} would do worse"
    spans = [f"{percent(shares[:, c].min())} to {percent(shares[:, c].max())}" for c in told]
    whole = findings.swept == len(wording.study.index)
    sample = "" if whole else f" These shares are of a random {findings.swept:,} patients."
    return (
        "How many patients are helped depends on rho, the correlation between a patient's "
        "outcomes in different arms given the covariates, which no such trial can measure. With "
        f"rho set to {describe_rho(findings.rho)}, the share who would do better than on arm "
        f"{quoted(findings.model.control_)}{wording.beyond_margin} is {series(helped)}. For rho "
        f"between {numbers[0]:g} and {numbers[-1]:g}, the share who do better ranges from "
        f"{series(spans)}{', in that order' if len(told) > 1 else ''}.{sample}"
    )


def _missing(findings: "Findings") -> str:
    counts = findings.model.counts_
    lacking = {
        "the outcome": counts["missing_outcome"].sum(),
        "a covariate": counts["missing_covariates"].sum(),
    }
    clauses = [f"{what} is missing for {count:,}" for what, count in lacking.items() if count]
    if not clauses:
        return ""
    return (
        f"Of {counts['patients'].sum():,} patients, {series(clauses)}. All are kept, on the "
        "assumption that values are missing at random."
    )


def _cautions(findings: "Findings") -> str:
    check, cautions = findings.check, []
    if check is not None:
        faulty = check.calibration["arm"][check.calibration["concern"] != ""]
        if len(faulty):
            cautions.append(
                f"cross-validation found fault with the outcome model in {_arms(faulty)}"
            )
        if overlap_notes(check.overlap):
            cautions.append("some kinds of patient had hardly any chance of some arms")
    if arms := disagreeing_arms(findings):
        cautions.append(f"TMLE gives a different average effect for {_arms(arms)}")
    if findings.skipped:
        cautions.append("part of the analysis could not be run")
    if findings.warnings:
        cautions.append(f"the analysis gave {counted(len(findings.warnings), 'warning')}")
    return f"Read this with care: {'; '.join(cautions)}." if cautions else ""


def _arms(arms: Any) -> str:
    return f"{'arm' if len(arms) == 1 else 'arms'} {series(map(quoted, arms))}"


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.to_dict("records")
