"""What `analyze` and `demo` share: fit, write every result or none, and print the reading."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from itecausal.cli.inputs import Trial
from itecausal.cli.outputs import patient_table, with_identifier
from itecausal.cli.terminal import Terminal, say
from itecausal.data.files.atomic import atomic_files, check_outputs
from itecausal.data.files.writers import write_csv, write_json
from itecausal.effects.model_file import save_model
from itecausal.effects.spc import SPC
from itecausal.errors import ItecausalError
from itecausal.reporting.findings import Findings, gather
from itecausal.reporting.html import write_report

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
            tmle = _fit_tmle(model, trial, request.tmle)
        except ItecausalError as error:
            skipped["TMLE"] = str(error)
    findings = gather(
        model,
        tmle,
        new_patients=request.new_patients,
        settings={"command": shlex.join(["itecausal", *request.words]), "input": trial.remarks},
        warnings=terminal.notes,
        skipped=skipped,
        progress=terminal.step,
        **request.presentation,
    )
    terminal.step("Writing the results")
    with atomic_files(request.out) as folder:
        write_report(findings, folder / "report.html", patients=request.patient_rows)
        write_csv([_study_table(findings, trial)], folder / "ite.csv")
        write_csv([findings.sweep], folder / "sensitivity.csv")
        write_json(findings.summary(), folder / "summary.json")
        save_model(model, folder / "model.itc", trial.reading)
        if request.new_patients is not None and findings.new_effects is not None:
            predictions = patient_table(findings.new_effects, findings.new_recommendations, {})
            write_csv([with_identifier(request.new_patients)], folder / "new_patients.csv")
            write_csv([predictions], folder / "predictions.csv")
    for note in findings.warnings:
        terminal.note(note)
    for part, reason in findings.skipped.items():
        terminal.note(f"{part} was left out. {reason}")
    return findings


def print_reading(findings: Findings, trial: Trial, request: Request, hint: str = "") -> None:
    """Print the answer in plain words, any hint, and where the rest is."""
    for paragraph in (*findings.answer, *filter(None, [" ".join(trial.remarks)])):
        say(paragraph)
        say()
    if hint:
        say(hint)
    say(f"Wrote {', '.join(request.files)} to {request.out}.")
    if not request.patient_rows:
        say("The report shows no single patient, but ite.csv and model.itc hold patient data.")
    say(f"Start with {request.out / 'report.html'}")


def _fit_tmle(model: SPC, trial: Trial, learners: str) -> Any:
    from itecausal.baselines.tmle import TMLE

    tmle = TMLE(learners, covariate_method=model.covariate_method, rng=model.rng)
    return tmle.fit(trial.data, **trial.roles)


def _study_table(findings: Findings, trial: Trial) -> pd.DataFrame:
    roles = {"received": "treatment", "observed": "outcome", "event": "event"}
    known = {name: trial.data[trial.roles[r]] for name, r in roles.items() if trial.roles.get(r)}
    return patient_table(findings.effects, findings.recommendations, known)
