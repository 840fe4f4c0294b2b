"""What `analyze` and `demo` share: fit, write every result or none, and print the answer."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from itecausal.cli.inputs import Trial
from itecausal.cli.outputs import patient_table, with_identifier
from itecausal.cli.terminal import Terminal, first_sentence, repeat_warnings, say
from itecausal.data.columns import observed_levels
from itecausal.data.events.indicator import split_event
from itecausal.data.events.labels import no_and_yes
from itecausal.data.files.atomic import atomic_files, check_outputs
from itecausal.data.files.writers import write_csv, write_json
from itecausal.effects.model_file import save_model
from itecausal.effects.spc import SPC
from itecausal.errors import ItecausalError
from itecausal.reporting.answer.compose import paragraphs
from itecausal.reporting.answer.individuals import personalising_verdict
from itecausal.reporting.answer.missing import event_counts
from itecausal.reporting.findings.gather import gather
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.page.render import write_report
from itecausal.reporting.summary import summary

_RESULTS = ("report.html", "ite.csv", "sensitivity.csv", "summary.json", "model.itc")
_HELD_OUT = ("new_patients.csv", "predictions.csv")


@dataclass(frozen=True)
class Request:
    """What is asked for besides the model.

    Attributes
    ----------
    words
        The command as it was typed, after ``itecausal``.
    tmle
        The TMLE's learners, or None to leave it out.
    presentation
        Further arguments of `gather`.
    """

    out: Path
    words: Iterable[str]
    tmle: str | None
    patient_rows: bool
    presentation: Mapping[str, Any]
    new_patients: pd.DataFrame | None = None

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse, before any work, outputs that cannot be written."""
        check_outputs([self.out / name for name in self.files], inputs)

    @property
    def files(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return _RESULTS if self.new_patients is None else _RESULTS + _HELD_OUT


def run_analysis(model: SPC, trial: Trial, request: Request, terminal: Terminal) -> Findings:
    """Fit `model` and write the outputs."""
    terminal.step("Fitting the model")
    model.fit(trial.data, **trial.roles)
    tmle, skipped = None, {}
    if request.tmle is not None:
        terminal.step("Fitting TMLE")
        try:
            tmle = _fit_tmle(model, request.tmle)
        except ItecausalError as error:
            skipped["TMLE"] = str(error)
    # The reader and the fit both point out a missing code, each with its own remedy.
    told = {first_sentence(note) for note in model.notes_}
    findings = gather(
        model,
        tmle,
        new_patients=request.new_patients,
        settings={
            "command": shlex.join(["itecausal", *request.words]),
            "input": trial.remarks,
        },
        warnings=[note for note in terminal.notes if first_sentence(note) not in told],
        skipped=skipped,
        progress=terminal.step,
        **request.presentation,
    )
    terminal.step("Writing the results")
    with atomic_files(request.out) as folder:
        write_report(findings, folder / "report.html", patients=request.patient_rows)
        write_csv([_study_table(findings, trial)], folder / "ite.csv")
        write_csv([findings.sweep], folder / "sensitivity.csv")
        write_json(summary(findings), folder / "summary.json")
        save_model(model, folder / "model.itc", {**trial.reading, **_for_prediction(findings)})
        if request.new_patients is not None and (new := findings.new_patients) is not None:
            predictions = patient_table(findings.effects(new), findings.recommendations(new), {})
            write_csv([with_identifier(request.new_patients)], folder / "new_patients.csv")
            write_csv([predictions], folder / "predictions.csv")
    for note in findings.notes.all:
        terminal.note(note)
    for part, reason in findings.skipped.items():
        terminal.note(f"{part} was left out. {reason}")
    return findings


def print_answer(findings: Findings, trial: Trial, request: Request) -> None:
    """Print the answer in plain words, the counts that it rests on, and where the rest is."""
    repeat_warnings(findings.notes.on_data)
    counts = filter(None, (event_counts(findings), " ".join(trial.remarks)))
    for paragraph in (*paragraphs(findings), *counts):
        say(str(paragraph))
        say()
    if not findings.wording.judges:
        say("Meanwhile, the tables' shares helped and advised arms aim for a higher outcome.")
    say(f"Wrote {', '.join(request.files)} to {request.out}.")
    if not request.patient_rows:
        say("The report shows no single patient, but ite.csv and model.itc hold patient data.")
    say(f"Start with {request.out / 'report.html'}")


def _fit_tmle(model: SPC, learners: str) -> Any:
    from itecausal.baselines.tmle import TMLE

    return TMLE(learners, rng=model.rng).fit_like(model)


def _for_prediction(findings: Findings) -> dict[str, Any]:
    """Return what those who use the saved model are to be told, and in which words."""
    wording = findings.wording
    verdict = personalising_verdict(findings.personalising, findings.study, wording)
    return {
        "verdict": str(verdict),
        "unit": wording.units.unit,
        "event_name": wording.units.event,
        "arm_names": dict(wording.arm_names) or None,
        "margin": wording.margin,
    }


def _study_table(findings: Findings, trial: Trial) -> pd.DataFrame:
    data, roles, everyone = trial.data, trial.roles, findings.patients
    known = {"received": data[roles["treatment"]], "observed": data[roles["outcome"]]}
    if roles.get("event"):
        column, named = split_event(roles["event"], list(data.columns))
        known["event"] = data[column]
        if named is not None or no_and_yes(observed_levels(data[column])) is None:
            seen = pd.Series(findings.study.outcome.events, data.index, dtype=float)
            known["event"] = seen.mask(data[[column, roles["outcome"]]].isna().any(axis=1))
    advised = findings.rule.arms.named(findings.advised)
    chosen = findings.recommendations(everyone).assign(advised=advised)
    return patient_table(findings.effects(everyone), chosen, known)
