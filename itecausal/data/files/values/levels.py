"""The categories of a column that was read: their order, and which of a fit's they are."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import observed_levels
from itecausal.data.labels import MISSING, find_level, tidy
from itecausal.data.missing_codes import likely_codes, missing_words
from itecausal.data.number_text import as_text, read_number
from itecausal.data.validation import listing
from itecausal.errors import DataError, SettingError

Codes = Mapping[Any, str]

_LEADING_NUMBER = re.compile(r"[+-]?\d+(?:\.\d+)?", re.ASCII)


def in_order(values: pd.Series, given: Sequence[str], codes: Codes | None) -> pd.Series:
    """Make a column an ordered categorical: as `given`, or else as its codes or numbers go."""
    levels = observed_levels(values)
    if given:
        found = [find_level(label, levels, codes) for label in given]
        # A level that nobody has still keeps its neighbours apart.
        order = [
            _unused(label, levels, codes) if level is None else level
            for label, level in zip(given, found, strict=True)
        ]
        if left := [level for level in levels if order.count(level) != 1]:
            raise SettingError(
                f"The order given for {values.name!r} must name each of its values once, but "
                f"does not so name {listing(left)}. List them all, from low to high."
            )
    else:
        order = _evident_order(values, levels, codes)
    return values.astype("category").cat.set_categories([*dict.fromkeys(order)], ordered=True)


def _unused(label: str, levels: Sequence[Any], codes: Codes | None) -> Any:
    """Return a level that nobody has, in the form that the others have."""
    number = read_number(label)
    if number is None or any(isinstance(level, str) for level in levels):
        return (codes or {}).get(number, label)
    return int(number) if number.is_integer() else number


def _evident_order(values: pd.Series, levels: Sequence[Any], codes: Codes | None) -> list[Any]:
    declared = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
    if declared:
        return list(values.cat.categories)
    if codes:
        return _with_unused_labels(levels, codes)
    if not any(isinstance(level, str) for level in levels):
        return _with_gaps_filled(levels)
    starts = [_LEADING_NUMBER.match(level) for level in levels]
    ranks = {float(start[0]): level for start, level in zip(starts, levels, strict=True) if start}
    # The alphabet would put 'high' before 'low'.
    if len(ranks) < len(levels):
        raise SettingError(
            f"The labels of {values.name!r} ({listing(levels)}) do not each start with a number "
            "of their own, so their order is not known. List them from low to high, as in "
            f'--ordered "{values.name}=mild,moderate,severe".'
        )
    return [ranks[rank] for rank in sorted(ranks)]


def scale_codes(codes: Codes, used: Collection[Any]) -> list[Any]:
    """Return the codes of a labelled scale in order, without unused ones that mean missing."""
    absent = {*MISSING, *missing_words(list(codes.values())), "Unknown", "unknown", "Refused"}
    numbers = sorted(code for code in codes if not isinstance(code, str))
    apart = set(likely_codes(np.array(numbers, float)))
    unused = [code for code in numbers if code not in apart and codes[code] not in absent]
    alike = not any(isinstance(code, str) for code in used)
    return sorted({*used, *(unused if alike else [])})


def _with_unused_labels(levels: Sequence[Any], codes: Codes) -> list[Any]:
    code_of = {tidy(label): code for code, label in codes.items()}
    if not all(level in code_of for level in levels):
        return _with_gaps_filled(levels)
    used = [code_of[level] for level in levels]
    order = [tidy(codes[code]) for code in scale_codes(codes, used)]
    return list(levels) if len(order) == len(levels) else order


def _with_gaps_filled(levels: Sequence[Any]) -> list[Any]:
    """Complete a scale of consecutive numbers: 1, 2, 4, 5 lacks 3, but 1, 2, 5, 10 are doses."""
    if len(levels) < 3 or not all(type(x) in (int, float) and x % 1 == 0 for x in levels):
        return list(levels)
    steps = np.diff(levels)
    if (steps == 1).mean() < 0.5 or not 1 <= steps.min() <= steps.max() <= 3:
        return list(levels)
    return [levels[0] + step for step in range(int(steps.sum()) + 1)]


def as_known_levels(
    values: pd.Series, known: Sequence[Any], codes: Codes | None, own_codes: Codes | None
) -> pd.Series:
    """Replace each label by the one of a fit's levels that it means.

    `codes` are the value labels of the file that was fitted, and `own_codes` those of this one.
    """
    positions, labels = pd.factorize(values)
    code_of = {label: as_text(code) for code, label in (own_codes or {}).items()}
    meant = []
    for position, label in enumerate(labels.tolist()):
        level = find_level(label, known, codes)
        # Where both files have labels, equal codes with different labels are different things.
        if level is None and not codes and label in code_of:
            level = find_level(code_of[label], known)
        if level is None:
            row = values.index[int((positions == position).argmax())]
            where = f"for patient {row!r}" if values.index.name else f"in row {row + 1}"
            raise DataError(
                f"Column {values.name!r} has the category {label!r} {where}, which the fit never "
                f"saw. Recode it as one of {listing(known)}, or declare it missing with --na."
            )
        meant.append(level)
    return pd.Series(np.array([*meant, None], dtype=object)[positions], values.index, dtype=object)
