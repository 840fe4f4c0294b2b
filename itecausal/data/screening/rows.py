"""Rows that are not patients: stacked imputations, repeated identifiers and summaries."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from itecausal.data.files.summary_rows import LAST_ROWS, names_statistic, summary_rows, table_rows
from itecausal.data.labels import identifies_patients
from itecausal.data.number_text import as_text
from itecausal.data.validation import listing, plain
from itecausal.errors import DataError
from itecausal.numerics.arrays import Floats, Ints

# The names that itecausal, mice, SPSS, SAS, Stata and Amelia give the number of the imputation.
_IMPUTATION = re.compile(
    r"[._]*(?:imp(?:utation)?(?:[ _.]?(?:no|nr|num|number|id))?|mi_m|mj)_*", re.IGNORECASE
)
_ROW_NUMBER = re.compile(r"[._]*(?:row|id|mi_id|mi)(?:_id)*", re.IGNORECASE)
_OCCASION = re.compile(
    r"redcap_(?:event_name|repeat_instance)|event[ _]name|a?visit(?:[ _.]?(?:n|no|num|name|id))?"
    r"|param(?:cd)?|a?tptn?|time_?point|week|month|wave|period|occasion|etype",
    re.IGNORECASE,
)
_SITE = re.compile(r"site|cent(?:er|re)|hosp|clinic|school|study|trial|cluster", re.IGNORECASE)
_FEWEST_PATIENTS = 10
# Past this many rows, only the index and columns named like an identifier are looked at.
_MOST_SEARCHED = 100_000
_AGREEMENT = 0.9

Named = list[tuple[Hashable, pd.Series]]


@dataclass(frozen=True)
class Repeats:
    """An identifier that stands in several rows.

    Attributes
    ----------
    occasion
        The column, such as a visit, that tells a patient's rows apart, if there is one.
    """

    identifier: Hashable | None
    occasion: Hashable | None
    finding: str


def refuse_stacked_imputations(data: pd.DataFrame) -> None:
    """Refuse imputed copies of one table that stand one under another."""
    named = _with_index(data)
    for name, values in named:
        if not _IMPUTATION.fullmatch(str(name)):
            continue
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        sizes = numbers.value_counts().sort_index()
        if numbers.hasnans or len(sizes) < 2 or (sizes.index % 1 != 0).any():
            continue
        others = [pair for pair in named if pair[0] != name]
        # In a trial, IMP is also the investigational medicinal product.
        numbered = str(name) != "IMP" and _repeat_row_numbers(numbers, others)
        if numbered or _repeat_cells(numbers, sizes, others):
            raise DataError(
                f"The {len(data):,} rows are stacked imputations of one table, "
                f"numbered in {name!r}, so each patient would count several times and every "
                "interval would be too narrow. Give the original table, with its missing values: "
                "they are imputed in the analysis."
            )


def _repeat_row_numbers(numbers: pd.Series, others: Named) -> bool:
    return any(
        not values.is_unique and pd.MultiIndex.from_arrays([numbers.array, values.array]).is_unique
        for name, values in others
        if name is None or _ROW_NUMBER.fullmatch(str(name)) or identifies_patients(name, values)
    )


def _repeat_cells(numbers: pd.Series, sizes: pd.Series, others: Named) -> bool:
    """Whether observed cells recur in the same order, as SPSS writes no row number."""
    first, second = (np.flatnonzero(numbers == number) for number in sizes.index[-2:])
    if len(first) != len(second) or len(first) < 5:
        return False
    coded = [_codes(values) for name, values in others if name is not None]
    coded = [codes for codes in coded if codes.max() > 3] or coded
    return bool(np.mean([codes[first] == codes[second] for codes in coded] or 0) > 0.6)


def refuse_summary_rows(data: pd.DataFrame) -> None:
    """Refuse closing rows such as Mean and SD, named in the index or in any column."""
    for name, values in _with_index(data):
        if values.dtype.kind in "biufmM" or not len(values):
            continue
        if not isinstance(last := values.iloc[-1], str) or not names_statistic([last]):
            continue
        ends = np.unique(np.r_[: min(200, len(data)), max(len(data) - LAST_ROWS, 0) : len(data)])
        rest = table_rows(data.iloc[ends, [column != name for column in data.columns]])
        words = table_rows(values.iloc[ends].to_frame())
        if count := summary_rows([word + row for word, row in zip(words, rest, strict=True)]):
            where = "the index" if name is None else repr(name)
            raise DataError(
                f"The table ends with {listing(values.iloc[-count:])} in {where}, which looks "
                f"like a summary rather than a patient. Delete the last {count} of its rows."
            )


def find_repeats(
    data: pd.DataFrame,
    baseline: Mapping[Hashable, Floats],
    cluster: Hashable | None = None,
    row_numbers: Ints | None = None,
) -> Repeats | None:
    """Find a patient identifier, among the columns or in the index, that stands in several rows.

    `baseline` holds the coded arm and then the covariates, in which one patient's rows would
    agree. An identifier that is the `cluster` is meant to repeat. Messages use `row_numbers`.
    """
    named, coded = _with_index(data), list(baseline.values())
    given = [values for name, values in named if cluster is not None and name == cluster]
    patients = [(name, values) for name, values in named if identifies_patients(name, values)]
    levels = named[: data.index.nlevels] if data.index.has_duplicates else []
    levels = [(name, values) for name, values in levels if values.dtype.kind != "M"]
    some_unique = any(values.dropna().is_unique for _, values in patients)
    for position, (name, values) in enumerate([*patients, *levels]):
        codes, again, first = _recurrences(values)
        if given and len(again) and np.array_equal(_codes(given[0]), codes):
            return None
        if not len(again) or (position >= len(patients) and _names_groups(codes)):
            continue
        # Numbers may start anew at each site, or in each of several tables that were joined.
        identifies = position < len(patients) or (
            name is None and not _are_row_numbers(values, _agree(coded[:1], again, first))
        )
        if _agree(coded, again, first) or (
            identifies and not some_unique and not _unique_in_site(codes, named)
        ):
            what = "The index" if name is None else f"The identifier {name!r}"
            finding = f"{what} repeats: {_example(values, codes, again, first, row_numbers)}"
            return Repeats(name, _occasion(named, again, first), finding)
    if given or some_unique or len(data) > _MOST_SEARCHED:
        return None
    others = [(name, values) for name, values in named if name not in baseline]
    return _unnamed_repeats(others, coded, row_numbers)


def _unnamed_repeats(
    others: Named, coded: list[Floats], row_numbers: Ints | None
) -> Repeats | None:
    """Find a column of any name whose equal values go with equal arms and measurements."""
    others = [(name, values) for name, values in others if _may_repeat_often(values)]
    if not others or all(len(pd.unique(values)) < _FEWEST_PATIENTS for values in coded[1:]):
        return None
    shares = pd.Series(coded[0]).value_counts(normalize=True)
    for name, values in others if shares.max() < 0.8 else ():
        codes, again, first = _recurrences(values)
        if len(again) > len(codes) / 4 and not _names_groups(codes) and _agree(coded, again, first):
            what = "The index" if name is None else f"Column {name!r}"
            example = _example(values, codes, again, first, row_numbers)
            return Repeats(name, None, f"{what} repeats with the arm and covariates: {example}")
    return None


def _may_repeat_often(values: pd.Series) -> bool:
    """Rule out most columns of numbers by sorting, which is far quicker than coding them."""
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind not in "iuf":
        return True
    ordered = np.sort(values.to_numpy())
    return bool(np.count_nonzero(ordered[1:] == ordered[:-1]) > len(ordered) / 4)


def _recurrences(values: pd.Series) -> tuple[Ints, Ints, Ints]:
    """Return a column's codes, the rows whose value stood in an earlier row, and those rows."""
    codes = _codes(values)
    # Codes are numbered in order of appearance.
    new = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    again = np.flatnonzero(~new & (codes >= 0))
    return codes, again, np.flatnonzero(new)[codes[again]]


def _names_groups(codes: Ints) -> bool:
    return bool(codes.max() + 1 < min(_FEWEST_PATIENTS, len(codes) / 2))


def _example(
    values: pd.Series, codes: Ints, again: Ints, first: Ints, row_numbers: Ints | None
) -> str:
    rows = np.array([first[0], again[0]])
    rows = rows + 1 if row_numbers is None else row_numbers[rows]
    return (
        f"{len(codes):,} rows have {codes.max() + 1:,} different values, and "
        f"{as_text(plain(values.iloc[again[0]]))!r} is a duplicate (rows {rows[0]} and {rows[1]})."
    )


def _occasion(named: Named, again: Ints, first: Ints) -> Hashable | None:
    for name, values in named:
        if _OCCASION.fullmatch(str(name)) and not _agree([_codes(values)], again, first):
            return name
    return None


def _agree(columns: Sequence[Any], rows: Ints, others: Ints) -> bool:
    """Whether nearly all pairs of rows are alike in every column, where neither is missing."""
    differ = np.zeros(len(rows), dtype=bool)
    for values in columns:
        differ |= np.abs(values[rows] - values[others]) > 0
    return len(columns) > 0 and bool((~differ).mean() >= _AGREEMENT)


def _are_row_numbers(values: pd.Series, same_arm: bool) -> bool:
    if values.dtype.kind not in "iu" or values.min() >= len(values):
        return False
    return not (same_arm and values.is_monotonic_increasing)


def _unique_in_site(codes: Ints, named: Named) -> bool:
    return any(
        pd.MultiIndex.from_arrays([codes, _codes(values)]).is_unique
        for name, values in named
        if _SITE.search(str(name)) and _codes(values).max() < len(codes) / 2
    )


def _codes(values: pd.Series) -> Ints:
    if not all(map(is_hashable, values.iloc[:100])):
        return np.full(len(values), -1)
    return pd.factorize(values)[0]


def _with_index(data: pd.DataFrame) -> Named:
    """List the levels of the index, then the columns, each with its name."""
    index = data.index
    levels = [
        (name, pd.Series(index.get_level_values(level), copy=False))
        for level, name in enumerate(index.names)
    ]
    return [*levels, *((plain(name), values) for name, values in data.items())]
