"""Completed tables, stacked as R's mice, SPSS and Stata import them."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.columns import is_identifier, is_time, observed_levels, without_arrow
from itecausal.data.files.atomic import FilePath, as_path, atomic_file
from itecausal.data.files.writers import write_csv
from itecausal.data.limits import MAX_LEVELS
from itecausal.data.validation import listing, suggestion
from itecausal.errors import ColumnError, FileError, MissingExtraError, SettingError, warn


@dataclass(frozen=True)
class _Layout:
    """What a program calls the imputation's and the row's number, and the files that it reads."""

    imputation: str
    row: str | None
    suffixes: tuple[str, ...]


_LAYOUTS = {
    "mice": _Layout(".imp", ".id", (".csv",)),
    "spss": _Layout("Imputation_", None, (".csv", ".sav")),
    "stata": _Layout("imputation", "row", (".csv", ".dta")),
}
_LONGEST_NAME = 32
_NUMBERS = ("integer", "floating", "mixed-integer-float", "empty")


def check_layout(path: FilePath, layout: str) -> None:
    """Refuse an unknown layout, or a kind of file in which it is not written."""
    if not isinstance(layout, str) or layout not in _LAYOUTS:
        raise SettingError(f"layout={layout!r} is not known. {suggestion(layout, _LAYOUTS)}")
    suffixes = _LAYOUTS[layout].suffixes
    if as_path(path).suffix.lower() not in suffixes:
        raise FileError(
            f"The layout {layout!r} is written as {' or '.join(suffixes)}, and not as "
            f"'{as_path(path).name}'. Change the ending of the file's name."
        )


def export_tables(
    original: pd.DataFrame, completed: Iterable[pd.DataFrame], path: FilePath, layout: str
) -> None:
    """Write the incomplete table as imputation 0, and the completed ones under it."""
    check_layout(path, layout)
    suffix = as_path(path).suffix.lower()
    names = _names(original, layout, suffix)
    stacked = _numbered(chain([original], completed), names, layout)
    if suffix != ".csv":
        _write_labelled(pd.concat(stacked, ignore_index=True), path, suffix)
    elif layout == "mice":
        _warn_of_na_labels(original)
        # R reads an empty text cell as a category, and would then ignore its imputations.
        write_csv(stacked, path, missing="NA", byte_order_mark=False)
    else:
        write_csv(stacked, path)


def _identifiers(index: pd.Index, layout: str) -> dict[str, Any]:
    """Return the columns that hold a table's index, unless that only counts the rows."""
    counts = index.name is None and index.dtype.kind in "iu"
    numbered = counts and index.is_unique and _LAYOUTS[layout].row is not None
    if numbered or (counts and index.equals(pd.RangeIndex(len(index)))):
        return {}
    unnamed = ["index"] if index.nlevels == 1 else [f"level_{k}" for k in range(index.nlevels)]
    return {
        str(fallback if name is None else name): index.get_level_values(level).array
        for level, (name, fallback) in enumerate(zip(index.names, unnamed, strict=True))
    }


def _row_numbers(index: pd.Index) -> Any:
    own = index.name is None and index.dtype.kind in "iu" and index.is_unique
    if own and not index.equals(pd.RangeIndex(len(index))):
        return index.to_numpy()
    return np.arange(1, len(index) + 1)


def _names(table: pd.DataFrame, layout: str, suffix: str) -> list[str]:
    """Name the index and the columns as the program allows, and warn of any change."""
    own = _LAYOUTS[layout]
    columns = [
        "_".join(str(part) for part in label if part != "") if type(label) is tuple else str(label)
        for label in table.columns
    ]
    if layout != "stata" and own.imputation in columns:
        raise ColumnError(
            f"The table already has a column {own.imputation!r}, so it seems to hold stacked "
            "imputations. Impute the original table, or rename the column."
        )
    index = [f"{n}_id" if n in columns else n for n in _identifiers(table.index, layout)]
    given = [*index, *columns]
    taken, names = {own.imputation.lower(), (own.row or own.imputation).lower()}, []
    for name in given:
        if suffix != ".csv":
            name = re.sub(r"\W+", "_", name)
            name = name if len(name) < _LONGEST_NAME else name[: _LONGEST_NAME - 4]
            name = name if name[:1].isalpha() else f"v{name}"
        elif layout == "stata":
            name = name.replace(".", "_")
        stem, copy = name, 1
        # Only R tells names apart by their case.
        while (name if layout == "mice" else name.lower()) in taken:
            name = f"{stem}_{(copy := copy + 1)}"
        taken.add(name if layout == "mice" else name.lower())
        names.append(name)
    if changed := [f"{old} as {new}" for old, new in zip(given, names, strict=True) if old != new]:
        warn(f"The layout {layout!r} cannot take some names, so it has {listing(changed)}.")
    return names


def _numbered(
    tables: Iterable[pd.DataFrame], names: list[str], layout: str
) -> Iterator[pd.DataFrame]:
    own = _LAYOUTS[layout]
    for number, table in enumerate(tables):
        columns = {own.imputation: np.full(len(table), number)}
        if own.row:
            columns[own.row] = _row_numbers(table.index)
        values = [_portable(column, layout) for _, column in table.items()]
        identifiers = _identifiers(table.index, layout).values()
        yield pd.DataFrame(columns | dict(zip(names, [*identifiers, *values], strict=True)))


def _portable(column: pd.Series, layout: str) -> Any:
    """Write truth values as the program reads them, and decimals as numbers."""
    column = without_arrow(column)
    kind = types.infer_dtype(column.dropna())
    if kind == "boolean":
        truth = column.astype("boolean")
        return truth.astype("string").str.upper().array if layout == "mice" else _floats(truth)
    return _floats(column) if kind == "decimal" else column.array


def _floats(column: pd.Series) -> Any:
    return column.to_numpy(dtype=float, na_value=np.nan)


def _is_free_text(column: pd.Series) -> bool:
    levels = column.dropna().astype(str).nunique()
    return levels > MAX_LEVELS or is_identifier(levels, column.count())


def _text(column: pd.Series) -> pd.Series:
    return column.astype(str).astype(object).where(column.notna(), "")


def _warn_of_na_labels(table: pd.DataFrame) -> None:
    text = (item for item in table.items() if not types.is_numeric_dtype(item[1]))
    if found := [label for label, column in text if (column.astype(object) == "NA").any()]:
        warn(
            f"Column {listing(found)} has the label 'NA', which R will read as missing. Rename "
            "that category before you impute."
        )


def _write_labelled(table: pd.DataFrame, path: FilePath, suffix: str) -> None:
    """Write categories as labelled numbers, since Stata cannot register text as imputed."""
    labels = {}
    for name, column in table.items():
        if is_time(column):
            table[name] = column if types.is_datetime64_dtype(column) else _text(column)
        elif types.is_numeric_dtype(column) or types.infer_dtype(column.dropna()) in _NUMBERS:
            plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "if"
            table[name] = column if plain else _floats(column)
        elif column.dtype != "category" and _is_free_text(column[table.iloc[:, 0] == 0]):
            table[name] = _text(column)
        else:
            levels = column.cat.categories if column.dtype == "category" else None
            levels = pd.Index(observed_levels(column) if levels is None else levels)
            codes = levels.get_indexer(column.astype(object))
            table[name] = np.where(codes < 0, np.nan, codes + 1)
            labels[name] = {code: str(level) for code, level in enumerate(levels, 1)}
    with atomic_file(path) as stream:
        if suffix == ".dta":
            table.to_stata(stream, write_index=False, version=118, value_labels=labels)
        else:
            stream.write(_sav_bytes(table, labels, Path(stream.name).parent))


def _sav_bytes(table: pd.DataFrame, labels: dict[Any, Any], folder: Path) -> bytes:
    try:
        import pyreadstat
    except ImportError as error:
        raise MissingExtraError(
            'Writing SPSS files needs pyreadstat. Install it with: pip install "itecausal[files]"'
        ) from error
    # pyreadstat writes only to a path. Patient data stay in the folder that the user chose.
    with tempfile.TemporaryDirectory(".part", ".itecausal-", folder) as scratch:
        draft = Path(scratch, "tables.sav")
        try:
            pyreadstat.write_sav(table, str(draft), variable_value_labels=labels)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise FileError(f"SPSS cannot hold this table: {error}. Write a .csv file.") from error
        return draft.read_bytes()
