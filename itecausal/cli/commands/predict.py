"""``itecausal predict``."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from itecausal.cli import shared_options
from itecausal.cli.shared_options import option
from itecausal.cli.terminal import running, say

if TYPE_CHECKING:
    import pandas as pd


def predict(
    model_file: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model.itc, from analyze or SPC.save.")
    ],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The new patients' covariates; any may be blank.")
    ],
    out: Annotated[Path, option("--out", "CSV", "The file for the predictions.")],
    id: Annotated[
        str | None, option("--id", "COL", "The identifier; by default the study's, if it is there.")
    ] = None,
    rho: Annotated[str | None, option("--rho", "RHO", "Replaces the model's rho.")] = None,
    level: Annotated[float, option("--level", "P", "The probability of the intervals.")] = 0.95,
    margin: shared_options.Margin = 0,
    recommend: Annotated[
        bool, typer.Option("--recommend", help="Add each patient's recommended arm.")
    ] = False,
    min_probability: shared_options.MinProbability = None,
    na: shared_options.Na = None,
    keep: shared_options.Keep = None,
    sheet: shared_options.Sheet = None,
    decimal: shared_options.Decimal = None,
    separator: shared_options.Separator = None,
    encoding: shared_options.Encoding = None,
    header: shared_options.Header = None,
    header_rows: shared_options.HeaderRows = None,
    jobs: shared_options.Jobs = None,
    scheduler: shared_options.Scheduler = None,
) -> None:
    """Predict the treatment effects of new patients.

    Delimited text and Parquet are read in parts, so they may be of any length.
    """
    with running() as terminal:
        terminal.step("Opening the model")
        from itecausal.cli import parsing
        from itecausal.cli.new_patients import count_rows, read_new_patients
        from itecausal.cli.outputs import check_csv, patient_table
        from itecausal.cli.workers import workers
        from itecausal.data.files.writers import write_csv
        from itecausal.effects.model_file import load_with_reading
        from itecausal.reporting.answer.individuals import verdict_of

        check_csv(out, inputs=[model_file, file, Path(rho or "")])
        model, reading = load_with_reading(model_file)
        if rho is not None:
            model.rho = parsing.rho(rho, model.arms_)
        in_use = model._rho(None)
        given = parsing.file_options(
            sheet, decimal, separator, encoding, header, header_rows, na, keep, id
        )
        parts = read_new_patients(file, given, model._fitted().study.columns, reading)
        patients = incomplete = 0
        rows = count_rows(file) if terminal.watched else None

        def predictions() -> Iterator["pd.DataFrame"]:
            nonlocal patients, incomplete
            for part in parts:
                done = patients / rows if rows else None
                terminal.step(f"Predicting, from patient {patients + 1:,} on", done)
                cores.for_effects(model._fitted(), len(part))
                effects, choices = model.predict(part).summary(level, margin), None
                if recommend or min_probability is not None:
                    choices = model.recommend(part, margin, min_probability=min_probability)
                patients += len(part)
                incomplete += int(part.isna().any(axis=1).sum())
                yield patient_table(effects, choices, {})
                terminal.next_part()

        with workers(jobs, scheduler) as cores:
            write_csv(predictions(), out)
            terminal.step("Checking whether personalising gains")
            verdict = reading.get("verdict") or verdict_of(model, margin)
    others = [arm for arm in model.arms_ if arm != model.control_]
    contrasts = ", ".join(f"{arm} minus {model.control_}" for arm in others)
    say(verdict)
    aim = "higher" if model.higher_is_better else "lower"
    if model.direction_given_:
        say(
            f"Effects are differences in {model.effect_scale_}, where {aim} is better: {contrasts}."
        )
    else:
        say(f"Effects are differences in {model.effect_scale_}: {contrasts}.")
        say(
            "The study gave no direction of benefit, so p_benefit and any recommended arm aim for "
            "a higher outcome. Analyze it again with --higher-is-better or --lower-is-better."
        )
    say(f"The intervals and probabilities assume that rho is {in_use}.")
    if codes := dict.fromkeys(code for own in reading.get("na", {}).values() for code in own):
        say(f"Read as missing, in the same columns as in the study: {', '.join(codes)}.")
    say(f"Wrote {patients:,} patients, {incomplete:,} of them with missing covariates, to {out}")
