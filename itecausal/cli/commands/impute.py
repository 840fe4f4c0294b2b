"""``itecausal impute``."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from itecausal.cli import shared_options
from itecausal.cli.shared_options import option
from itecausal.cli.terminal import running, say

if TYPE_CHECKING:
    import pandas as pd

    from itecausal.imputation.results import Imputations

_MOST_EVENTS = 10


def impute(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The incomplete table.")],
    out: Annotated[Path, option("--out", "FILE", "The file for the completed tables.")],
    method: Annotated[
        list[str] | None,
        option(
            "--method",
            "NAME",
            "auto, pmm, residual_matching, midastouch, normal, logistic, multinomial, ordinal, "
            "mpmm, cmi, smcfcs or polynomial. For some columns only, repeat it as bmi=normal or "
            "x,x2=mpmm.",
        ),
    ] = None,
    m: Annotated[
        int, typer.Option("-m", "--imputations", metavar="M", help="The number of tables.")
    ] = 20,
    iterations: shared_options.Iterations = 10,
    by: Annotated[
        list[str] | None, option("--by", "COLS", "Impute within these groups, such as the arms.")
    ] = None,
    columns: Annotated[
        list[str] | None, option("--columns", "COLS", "Read and write only these.")
    ] = None,
    exclude: Annotated[
        list[str] | None, option("--exclude", "COLS", "Neither impute nor predict from these.")
    ] = None,
    derived: Annotated[
        list[str] | None, option("--derived", "RULE", "A column to recompute, as in 'x2=x^2'.")
    ] = None,
    outcome: Annotated[
        str | None, option("--outcome", "COL", "Of the analysis, for smcfcs and polynomial.")
    ] = None,
    terms: Annotated[
        list[str] | None, option("--terms", "TERMS", "Of the analysis, for smcfcs: 'x^2,x*z'.")
    ] = None,
    include_original: Annotated[
        bool, typer.Option("--include-original", help="Start with the input, as imputation 0.")
    ] = False,
    layout: Annotated[
        str | None,
        option("--layout", "NAME", "Write the tables as mice, spss or stata reads them."),
    ] = None,
    cluster: shared_options.Cluster = None,
    id: shared_options.Id = None,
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
    """Fill in a table's missing cells several times.

    The completed tables are written one under another, numbered in the column `imputation`.
    With --layout they follow the original, under the names that the other program expects.
    """
    with running() as terminal:
        terminal.step("Reading the file")
        from itecausal.cli import parsing
        from itecausal.cli.outputs import check_csv
        from itecausal.cli.preparation.independence import warn_of_clusters_in_table
        from itecausal.cli.preparation.sources import read_declared
        from itecausal.cli.workers import workers
        from itecausal.data.files.atomic import as_path, check_outputs
        from itecausal.data.files.writers import write_csv
        from itecausal.errors import SettingError
        from itecausal.imputation import api, export

        if layout is None:
            check_csv(out, inputs=[file])
        else:
            layout = layout.casefold()
            export.check_layout(out, layout)
            check_outputs([as_path(out)], [as_path(file)])
        items, clusters = parsing.items, [cluster] if cluster else []
        options = replace(
            parsing.file_options(
                sheet, decimal, separator, encoding, header, header_rows, na, keep, id
            ),
            columns=items(columns) + clusters if columns else None,
            categorical=items(categorical),
            numeric=items(numeric),
            text=items(text) + items(exclude) + clusters,
            repeats=bool(clusters) and id is None,
        )
        data, _, remarks = read_declared(file, options, parsing.orders(ordered))
        if layout is not None and id is None and data.index.name == "row":
            # The layouts number the rows themselves.
            data = data.reset_index(drop=True)
        outcome = outcome and parsing.column_of(data, outcome, "--outcome")
        chosen = parsing.method(method, data, "--method", outcome, parsing.terms(terms))
        if (outcome or terms) and not parsing.models_analysis(method):
            raise SettingError(
                "--outcome and --terms describe the analysis model for --method smcfcs or "
                "polynomial, and no other method would use them. Choose one, or leave them out."
            )
        groups = parsing.columns_of(data, items(by), "--by")
        if cluster is None:
            warn_of_clusters_in_table(data, groups)
        terminal.step("Imputing")
        with workers(jobs, scheduler) as cores:
            cores.for_imputing(data)
            tables = api.impute(
                data,
                m,
                iterations,
                chosen,
                by=groups or None,
                rng=seed,
                derived=parsing.rules(derived, data),
                categorical=parsing.columns_of(data, items(categorical), "--categorical"),
                exclude=parsing.columns_of(data, items(exclude), "--exclude"),
                cluster=cluster and parsing.column_of(data, cluster, "--cluster"),
            )
        terminal.step("Writing the tables")
        if layout is None:
            write_csv(_stacked(tables, include_original), out)
        else:
            tables.export(out, layout)
    for remark in remarks:
        say(remark)
    _describe(tables)
    say(f"Wrote {m:,} tables of {len(data):,} rows to {out}. Analyse each, then pool the results.")


def _stacked(tables: "Imputations", include_original: bool) -> Iterator["pd.DataFrame"]:
    from itecausal.cli.outputs import with_identifier

    for number in range(0 if include_original else 1, len(tables) + 1):
        table = tables[number - 1] if number else tables[0].mask(tables.imputed.to_numpy())
        table, name = with_identifier(table), "imputation"
        while name in table.columns:
            name = f".{name}"
        table.insert(0, name, number)
        yield table


def _describe(tables: "Imputations") -> None:
    counts = tables.imputed.sum()
    methods: dict[object, str] = {}
    for block, method in zip(tables.methods["column"], tables.methods["method"], strict=True):
        names = block if isinstance(block, tuple) else [block]
        methods |= dict.fromkeys(names, type(method).__name__)
    for column, count in counts[counts > 0].items():
        say(f"{column}: {count:,} cells, by {methods.get(column, 'its rule')}")
    if not counts.any():
        say("No cell was imputed, so the tables are all the same.")
    events = tables.events
    for event in events.head(_MOST_EVENTS).itertuples():
        group = "" if event.group is None else f" in the group {event.group}"
        say(f"Logged for {event.column}{group}: {event.message}")
    if len(events) > _MOST_EVENTS:
        say(f"{len(events) - _MOST_EVENTS:,} more events: see Imputations.events in Python.")
