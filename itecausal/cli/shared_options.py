"""The options that several commands share."""

from typing import Annotated, Any

import typer

DEFAULT_SEED = 0


def option(name: str, value: str, text: str) -> Any:
    """Declare the option `name`, which takes a `value`."""
    return typer.Option(name, metavar=value, help=text)


Id = Annotated[
    str | None,
    option("--id", "COL", "The patient identifier, kept as text. By default rows are numbered."),
]
Na = Annotated[
    list[str] | None,
    option("--na", "CODES", "Codes that mean missing: -99,999 or, for one column, age=999."),
]
Keep = Annotated[
    list[str] | None,
    option(
        "--keep", "LABELS", "Labels that do not mean missing: NA or, for one column, region=NA."
    ),
]
Cluster = Annotated[
    str | None,
    option("--cluster", "COL", "The cluster or centre in which patients were randomised."),
]
Categorical = Annotated[
    list[str] | None, option("--categorical", "COLS", "Columns whose numbers are codes.")
]
Ordered = Annotated[
    list[str] | None,
    option(
        "--ordered",
        "COLS",
        "Ordered categories, with labels such as 1_Good; or one column with its labels from low "
        "to high, as in grade=mild,severe.",
    ),
]
Numeric = Annotated[
    list[str] | None,
    option("--numeric", "COLS", "Columns that are numbers despite value labels or leading zeros."),
]
Text = Annotated[
    list[str] | None, option("--text", "COLS", "Columns in which the case of a label matters.")
]
Sheet = Annotated[
    str | None,
    option("--sheet", "NAME", "A workbook's sheet, by name or from 1, or an .rda file's object."),
]
Decimal = Annotated[
    str | None, option("--decimal", "MARK", "The decimal mark, if the file leaves it open.")
]
Separator = Annotated[
    str | None, option("--separator", "MARK", "Between the cells: a character, tab or space.")
]
Encoding = Annotated[
    str | None, option("--encoding", "NAME", "Such as cp1250, if not UTF-8 or UTF-16.")
]
Header = Annotated[
    int | None, option("--header", "LINE", "The line with the column names, counting from 1.")
]
HeaderRows = Annotated[
    int | None,
    option("--header-rows", "N", "The rows that the header takes; the first names the columns."),
]
Margin = Annotated[
    float, option("--margin", "X", "The smallest effect that matters, in the outcome's units.")
]
MinProbability = Annotated[
    float | None,
    option("--min-probability", "P", "Recommend the control unless benefit is this probable."),
]
Iterations = Annotated[int, option("--iterations", "N", "The sweeps in each imputation's chain.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="The random seed.")]
Jobs = Annotated[
    int | None, option("--jobs", "N", "Worker processes; by default the cores, if that pays.")
]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Run on the workers of this Dask scheduler.")
]
NoTmle = Annotated[bool, typer.Option("--no-tmle", help="Leave out the comparison with TMLE.")]
NoPatientRows = Annotated[
    bool,
    typer.Option("--no-patient-rows", help="Leave single patients out of the report, to share it."),
]
