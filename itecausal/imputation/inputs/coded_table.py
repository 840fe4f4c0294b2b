"""Between a user's DataFrame and the coded table: which columns take part, and how."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.columns import Column, describe_column, is_identifier, is_time, without_arrow
from itecausal.data.labels import looks_like_identifier, names_identifier
from itecausal.data.limits import MAX_LEVELS
from itecausal.data.number_text import is_code, is_near_number, is_number
from itecausal.data.screening.rows import refuse_stacked_imputations, refuse_summary_rows
from itecausal.data.screening.values import column_notes
from itecausal.data.validation import listing, plain
from itecausal.errors import ColumnError, warn
from itecausal.numerics.arrays import Floats

_FEWEST_IDENTIFIERS = 5
_SAMPLED_CELLS = 1_000


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a DataFrame that take part, coded.

    Attributes
    ----------
    positions
        Where each of `columns` stands in the DataFrame.
    passed
        By label, why a column that the user did not exclude takes no part.
    """

    columns: tuple[Column, ...]
    positions: tuple[int, ...]
    values: Floats
    passed: dict[Hashable, str]


def code_table(
    data: pd.DataFrame,
    left_out: Collection[Hashable],
    categorical: Collection[Hashable],
    named: Collection[Hashable],
) -> Table:
    """Code every column but those `left_out`, dates, and identifiers that are not `named`."""
    if not data.columns.is_unique:
        twice = plain(data.columns[data.columns.duplicated()][0])
        raise ColumnError(f"Several columns are called {twice!r}. Rename all but one.")
    refuse_stacked_imputations(data)
    refuse_summary_rows(data)
    columns, positions, passed = [], [], {}
    for in_data, (label, series) in enumerate(data.items()):
        label = plain(label)
        if label in left_out:
            continue
        series, declared = without_arrow(series), label in categorical
        if not declared and label not in named and (reason := _reason_to_pass(series, label)):
            passed[label] = reason
            _warn_of_lost_numbers(series, label)
            continue
        if not series.notna().any():
            columns.append(Column(label, "numeric"))
        else:
            columns.append(describe_column(series, label, declared))
        for note in [] if declared else column_notes(series, label):
            warn(note)
        positions.append(in_data)
    values = np.empty((len(data), len(columns)), order="F")
    for position, (column, in_data) in enumerate(zip(columns, positions, strict=True)):
        series = data.iloc[:, in_data]
        values[:, position] = column.encode(series) if series.notna().any() else np.nan
    return Table(tuple(columns), tuple(positions), values, passed)


def _reason_to_pass(series: pd.Series, label: Hashable) -> str:
    if isinstance(series.dtype, pd.CategoricalDtype):
        lone = len(series) >= _FEWEST_IDENTIFIERS and is_identifier(
            series.nunique(), series.count()
        )
        return "identifies rows" if lone and not series.cat.ordered else ""
    if looks_like_identifier(label, series):
        return "identifies rows"
    if types.is_numeric_dtype(series):
        return ""
    if is_time(series):
        return "holds dates or durations"
    kind = types.infer_dtype(series.dropna())
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        return ""
    try:
        levels = series.nunique()
    except TypeError:
        return "holds lists or other containers"
    if levels > MAX_LEVELS or is_identifier(levels, series.count()) or _all_different(series):
        return "holds identifiers or free text"
    return ""


def _warn_of_lost_numbers(series: pd.Series, label: Hashable) -> None:
    """Warn of a column that passes through although most of its cells hold a measurement."""
    if names_identifier(str(label)) or is_time(series):
        return
    cells = [str(cell).strip() for cell in series.dropna().iloc[:_SAMPLED_CELLS]]
    measured = [(is_number(c) or is_near_number(c)) and not is_code(c) for c in cells]
    if sum(measured) > len(cells) / 2:
        shown = sorted(dict.fromkeys(cells), key=is_number)[:3]
        warn(
            f"Column {label!r} holds numbers as text or categories ({listing(shown)}), so it "
            "predicts nothing, which can bias the imputations. Convert it to numbers, or name it "
            "in exclude=."
        )


def _all_different(series: pd.Series) -> bool:
    return bool(series.count() >= _FEWEST_IDENTIFIERS and series.dropna().is_unique)


def whole_limits(dtype: Any) -> tuple[float, float] | None:
    """Return the range of an integer type, or None for any other."""
    if not types.is_integer_dtype(dtype):
        return None
    info = np.iinfo(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))
    # The largest 64-bit integers round up as floats, and would then not convert back.
    return float(info.min), float(min(info.max, 2**63 - 1024))


class Decoder:
    """Turns complete coded rows into a DataFrame."""

    def __init__(self, columns: Collection[Column]) -> None:
        self._labels = pd.Index([column.label for column in columns], tupleize_cols=False)
        self._categories = {j: c for j, c in enumerate(columns) if c.kind != "numeric"}

    def __call__(self, values: Floats) -> pd.DataFrame:
        """Return a frame that shares no memory with `values`."""
        frame = pd.DataFrame(np.array(values, order="F"), columns=self._labels, copy=False)
        for position, column in self._categories.items():
            frame.isetitem(position, column.decode(values[:, position]))
        return frame
