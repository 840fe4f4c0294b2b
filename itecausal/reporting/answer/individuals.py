"""Whether personalising gains, and how many patients are helped at each rho."""

from itecausal.data.study import Study
from itecausal.effects.checks.wording import read_gain
from itecausal.effects.spc.base import BaseSPC
from itecausal.reporting.answer.paragraph import Paragraph
from itecausal.reporting.findings.personalising import Personalising, personalising
from itecausal.reporting.findings.results import LEVEL, Findings
from itecausal.reporting.text import describe_rho, records, series
from itecausal.reporting.wording import Wording


def personalising_verdict(gain: Personalising, study: Study, wording: Wording) -> Paragraph:
    """Say whether the data support choosing an arm for each patient."""
    question = "Personalising"
    if gain.policy is None:
        return Paragraph(
            question,
            "These data cannot show whether personalising treatment gains anything.",
            f"{gain.reason} Do not choose treatments from the individual results.",
        )
    if gain.opposite is None:
        text = read_gain(study, gain.policy, wording.higher_is_better, wording.units)
        best = records(gain.policy)[0]["net_best_arm"]
        text = text.replace(f"everyone arm {best!r}", f"everyone {wording.arm(best)}")
        verdict, _, detail = text.partition(". ")
        return Paragraph(question, f"{verdict}.", detail)
    aims = {"higher": gain.gains, "lower": gain.opposite["net_benefit_shown"].iloc[0]}
    shown = [aim for aim, gains in aims.items() if gains]
    amount = "a" if shown else "no"
    when = f"if a {shown[0]} outcome" if len(shown) == 1 else "whichever direction"
    lead = f"The data show {amount} gain from personalising treatment, {when} is the aim."
    return Paragraph(question, lead)


def verdict_of(model: BaseSPC, margin: float = 0) -> str:
    """Cross-validate a model that was saved without its verdict on personalising, and give it."""
    if not getattr(model, "has_patients_", True):
        return (
            "This file does not say whether choosing an arm for each patient gained in the study."
        )
    wording = Wording.of(model, margin)
    gain = personalising(model, wording, LEVEL, {})
    return str(personalising_verdict(gain, model._fitted().study, wording))


def how_many(findings: Findings, told: list[int]) -> Paragraph:
    """Give the shares who do better and worse at the model's rho, and their range over rho."""
    sweep, wording, numbers = findings.sweep, findings.wording, findings.numbers
    shares = sweep["share_benefit"].to_numpy().reshape(len(findings.grid), -1)[: len(numbers)]
    own, control = (
        records(sweep[sweep["specified"]].iloc[told]),
        wording.arm(findings.model.control_),
    )
    better, worse = wording.sides
    neutral_event = wording.kind == "binary" and not wording.judges
    clauses: list[str] = []
    for row in own:
        helped, harmed = (wording.share(row[f"share_{side}"]) for side in ("benefit", "harm"))
        arm = wording.arm(row["arm"])
        if clauses:
            clauses.append(f"for {arm} the figures are {helped} and {harmed}")
        elif neutral_event:
            clauses.append(
                f"{helped} would have the event on {arm} but not on {control}, and {harmed} "
                "the reverse"
            )
        else:
            clauses.append(
                f"{helped} would {better}{wording.beyond_margin} on {arm} than on {control}, "
                f"and {harmed} would {worse}"
            )
    spans = [wording.share(shares[:, k].min(), shares[:, k].max()) for k in told]
    which = "the first figure is" if len(told) == 1 else "each arm's first figure is"
    net = "The gap between the two is the average effect. " if wording.kind == "binary" else ""
    swept = len(findings.swept)
    sample = (
        "" if swept == len(findings.study.index) else f" They are of a random {swept:,} patients."
    )
    return Paragraph(
        "Individual patients",
        f"With rho set to {describe_rho(findings.rho)}, {'; '.join(clauses)}.",
        f"{net}Rho is the correlation between a patient's outcomes in different arms, given the "
        f"covariates, which no such trial can measure. For rho between {numbers[0]:g} and "
        f"{numbers[-1]:g}, {which} {series(spans)}.{sample}",
    )


def independent_of_rho(findings: Findings) -> list[str]:
    """List what cannot depend on rho, so that its steadiness is no finding."""
    advice = " and the advised arm" if findings.rule.min_probability is None else ""
    return [
        "The average effects, also in groups, the gain from personalising and the checks.",
        "The part of the spread that the covariates explain, and the bounds on the shares.",
        f"The expected effect{advice} from baseline covariates, as for a new patient.",
    ]
