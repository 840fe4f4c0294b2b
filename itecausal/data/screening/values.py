"""Values of a DataFrame that would be misread: missing codes, numbers as text, wild values."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.columns import holds_numbers, is_time, numeric_values, without_arrow
from itecausal.data.labels import names_identifier
from itecausal.data.missing_codes import missing_words_note, number_codes_note
from itecausal.data.number_text import amounts_note, as_text, first_stray
from itecausal.data.validation import plain
from itecausal.numerics.arrays import Floats
from itecausal.numerics.outliers import wild_values

_REMEDY = "If it means missing, set it to missing, or read the file with na= (--na)."


def column_notes(values: pd.Series, label: Hashable) -> list[str]:
    """Point out codes that probably mean missing, and measurements that are held as text."""
    values = without_arrow(values)
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    if declared or types.is_bool_dtype(values) or is_time(values) or names_identifier(str(label)):
        return []
    if holds_numbers(values):
        numbers = numeric_values(values, label)
        found = number_codes_note(numbers, str(label))
        return [f"{found} {_REMEDY}"] if found else []
    try:
        codes, cells = pd.factorize(values)
    except TypeError:
        return []
    labels = [as_text(plain(cell)).strip() for cell in cells]
    counts = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    if (stray := first_stray(labels, counts)) is not None:
        row = plain(values.index[int((codes == stray).argmax())])
        return [
            f"Column {label!r} looks like measurements, but has {labels[stray]!r} in row {row!r}, "
            f"so its {len(labels):,} different values are not used as numbers. Convert it to "
            "numbers, or declare it categorical to confirm."
        ]
    if found := amounts_note(labels, str(label)):
        return [f"{found} Convert it to numbers, or declare it categorical to confirm."]
    found = missing_words_note(labels, str(label))
    return [f"{found} {_REMEDY}"] if found else []


def wild_notes(numbers: Floats, label: Hashable, index: pd.Index) -> list[str]:
    """Name the first cell of a covariate that lies far beyond all its others."""
    wild = wild_values(numbers)
    if not wild.any():
        return []
    first, others = int(wild.argmax()), numbers[~wild]
    more = f", and {wild.sum() - 1:,} more such values" if wild.sum() > 1 else ""
    return [
        f"The covariate {label!r} has {numbers[first]:g} in row {plain(index[first])!r}{more}, "
        f"far from its other values ({np.nanmin(others):g} to {np.nanmax(others):g}). Such a "
        "value can distort a fit: correct it, or set it to missing."
    ]
