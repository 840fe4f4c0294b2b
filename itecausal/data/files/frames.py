"""From a raw table to a DataFrame with one row for each patient."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.layout import SAMPLE_ROWS, is_unnamed
from itecausal.data.files.options import (
    ROW_NAMES,
    RawTable,
    ReadOptions,
    Wanted,
)
from itecausal.data.files.summary_rows import (
    LAST_ROWS,
    check_last_rows,
    first_subtotal,
    names_statistic,
    table_rows,
)
from itecausal.data.files.values.cells import ColumnReader
from itecausal.data.labels import names_patients
from itecausal.data.validation import plain
from itecausal.errors import (
    DataError,
    FileError,
    warn,
)

_IMPUTATION_NUMBERS = {"imputation", "imp", "Imputation_", "_mi_m"}


def check_typed_end(table: RawTable) -> None:
    """Refuse closing summaries in a format that is not read row by row."""
    words = (cell for j in table.character for cell in table.cells[j].iloc[-LAST_ROWS:].tolist())
    if len(table.wanted) > 1 and any(names_statistic([str(cell).strip()]) for cell in words):
        cells = table.cells.sort_index(axis=1)
        last, first = table_rows(cells[-LAST_ROWS:]), table_rows(cells[:SAMPLE_ROWS])
        check_last_rows(last, first, lambda back: table.where(len(cells) - back))


def interpret(table: RawTable, options: ReadOptions) -> pd.DataFrame:
    """Read each wanted column, and make the identifier or the row names the index."""
    index: pd.Index = pd.RangeIndex(table.start, table.start + len(table.cells))
    if table.selected is not None:
        index = pd.Index(table.selected)
    # Imputations are stacked on purpose, and whatever analyses them refuses the stack.
    first = table.wanted[0].name.lstrip(".")
    stacked = options.id is None and options.columns is None and first in _IMPUTATION_NUMBERS
    columns: dict[str, pd.Series] = {}
    value_labels: dict[str, Mapping[Any, str]] = {}
    for wanted in table.wanted:
        values, name = ColumnReader(table, wanted, options.decimal).read(), wanted.name
        if wanted.role == "id" or (options.id is None and names_patients(name)):
            _check_identifier(values, wanted, table, options.repeats or stacked)
        if wanted.role == "id":
            index = pd.Index(values, name=name)
        elif options.columns is None and is_unnamed(name):
            if values.isna().all():
                continue
            if name != ROW_NAMES or not values.is_unique:
                warn(
                    f"Column {wanted.position + 1} has values but no name, so it is called "
                    f"{name!r}."
                )
                columns[name] = values
            elif options.id is None and not _counts_rows(values):
                index = pd.Index(values, name=name)
        elif wanted.role != "watched":
            columns[name] = values
            if wanted.position in table.value_labels:
                value_labels[name] = dict(table.value_labels[wanted.position])
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(index)), copy=False)
    frame.index = index
    if value_labels:
        frame.attrs["value_labels"] = value_labels
    return frame


def _counts_rows(values: pd.Series) -> bool:
    return values.dtype.kind == "i" and values[0] in (0, 1) and (np.diff(values) == 1).all()


def _check_identifier(values: pd.Series, wanted: Wanted, table: RawTable, repeats: bool) -> None:
    if wanted.role == "id" and values.hasnans:
        raise DataError(
            f"The identifier {wanted.name!r} is missing in {table.where(values.isna().argmax())}. "
            "Fill it in, or delete the row if it is not a patient."
        )
    if (row := first_subtotal(values)) is not None:
        raise FileError(
            f"The identifier {wanted.name!r} is {values[row]!r} in {table.where(row)}, which looks "
            "like a summary rather than a patient. Delete that row, and any others like it."
        )
    if repeats:
        return
    if values.dtype != "category" and not values.hasnans:
        cells = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
        if (cells[1:] > cells[:-1]).all() or values.is_unique:
            return
    repeated = values.duplicated() & values.notna()
    if repeated.any():
        second = int(repeated.argmax())
        first = int((values == values[second]).argmax())
        message = duplicate_message(
            wanted.name, plain(values[second]), table.where(first), table.where(second)
        )
        if wanted.role == "id":
            raise DataError(message)
        warn(message)


def duplicate_message(name: str, value: Any, first: str, second: str) -> str:
    """Say that an identifier stands in two rows."""
    return (
        f"The identifier {name!r} has the duplicate {value!r}, in {first} and {second}. Every row "
        "counts as one patient: remove repeats, or reshape repeated visits to one row."
    )
