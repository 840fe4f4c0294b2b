"""CDISC Dataset-JSON: versions 1.0 and 1.1, as one object or as a row on each line."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.layout import column_names
from itecausal.data.files.options import RawTable, ReadOptions, check_size, choose_columns
from itecausal.data.files.typed.tables import typed_table
from itecausal.data.limits import MAX_WORKBOOK_BYTES, check_limit
from itecausal.data.number_text import read_number
from itecausal.errors import DataError, FileError

_NUMBERS = {"integer", "float", "double", "decimal"}
_TIMES = {"date", "datetime", "time"}
_RECORD_NUMBER = "ITEMGROUPDATASEQ"


def read_dataset_json(path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Yield the data set whole, with each column as the type that it declares."""
    about, rows = _parse(path, options.encoding)
    columns = about["columns"]
    if read_number(about.get("records")) not in (None, len(rows)):
        raise FileError(
            f"'{path}' declares {about['records']} records but holds {len(rows):,}, so it is cut "
            "short or was edited. Export it again."
        )
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != len(columns):
            raise FileError(
                f"Row {number} of '{path}' does not have a value for each of the {len(columns)} "
                "columns. Export it again."
            )
    skip = int(columns[0]["name"] == _RECORD_NUMBER)
    columns = columns[skip:]
    wanted = choose_columns(column_names([c["name"] for c in columns]), options, f"'{path}'")
    check_size(len(rows), len(wanted))
    kinds = [str(column.get("dataType", column.get("type"))).lower() for column in columns]
    values = {}
    for column in wanted:
        cells = [row[column.position + skip] for row in rows]
        numeric = kinds[column.position] in _NUMBERS
        values[column.position] = _numbers(cells, column.name) if numeric else _objects(cells)
    table = typed_table(values, wanted)
    yield replace(table, character=frozenset(j for j in table.character if kinds[j] not in _TIMES))


def _parse(path: Path, encoding: str | None) -> tuple[Mapping[str, Any], list[Any]]:
    check_limit(path.stat().st_size, MAX_WORKBOOK_BYTES, "bytes of JSON", "Save it as Parquet.")
    data = path.read_bytes()
    if path.suffix.lower() == ".dsjc":
        # The window size 47 accepts zlib and gzip alike.
        data = zlib.decompressobj(47).decompress(data, MAX_WORKBOOK_BYTES + 1)
        check_limit(len(data), MAX_WORKBOOK_BYTES, "bytes of JSON", "Save it as Parquet.")
    try:
        text = data.decode(encoding or json.detect_encoding(data)).removeprefix("\ufeff").lstrip()
    except (UnicodeError, LookupError) as error:
        raise FileError(
            f"'{path}' is not valid {encoding or 'UTF-8'}. Name its encoding with encoding= "
            "(--encoding)."
        ) from error
    about, end = json.JSONDecoder().raw_decode(text)
    about = about if isinstance(about, dict) else {}
    groups = (about.get("clinicalData") or about.get("referenceData") or {}).get("itemGroupData")
    if groups:
        if len(groups) > 1:
            raise FileError(f"'{path}' holds {len(groups)} data sets. Export each to its own file.")
        (group,) = groups.values()
        about = {**group, "columns": group["items"], "rows": group.get("itemData", [])}
    columns = about.get("columns")
    if not columns or not all(
        isinstance(column, dict) and column.get("name") for column in columns
    ):
        raise FileError(
            f"'{path}' is JSON, but not CDISC Dataset-JSON. Save the table as plain CSV or as a "
            "workbook."
        )
    lines = [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    return about, [*about.get("rows", []), *lines]


def _objects(cells: Sequence[Any]) -> pd.Series:
    return pd.Series(cells, dtype=object)


def _numbers(cells: Sequence[Any], name: str) -> pd.Series:
    """Read a numeric column; the standard writes decimals as text, with commas for thousands."""
    bare = [(c.replace(",", "").strip() or None) if isinstance(c, str) else c for c in cells]
    try:
        numbers = np.array(bare, dtype=float)
    except (ValueError, TypeError) as error:
        raise DataError(
            f"Column {name!r} is declared numeric, but is not ({error}). Export it again."
        ) from error
    grouped = [cell for cell in cells if isinstance(cell, str) and "," in cell]
    # A decimal comma breaks the standard, and is left to the rules for text.
    if (np.abs(numbers) >= 1e15).any() or any(read_number(cell) is None for cell in grouped):
        return _objects(cells)
    return pd.Series(numbers)
