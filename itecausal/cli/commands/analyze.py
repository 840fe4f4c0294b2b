"""``itecausal analyze``."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from itecausal.cli import shared_options
from itecausal.cli.shared_options import option
from itecausal.cli.terminal import running


class _Learners(StrEnum):
    auto = "auto"
    glm = "glm"


def analyze(
    context: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="The trial: CSV, Excel, Parquet, SPSS, Stata, SAS, R or Dataset-JSON.",
        ),
    ],
    outcome: Annotated[str, option("--outcome", "COL", "The outcome, or the time to the event.")],
    treatment: Annotated[str, option("--treatment", "COL", "Each patient's arm.")],
    covariates: Annotated[
        list[str],
        option("--covariates", "COLS", "Measured before treatment: age,sex or 'baseline_*'."),
    ],
    rho: Annotated[
        str,
        option(
            "--rho",
            "RHO",
            "The correlation of a patient's outcomes under two arms, given the covariates: a "
            "number, LOW:HIGH for a uniform prior, or a file with a matrix.",
        ),
    ],
    out: Annotated[Path, option("--out", "DIR", "The folder for the results.")],
    control: Annotated[
        str | None, option("--control", "ARM", "The arm that is subtracted, by label or code.")
    ] = None,
    arms: Annotated[list[str] | None, option("--arms", "ARMS", "Use only these arms.")] = None,
    id: shared_options.Id = None,
    event: Annotated[
        str | None,
        option("--event", "COL", "1 if the event was seen, 0 if censored; or name it: CNSR=0."),
    ] = None,
    horizon: Annotated[
        float | None, option("--horizon", "T", "Compare event-free time up to this time.")
    ] = None,
    lower_is_better: Annotated[
        bool, typer.Option("--lower-is-better", help="A lower outcome is a benefit.")
    ] = False,
    higher_is_better: Annotated[
        bool, typer.Option("--higher-is-better", help="A higher outcome is a benefit.")
    ] = False,
    cluster: shared_options.Cluster = None,
    where: Annotated[
        list[str] | None,
        option("--where", "COL=VALUE", "Keep the matching rows. Also COL=A,B, != and >=."),
    ] = None,
    join: Annotated[
        list[Path] | None, option("--join", "FILE", "Add a file with one row for each --id.")
    ] = None,
    visit: Annotated[
        str | None, option("--visit", "COL", "Names each row's visit, in a long file.")
    ] = None,
    at: Annotated[
        str | None, option("--at", "VISIT", "The visit of a long file that has the outcome.")
    ] = None,
    visits: Annotated[
        list[str] | None,
        option("--visits", "COLS", "The outcome at earlier visits, from first to last."),
    ] = None,
    dropout: Annotated[
        str | None,
        option(
            "--dropout",
            "NAME",
            "What missing outcomes would have been: mar (the default), jump_to_reference, "
            "copy_reference or copy_increments.",
        ),
    ] = None,
    outcome_model: Annotated[
        str | None,
        option(
            "--outcome-model",
            "NAME",
            "shrinkage, flexible or auto; or, apart in each arm, linear, transformed, binary, "
            "ordinal or survival. By default a shrunken model that suits the outcome.",
        ),
    ] = None,
    terms: Annotated[
        list[str] | None, option("--terms", "TERMS", "Such as 'age^2,age*sex,spline(weight)'.")
    ] = None,
    covariate_method: Annotated[
        list[str] | None,
        option("--covariate-method", "NAME", "For missing covariates: --method of impute."),
    ] = None,
    imputations: Annotated[int, option("--imputations", "M", "Of missing covariates.")] = 20,
    iterations: shared_options.Iterations = 10,
    margin: shared_options.Margin = 0,
    min_probability: shared_options.MinProbability = None,
    no_tmle: shared_options.NoTmle = False,
    tmle_learners: Annotated[
        _Learners, typer.Option("--tmle-learners", help="A super learner, or main terms.")
    ] = _Learners.auto,
    title: Annotated[str | None, option("--title", "TEXT", "The report's title.")] = None,
    unit: Annotated[
        str | None, option("--unit", "TEXT", "The outcome's unit: points, days.")
    ] = None,
    event_name: Annotated[
        str | None, option("--event-name", "TEXT", "What to call the event: deaths, relapse.")
    ] = None,
    arm_names: Annotated[
        list[str] | None, option("--arm-names", "NAMES", "For the report: 0=placebo,1=aspirin.")
    ] = None,
    no_patient_rows: shared_options.NoPatientRows = False,
    categorical: shared_options.Categorical = None,
    ordered: shared_options.Ordered = None,
    numeric: shared_options.Numeric = None,
    text: shared_options.Text = None,
    na: shared_options.Na = None,
    keep: shared_options.Keep = None,
    sheet: shared_options.Sheet = None,
    decimal: shared_options.Decimal = None,
    separator: shared_options.Separator = None,
    encoding: shared_options.Encoding = None,
    header: shared_options.Header = None,
    header_rows: shared_options.HeaderRows = None,
    seed: shared_options.Seed = shared_options.DEFAULT_SEED,
    jobs: shared_options.Jobs = None,
    scheduler: shared_options.Scheduler = None,
) -> None:
    """Estimate each patient's treatment effect in a trial.

    Writes report.html, ite.csv, sensitivity.csv, summary.json and model.itc. An effect is always
    an arm minus the control.
    """
    with running() as terminal:
        terminal.step("Reading the file")
        from itecausal.cli import parsing
        from itecausal.cli.inputs import Preparation, Roles, read_trial
        from itecausal.cli.run_analysis import Request, print_answer, run_analysis
        from itecausal.cli.workers import workers
        from itecausal.data.columns import observed_levels
        from itecausal.effects.spc.base import BaseSPC
        from itecausal.errors import SettingError

        if lower_is_better and higher_is_better:
            raise SettingError("Give only one of --lower-is-better and --higher-is-better.")
        steps = Preparation(where or (), [path.expanduser() for path in join or ()], visit, at)
        request = Request(
            out.expanduser(),
            context.obj,
            None if no_tmle else tmle_learners.value,
            not no_patient_rows,
            {
                "title": title,
                "unit": unit,
                "event_name": event_name,
                "margin": margin,
                "min_probability": min_probability,
            },
        )
        request.check(inputs=[file.expanduser(), Path(rho), *steps.join])
        items, model_terms = parsing.items, parsing.terms(terms)
        options = replace(
            parsing.file_options(
                sheet, decimal, separator, encoding, header, header_rows, na, keep, id
            ),
            categorical=items(categorical),
            numeric=items(numeric),
            text=items(text),
        )
        roles = Roles(
            outcome,
            treatment,
            items(covariates),
            control,
            items(arms),
            event,
            cluster,
            items(visits),
        )
        trial = read_trial(file, options, parsing.orders(ordered), roles, steps)
        trial.roles.update(horizon=horizon, terms=model_terms or None)
        if dropout is not None:
            trial.roles["dropout"] = dropout.casefold().replace("-", "_")
        data, fitted = trial.data, trial.roles
        named = parsing.arm_names(arm_names, observed_levels(data[fitted["treatment"]]))
        request = replace(request, presentation={**request.presentation, "arm_names": named})
        # The model keeps apart a direction that was given from one that it assumes.
        given = lower_is_better or higher_is_better
        direction: dict[str, Any] = {"higher_is_better": higher_is_better} if given else {}
        model = BaseSPC(
            parsing.rho(rho, observed_levels(data[fitted["treatment"]])),
            outcome_model=outcome_model and outcome_model.casefold(),
            covariate_method=parsing.method(
                covariate_method, data, "--covariate-method", fitted["outcome"], model_terms
            ),
            rng=seed,
            imputations=imputations,
            iterations=iterations,
            **direction,
        )
        with workers(jobs, scheduler) as cores:
            findings = run_analysis(model, trial, request, terminal, cores)
    print_answer(findings, trial, request)
