"""Rows that are not patients: stacked imputations, repeated identifiers and summaries."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from itecausal.data.labels import identifies_patients, names_identifier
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
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|mean|average|median|sd|std|stdev|s\.d\.|std\.? dev\.?"
    r"|standard deviation|se|sem|variance|min|max|minimum|maximum|count|n|all|overall|iqr"
    r"|\d\d%)\s?:?",
    re.IGNORECASE,
)
_MOST_SUMMARIES = 10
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
    """Refuse closing rows such as Mean and SD, named in the index or in a column of identifiers."""
    for name, values in _with_index(data):
        if values.dtype.kind in "biufmM":
            continue
        last = values.iloc[-_MOST_SUMMARIES:].tolist()
        count = 0
        while count < len(last) and _names_summary(last[-count - 1]):
            count += 1
        above = values.iloc[: len(values) - count].iloc[-200:]
        # Among categories, such as a total and a partial resection, the word is one more.
        if count and len(above) and _codes(above).max() + 1 > 0.9 * len(above):
            where = "the index" if name is None else repr(name)
            raise DataError(
                f"The table ends with {listing(last[-count:])} in {where}, which looks like a "
                f"summary rather than a patient. Delete the last {count} of its rows."
            )


def _names_summary(cell: Any) -> bool:
    return isinstance(cell, str) and _SUMMARY.fullmatch(cell.strip()) is not None


def find_repeats(
    data: pd.DataFrame,
    baseline: Sequence[Floats] = (),
    cluster: Hashable | None = None,
    row_numbers: Ints | None = None,
) -> Repeats | None:
    """Find a patient identifier, among the columns or in the index, that stands in several rows.

    `baseline` holds the coded arm and covariates, in which one patient's rows would agree. An
    identifier that is the `cluster` is meant to repeat. Messages use `row_numbers`, if given.
    """
    named = _with_index(data)
    patients = [(name, values) for name, values in named if identifies_patients(name, values)]
    levels = named[: data.index.nlevels] if data.index.has_duplicates else []
    others = [pair for pair in named if len(baseline) > 1 and names_identifier(str(pair[0]))]
    given = [values for name, values in named if cluster is not None and name == cluster]
    clusters = _codes(given[0]) if given else None
    some_unique = any(values.dropna().is_unique for _, values in patients)
    for name, values in [*patients, *levels, *others]:
        if values.dropna().is_unique:
            continue
        codes = _codes(values)
        first = _first_rows(codes)
        again = np.flatnonzero((first != np.arange(len(codes))) & (codes >= 0))
        if clusters is not None and np.array_equal(clusters, codes):
            return None
        if not _agree(baseline, again, first[again]):
            # Numbers that start anew at each site, or in each of several joined tables, are fine.
            is_patient = any(values is other for _, other in patients)
            unnamed = name is None and not _are_row_numbers(values)
            if not (is_patient or unnamed) or some_unique or _unique_in_site(codes, named):
                continue
        elif some_unique and codes.max() < len(codes) / 20:
            continue
        where = "The index" if name is None else f"The identifier {name!r}"
        rows = np.array([first[again[0]], again[0]])
        rows = rows + 1 if row_numbers is None else row_numbers[rows]
        finding = (
            f"{where} repeats: {len(data):,} rows have {codes.max() + 1:,} different values, and "
            f"{plain(values.iloc[again[0]])!r} is a duplicate (rows {rows[0]} and {rows[1]})."
        )
        return Repeats(name, _occasion(named, again, first[again]), finding)
    return None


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


def _are_row_numbers(values: pd.Series) -> bool:
    if values.dtype.kind not in "iu":
        return False
    return bool(values.min() < len(values)) and not values.is_monotonic_increasing


def _unique_in_site(codes: Ints, named: Named) -> bool:
    return any(
        pd.MultiIndex.from_arrays([codes, _codes(values)]).is_unique
        for name, values in named
        if _SITE.search(str(name)) and _codes(values).max() < len(codes) / 2
    )


def _first_rows(codes: Ints) -> Ints:
    """Return, for each row, the first row that has its code."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return first[inverse]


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
