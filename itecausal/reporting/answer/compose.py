"""The whole answer: what the treatment does, for whom, whether personalising gains, then rho."""

from itecausal.inference.propensity import overlap_notes
from itecausal.reporting.answer.individuals import how_many, personalising_verdict
from itecausal.reporting.answer.missing import missing_data
from itecausal.reporting.answer.paragraph import Paragraph
from itecausal.reporting.answer.treatment import for_whom, on_average, told
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.text import counted, label
from itecausal.reporting.wording import Wording

_FLAGS = "--higher-is-better or --lower-is-better (in Python, higher_is_better=True or False)"


def paragraphs(findings: Findings) -> list[Paragraph]:
    """Put the findings in plain words."""
    contrasts = told(findings)
    parts = [
        on_average(findings),
        for_whom(findings),
        personalising_verdict(findings.personalising, findings.study, findings.wording),
        how_many(findings, contrasts),
        missing_data(findings, contrasts),
        direction(findings.wording),
        _cautions(findings),
    ]
    return [part for part in parts if part is not None]


def direction(wording: Wording) -> Paragraph | None:
    """Ask for the direction of benefit, if it was not given."""
    if wording.direction_given:
        return None
    question, name = "Direction of benefit", label(wording.outcome.label)
    if wording.judges:
        lead = f"A higher {name} was taken to be better."
        return Paragraph(question, lead, f"Confirm or reverse that with {_FLAGS}.")
    higher = {
        "binary": f"more {wording.events}" if wording.kind == "binary" else "",
        "survival": "a longer time without the event, as for death or relapse",
        "ordinal": f"a level of {name} nearer to {label((wording.outcome.levels or [''])[-1])}",
    }
    return Paragraph(
        question,
        "The direction of benefit was not given, so no arm is favoured or advised here.",
        f"Analyze again with {_FLAGS}. Higher means {higher[wording.kind]}.",
    )


def _cautions(findings: Findings) -> Paragraph | None:
    check, arms, notes, cautions = findings.check, findings.wording.arms, findings.notes, []
    if notes.on_data:
        cautions.append(
            f"{counted(len(notes.on_data), 'warning')} on the data may change the answer"
        )
    if check is not None:
        faulty = check.calibration["arm"][check.calibration["concern"] != ""]
        if len(faulty):
            cautions.append(
                f"cross-validation found fault with the outcome model in {arms(faulty)}"
            )
        if overlap_notes(check.overlap):
            cautions.append("some kinds of patient had hardly any chance of some arms")
    if disagreeing := findings.averages.disagreeing_arms:
        cautions.append(f"TMLE gives a different average effect for {arms(disagreeing)}")
    if findings.skipped:
        cautions.append("part of the analysis could not be run")
    # What arose in a part of the data only, such as a rare level that a fold lacks, is no caution.
    if count := sum("cross-validation fold" not in note for note in notes.on_analysis):
        cautions.append(f"the analysis gave {counted(count, 'warning')}")
    if not cautions:
        return None
    return Paragraph("Cautions", "Read this with care:", f"{'; '.join(cautions)}.")
