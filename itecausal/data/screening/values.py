"""Values of a DataFrame that would be misread: missing codes, numbers as text, wild values."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.columns import holds_numbers, numeric_values, without_arrow
from itecausal.data.labels import MISSING, names_identifier
from itecausal.data.missing_codes import missing_words_note, na_may_be_label, number_codes_note
from itecausal.data.number_text import amounts_note, as_text, first_stray, is_number
from itecausal.data.validation import listing, plain
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.outliers import wild_values

_REMEDY = "If it means missing, set it to missing, or read the file with na= (--na)."


def column_notes(values: pd.Series, label: Hashable) -> list[str]:
    """Point out measurements that are held as text, and codes that probably mean missing."""
    return _numbers_as_text(without_arrow(values), label) or missing_code_notes(values, label)


def missing_code_notes(values: pd.Series, label: Hashable) -> list[str]:
    """Point out numbers such as -99, and labels such as NULL unless they are declared."""
    values, name = without_arrow(values), str(label)
    if names_identifier(name):
        return []
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.categories.dtype.kind in "if":
        values = values.astype(float)
    if holds_numbers(values):
        found = number_codes_note(numeric_values(values, label), name)
    else:
        labels = _text_labels(values)[1]
        blanks = sorted(MISSING.intersection(labels))
        if blanks == ["NA"] and na_may_be_label([*{*labels} - {"NA"}], name, values.hasnans):
            blanks = []
        found = missing_words_note(labels, name)
        if blanks:
            found = f"Column {name!r} has {listing(blanks)} as text, which counts as a category."
    return [f"{found} {_REMEDY}"] if found else []


def _numbers_as_text(values: pd.Series, label: Hashable) -> list[str]:
    if holds_numbers(values) or names_identifier(str(label)):
        return []
    codes, labels = _text_labels(values)
    if not labels:
        return []
    stray = first_stray(labels, np.bincount(codes + 1, minlength=len(labels) + 1)[1:])
    if stray is None and all(map(is_number, labels)):
        # Digits alone may well be codes.
        stray = next((j for j, text in enumerate(labels) if not text.isdigit()), None)
    found = amounts_note(labels, str(label))
    if stray is not None:
        row = plain(values.index[int((codes == stray).argmax())])
        found = (
            f"Column {label!r} looks like measurements, but has the text {labels[stray]!r} in row "
            f"{row!r}, so its {len(labels):,} different values are not used as numbers."
        )
    return (
        [f"{found} Convert it to numbers, or declare it categorical to confirm."] if found else []
    )


def _text_labels(values: pd.Series) -> tuple[Ints, list[str]]:
    """Code a column of text by its labels; other columns, declared categories too, have none."""
    if types.infer_dtype(values, skipna=True) in ("string", "mixed", "mixed-integer"):
        with suppress(TypeError):
            codes, cells = pd.factorize(values)
            return codes, [as_text(plain(cell)).strip() for cell in cells]
    return np.full(len(values), -1), []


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
