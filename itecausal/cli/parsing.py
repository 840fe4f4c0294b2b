"""The text of options, read as lists, numbers and methods. None of it is evaluated."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from itecausal import imputation
from itecausal.data.files.options import EVERY_COLUMN, ReadOptions
from itecausal.data.files.reader import read_whole
from itecausal.data.labels import find_columns, find_level
from itecausal.data.number_text import read_number
from itecausal.data.validation import listing, suggestion
from itecausal.errors import ColumnError, RhoError, SettingError

Given = Iterable[str] | None

# An "=" inside brackets belongs to a name, such as "Died (1=yes)".
_ASSIGNMENT = re.compile(r"((?:\([^()]*\)|\[[^][]*\]|[^=<>([])+)=(.*)", re.DOTALL)
_COMMA_BETWEEN_TERMS = re.compile(r",(?![^()]*\))")
_MODEL_THE_ANALYSIS = ("smcfcs", "polynomial")
_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "space": " "}


def items(given: Given) -> list[str]:
    """Split each use of an option at its commas; double quotes keep a comma in a name."""
    try:
        rows = list(csv.reader(given or (), skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise SettingError(
            f"The list {' '.join(given or ())!r} cannot be read ({error}). Put commas between "
            "its items, and double quotes round any that holds a comma."
        ) from error
    return [item.strip() for row in rows for item in row if item.strip()]


def assignment(text: str) -> tuple[str | None, str]:
    """Split ``COLUMN=VALUE``; text without a column is all value."""
    found = _ASSIGNMENT.fullmatch(text)
    return (found[1].strip(), found[2].strip()) if found else (None, text)


def terms(given: Given) -> list[str]:
    """Split model terms at the commas that stand outside brackets."""
    parts = [part for text in given or () for part in _COMMA_BETWEEN_TERMS.split(text)]
    return [part.strip() for part in parts if part.strip()]


def missing_codes(given: Given) -> dict[str, list[str]]:
    """Read the uses of ``--na`` or ``--keep`` as the codes of each column."""
    codes: dict[str, list[str]] = {}
    for columns, listed in map(assignment, given or ()):
        for column in items([columns or EVERY_COLUMN]):
            codes.setdefault(column, []).extend(items([listed]))
    return codes


def orders(given: Given) -> dict[str, list[str]]:
    """Read the uses of ``--ordered`` as each column's labels, which are none if not listed."""
    listed: dict[str, list[str]] = {}
    for columns, text in map(assignment, given or ()):
        listed |= {name: items([text]) if columns else [] for name in items([columns or text])}
    return listed


def file_options(
    sheet: str | None,
    decimal: str | None,
    separator: str | None,
    encoding: str | None,
    header: int | None,
    header_rows: int | None,
    na: Given,
    keep: Given,
    id: str | None,
) -> ReadOptions:
    """Gather the options that every command has for reading a file."""
    return ReadOptions(
        sheet=sheet,
        id=id,
        na=missing_codes(na),
        decimal=decimal,
        separator=_SEPARATOR_NAMES.get(separator or "", separator),
        encoding=encoding,
        header=header,
        header_rows=header_rows,
        keep=missing_codes(keep),
    )


def columns_of(data: pd.DataFrame, names: Iterable[str], option: str) -> list[str]:
    """Return the columns of `data` that `names` mean, whatever their case."""
    columns = list(data.columns)
    found = []
    for name in names:
        positions = find_columns(name, columns)
        if not positions:
            raise ColumnError(
                f"{option} names {name!r}, which is not among the columns in use. "
                f"{suggestion(name, columns)}"
            )
        found += [columns[position] for position in positions]
    return list(dict.fromkeys(found))


def column_of(data: pd.DataFrame, name: str, option: str) -> str:
    """Return the one column that `name` means."""
    first, *others = columns_of(data, [name], option)
    if others:
        raise ColumnError(f"{option} takes one column, but {name!r} stands for several.")
    return first


def rho(text: str, arms: Sequence[Any]) -> Any:
    """Read a number, ``LOW:HIGH`` as a uniform distribution, or a file that holds a matrix."""
    ends = [_number(part.strip()) for part in text.split(":")]
    numbers = [number for number in ends if number is not None]
    if len(ends) == len(numbers) == 1:
        return numbers[0]
    if len(ends) == len(numbers) == 2 and numbers[0] < numbers[1]:
        from scipy import stats

        return stats.uniform(numbers[0], numbers[1] - numbers[0])
    if os.path.isfile(text):
        return _rho_matrix(text, arms)
    raise RhoError(
        f"--rho {text!r} must be a number such as 0.7, a range from low to high such as 0.2:0.9, "
        "or a file with a correlation matrix. No data can supply it."
    )


def arm_names(given: Given, arms: Sequence[Any]) -> dict[Any, str]:
    """Read the uses of ``--arm-names`` as a name for each arm that they mention."""
    names = {}
    for item in items(given):
        typed, _, name = item.rpartition("=")
        arm = find_level(typed, arms)
        if arm is None or not name.strip():
            raise SettingError(
                f"--arm-names {item!r} is not ARM=NAME with one of the arms {listing(arms)}."
            )
        names[arm] = name.strip()
    return names


def _number(text: str) -> float | None:
    return read_number(text, "," if "," in text else ".")


def _rho_matrix(path: str, arms: Sequence[Any]) -> pd.DataFrame:
    matrix = read_whole(path, ReadOptions(columns=[EVERY_COLUMN], header=1))
    matrix = matrix.set_index(matrix.columns[0])

    def arm(label: Any) -> Any:
        found = find_level(label, arms)
        return label if found is None else found

    return matrix.rename(index=arm, columns=arm)


def method(given: Given, data: pd.DataFrame, option: str, outcome: str | None, model: Any) -> Any:
    """Read one method's name, or several uses of ``COLUMNS=NAME``.

    `outcome` and the terms `model` are those of the analysis, which two of the methods preserve.
    """

    def named(name: str) -> Any:
        if name.casefold() not in _MODEL_THE_ANALYSIS:
            return name
        if outcome is None:
            raise SettingError(f"The method {name!r} needs --outcome, that of your analysis model.")
        if name.casefold() == "smcfcs":
            return imputation.SMCFCS(outcome, model or None)
        return imputation.PolynomialCombination(outcome)

    uses = [assignment(text) for text in given or ["auto"]]
    if len(uses) == 1 and uses[0][0] is None:
        return named(uses[0][1])
    chosen = {}
    for listed, name in uses:
        if listed is None:
            raise SettingError(
                f"Give {option} once with a name, or several times as COLUMNS=NAME. Columns that "
                "are not named get 'auto'."
            )
        block = columns_of(data, items([listed]), option)
        chosen[block[0] if len(block) == 1 else tuple(block)] = named(name)
    return chosen


def models_analysis(methods: Given) -> bool:
    """Whether any of the methods takes an outcome."""
    return any(assignment(text)[1].casefold() in _MODEL_THE_ANALYSIS for text in methods or ())


def rules(given: Given, data: pd.DataFrame) -> dict[str, str]:
    """Read the uses of ``--derived`` as a product for each column, which may be a new one."""
    columns, read = list(data.columns), {}
    for name, rule in map(assignment, terms(given)):
        if name is None:
            raise SettingError(f"--derived {rule!r} names no column. Write it as in 'x2=x^2'.")
        read[next((columns[position] for position in find_columns(name, columns)), name)] = rule
    return read
