"""``itecausal demo``."""

from pathlib import Path
from typing import Annotated

import typer

from itecausal.cli import shared_options
from itecausal.cli.terminal import running, say

_RHO = 0.7
_HOLD_OUT_EVERY = 20
_ARMS = {
    0: "zidovudine",
    1: "zidovudine + didanosine",
    2: "zidovudine + zalcitabine",
    3: "didanosine",
}


def demo(
    context: typer.Context,
    out: Annotated[
        Path, shared_options.option("--out", "DIR", "The folder for the results.")
    ] = Path("itecausal-demo"),
    no_tmle: shared_options.NoTmle = False,
    no_patient_rows: shared_options.NoPatientRows = False,
    seed: shared_options.Seed = shared_options.DEFAULT_SEED,
    jobs: shared_options.Jobs = None,
    scheduler: shared_options.Scheduler = None,
) -> None:
    """Analyse the ACTG175 trial, which ships with the package.

    The outcome is the CD4 count at 20 weeks, in all four arms as randomised. Every twentieth
    patient is held out and predicted from baseline covariates alone.
    """
    with running() as terminal:
        terminal.step("Loading ACTG175")
        from itecausal import datasets
        from itecausal.cli.inputs import Trial
        from itecausal.cli.run_analysis import Request, print_answer, run_analysis
        from itecausal.cli.workers import workers
        from itecausal.effects.spc.base import BaseSPC

        data, covariates = datasets.load_actg175(), list(datasets.ACTG175_COVARIATES)
        held_out = (data.index + 1) % _HOLD_OUT_EVERY == 0
        data = data.set_index("pidnum")
        trial = Trial(
            data[~held_out],
            {"outcome": "cd420", "treatment": "arms", "covariates": covariates, "control": 0},
            {"id": "pidnum"},
            [f"{held_out.sum()} of {len(data):,} patients were held out and predicted as new."],
        )
        request = Request(
            out.expanduser(),
            context.obj,
            None if no_tmle else "auto",
            not no_patient_rows,
            {"title": "ACTG175: CD4 count at 20 weeks", "unit": "cells/mm³", "arm_names": _ARMS},
            new_patients=data.loc[held_out, covariates],
        )
        request.check(inputs=[])
        model = BaseSPC(_RHO, higher_is_better=True, rng=seed)
        with workers(jobs, scheduler) as cores:
            findings = run_analysis(model, trial, request, terminal, cores)
    print_answer(findings, trial, request)
    saved = str(request.out / "model.itc")
    say("For one patient at a time: itecausal serve " + (f'"{saved}"' if " " in saved else saved))
    say("For your own data, see: itecausal analyze --help")
