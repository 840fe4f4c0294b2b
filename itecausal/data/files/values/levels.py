"""The categories of a column that was read: their order, and which of a fit's they are."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import observed_levels
from itecausal.data.labels import find_level
from itecausal.data.number_text import as_text
from itecausal.data.validation import listing
from itecausal.errors import DataError, SettingError

Codes = Mapping[Any, str]

_LEADING_NUMBER = re.compile(r"[+-]?\d+(?:\.\d+)?", re.ASCII)


def in_order(values: pd.Series, given: Sequence[str], codes: Codes | None) -> pd.Series:
    """Make a column an ordered categorical: as `given`, or else as its codes or numbers go."""
    levels = observed_levels(values)
    if given:
        found = [find_level(label, levels, codes) for label in given]
        order = [level for level in found if level is not None]
        if left := [level for level in levels if order.count(level) != 1]:
            raise SettingError(
                f"The order given for {values.name!r} must name each of its values once, but "
                f"does not so name {listing(left)}. List them all, from low to high."
            )
    else:
        order = _evident_order(values, levels, codes)
    return values.astype("category").cat.set_categories(order, ordered=True)


def _evident_order(values: pd.Series, levels: Sequence[Any], codes: Codes | None) -> list[Any]:
    declared = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
    if codes or declared or not any(isinstance(level, str) for level in levels):
        return list(levels)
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
