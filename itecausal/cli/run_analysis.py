"""What `analyze` and `demo` share: fit, write every result or none, and print the answer."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.cli.inputs import Trial
from itecausal.cli.outputs import patient_table, with_identifier
from itecausal.cli.terminal import Terminal, first_sentence, say
from itecausal.data.columns import observed_levels
from itecausal.data.events.indicator import split_event
from itecausal.data.events.labels import no_and_yes
from itecausal.data.files.atomic import atomic_files, check_outputs
from itecausal.data.files.writers import write_csv, write_json
from itecausal.data.number_text import as_text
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
            "direction_given": model.direction_given_,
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


def print_answer(findings: Findings, trial: Trial, request: Request) -> None:
    """Print the answer in plain words, the counts that it rests on, and where the rest is."""
    counted = (_events(findings), " ".join(trial.remarks))
    for paragraph in (*findings.answer, *filter(None, counted)):
        say(paragraph)
        say()
    if not findings.model.direction_given_:
        say(
            "A higher outcome was taken to be better; --higher-is-better confirms it. If a lower "
            "one is, analyze again with --lower-is-better."
            if not trial.roles.get("event")
            else "A longer time without the event was taken to be better; --higher-is-better "
            "confirms it. For an event such as recovery, analyze again with --lower-is-better."
        )
    say(f"Wrote {', '.join(request.files)} to {request.out}.")
    if not request.patient_rows:
        say("The report shows no single patient, but ite.csv and model.itc hold patient data.")
    say(f"Start with {request.out / 'report.html'}")


def _fit_tmle(model: SPC, learners: str) -> Any:
    from itecausal.baselines.tmle import TMLE

    return TMLE(learners, rng=model.rng).fit_like(model)


def _events(findings: Findings) -> str:
    """Count each arm's events, by which a reader sees at once if they were coded rightly."""
    outcome, counts = findings.wording.study.outcome, findings.counts
    arms = counts.iloc[: len(findings.model.arms_)].to_dict("records")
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
    whole = ""
    if outcome.events is not None and outcome.events.sum() > counts["events"].sum():
        arm, followed = findings.wording.study.arm, ~np.isnan(outcome.values)
        totals = [
            f"{row['arm']}: {outcome.events[arm == position].sum():,} events and "
            f"{(followed & ~outcome.events)[arm == position].sum():,} censored"
            for position, row in enumerate(arms)
        ]
        whole = f" In the whole follow-up, {'; '.join(totals)}."
    return f"Events ({outcome.event}) up to {outcome.horizon:g}. {'; '.join(each)}.{whole}"


def _study_table(findings: Findings, trial: Trial) -> pd.DataFrame:
    data, roles, rule = trial.data, trial.roles, findings.rule
    known = {"received": data[roles["treatment"]], "observed": data[roles["outcome"]]}
    if roles.get("event"):
        column, named = split_event(roles["event"], list(data.columns))
        known["event"] = data[column]
        if named is not None or no_and_yes(observed_levels(data[column])) is None:
            seen = pd.Series(findings.wording.study.outcome.events, data.index, dtype=float)
            known["event"] = seen.mask(data[[column, roles["outcome"]]].isna().any(axis=1))
    advice = findings.model.recommend(data, rule.margin, min_probability=rule.min_probability)
    chosen = findings.recommendations.assign(advised=advice["recommended"].array)
    return patient_table(findings.effects, chosen, known)
