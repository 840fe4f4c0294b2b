"""What `analyze` and `demo` share: fit, write every result or none, and print the answer."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from itecausal.cli.inputs import Trial
from itecausal.cli.outputs import patient_table, with_identifier
from itecausal.cli.terminal import Terminal, first_sentence, repeat_warnings, say
from itecausal.cli.workers import Cores
from itecausal.data.columns import observed_levels
from itecausal.data.events.indicator import split_event
from itecausal.data.events.labels import no_and_yes
from itecausal.data.files.atomic import atomic_files, check_outputs
from itecausal.data.files.writers import write_csv, write_json
from itecausal.effects.model_file import save_model
from itecausal.effects.spc.base import BaseSPC
from itecausal.errors import ItecausalError
from itecausal.reporting.answer.compose import paragraphs
from itecausal.reporting.answer.individuals import personalising_verdict
from itecausal.reporting.answer.missing import event_counts
from itecausal.reporting.findings.gather import STEPS, gather
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.page.render import write_report
from itecausal.reporting.summary import summary

_RESULTS = ("report.html", "ite.csv", "sensitivity.csv", "summary.json", "model.itc")
_HELD_OUT = ("new_patients.csv", "predictions.csv")
_SHAREABLE = "shareable.itc"

_FIT, _TMLE = "Fitting the model", "Fitting TMLE"
_REPORT, _TABLES = "Writing the report", "Writing the tables"
_STEPS = (_FIT, _TMLE, *STEPS, _TABLES, _REPORT)
# Each step's usual share of the time, where effects come from formulas and from simulation.
_COSTS, _SIMULATED_COSTS = (20, 12, 14, 12, 2, 18, 10, 12), (8, 3, 2, 5, 2, 32, 34, 14)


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
        shared = () if self.patient_rows else (_SHAREABLE,)
        return _RESULTS + shared + (() if self.new_patients is None else _HELD_OUT)


def run_analysis(
    model: BaseSPC, trial: Trial, request: Request, terminal: Terminal, cores: Cores
) -> Findings:
    """Fit `model` and write the outputs."""
    terminal.step(_FIT, 0)
    model.fit(trial.data, **trial.roles)
    cores.for_effects(model._fitted(), len(trial.data))
    step = partial(_show_step, terminal, _step_costs(model, request))
    tmle, skipped = None, {}
    if request.tmle is not None:
        step(_TMLE)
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
        progress=step,
        **request.presentation,
    )
    step(_TABLES)
    with atomic_files(request.out) as folder:
        # The table comes first, as the report then takes its patients' effects from it.
        write_csv([_study_table(findings, trial)], folder / "ite.csv")
        step(_REPORT)
        write_report(findings, folder / "report.html", patients=request.patient_rows)
        write_csv([findings.sweep], folder / "sensitivity.csv")
        write_json(summary(findings), folder / "summary.json")
        reading = {**trial.reading, **_for_prediction(findings)}
        save_model(model, folder / "model.itc", reading)
        if not request.patient_rows:
            save_model(model, folder / _SHAREABLE, reading, patients=False)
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
        say(f"The report and {_SHAREABLE} hold no single patient's data; ite.csv and model.itc do.")
    say(f"Start with {request.out / 'report.html'}")


def _step_costs(model: BaseSPC, request: Request) -> dict[str, int]:
    fit = model._fitted()
    by_formula = fit.normal or fit.study.outcome.kind == "binary"
    costs = dict(zip(_STEPS, _COSTS if by_formula else _SIMULATED_COSTS, strict=True))
    return costs if request.tmle else costs | {_TMLE: 0}


def _show_step(terminal: Terminal, costs: dict[str, int], name: str) -> None:
    done = sum(costs[step] for step in _STEPS[: _STEPS.index(name)])
    terminal.step(name, done / sum(costs.values()))


def _fit_tmle(model: BaseSPC, learners: str) -> Any:
    from itecausal.baselines.base import BaseTMLE

    return BaseTMLE(learners, rng=model.rng).fit_like(model)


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
