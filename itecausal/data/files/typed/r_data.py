"""R's .rds and .rda files."""

import bz2
import gzip
import lzma
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from itecausal.data.files.layout import column_names
from itecausal.data.files.options import (
    ROW_NAMES,
    RawTable,
    ReadOptions,
    check_size,
    choose_columns,
    has_columns,
)
from itecausal.data.files.typed.r_objects import RObject
from itecausal.data.files.typed.tables import require, typed_table
from itecausal.data.labels import find_level
from itecausal.data.limits import MAX_ROWS, MAX_WORKBOOK_BYTES, check_limit
from itecausal.data.validation import listing
from itecausal.errors import FileError, ItecausalError, SettingError, warn

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_START = re.compile(rb"RD[XA][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d+\r?\n\d+\r?\n")
_SAVE_ALONE = "In R, save the one data frame by saveRDS(data, 'data.rds')."

# A column's name, its object, and which part of it if that is a matrix.
_Column = tuple[str, RObject, slice]


def is_r_file(path: Path) -> bool:
    """Whether a file, compressed or not, starts as R's serialisation does."""
    try:
        with _open(path) as stream:
            return _START.match(stream.read(64)) is not None
    except (OSError, EOFError, lzma.LZMAError):
        return False


def read_r(path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Yield the data frame that was asked for, or that alone has the columns asked for."""
    try:
        frames = _data_frames(path, options)
        columns = frames[_choose(frames, path, options)]
        wanted = choose_columns(_names(columns), options, f"'{path}'")
        chosen = {column.position: columns[column.position] for column in wanted}
        values = {
            j: found.column().iloc[part].reset_index(drop=True)
            for j, (_, found, part) in chosen.items()
        }
        labels = {j: found.value_labels() for j, (_, found, _) in chosen.items()}
    except UnicodeError as error:
        raise FileError(
            f"'{path}' has text in an encoding that it does not name. Give it with encoding= "
            "(--encoding), such as cp1252."
        ) from error
    if len(lengths := set(map(len, values.values()))) > 1:
        raise FileError(
            f"'{path}' has a column that is a list, such as POSIXlt dates. Leave it out with "
            "columns=, or convert it in R."
        )
    check_size(max(lengths), len(wanted))
    # R tells the label "NA" from a missing value.
    wanted = [replace(column, keep=column.keep | {"NA"}) for column in wanted]
    yield typed_table(values, wanted, value_labels={j: labels[j] for j in labels if labels[j]})


def r_names(path: Path, options: ReadOptions) -> list[list[str]]:
    """Return the column names of each data frame."""
    return [_names(columns) for columns in _data_frames(path, options).values()]


def _names(columns: list[_Column]) -> list[str]:
    return column_names([name for name, _, _ in columns])


def _open(path: Path) -> Any:
    with open(path, "rb") as stream:
        return _OPENERS.get(stream.read(2), open)(path, "rb")


def _data_frames(path: Path, options: ReadOptions) -> dict[str, list[_Column]]:
    """Return the columns of each data frame that stands alone or in a plain list."""
    parser = require("rdata.parser", "R")
    with _open(path) as stream:
        data = stream.read(MAX_WORKBOOK_BYTES + 1)
    check_limit(len(data), MAX_WORKBOOK_BYTES, "bytes of unpacked R data", "Save it as Parquet.")
    workspace = data.startswith(b"RD")
    try:
        parsed = parser.parse_data(
            data,
            extension=".rda" if workspace else ".rds",
            altrep_constructor_dict=_compact_forms(parser),
        )
    except ItecausalError:
        raise
    except (ValueError, KeyError, AssertionError, NotImplementedError, RecursionError) as error:
        raise FileError(
            f"'{path}' is cut short, or holds an object that cannot be read ({error!r:.100}). "
            f"{_SAVE_ALONE}"
        ) from error
    top = RObject(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")
    objects = dict(top.pairs()) if workspace else {"": top}
    for name, found in list(objects.items()):
        if found.type == "VEC" and not found.attribute("class"):
            for number, (key, member) in enumerate(found.members(), start=1):
                objects[f"{name}${key or number}".removeprefix("$")] = member
    frames = {
        name or path.stem: _columns(found)
        for name, found in objects.items()
        if found.type == "VEC" and "data.frame" in found.attribute("class") and found.node.value
    }
    if not frames:
        raise FileError(f"'{path}' holds no data frame. {_SAVE_ALONE}")
    return frames


def _compact_forms(parser: Any) -> dict[bytes, Any]:
    """Return how to expand the vectors that R stores as a recipe, such as 1:10."""
    forms = dict(parser.DEFAULT_ALTREP_MAP)

    def numerals(state: Any) -> Any:
        # The library's own expansion of as.character fails on NA, and writes 17 digits.
        numbers = RObject(state.value[0], "ascii").vector()
        char = replace(state.info, type=parser.RObjectType.CHAR, gp=0, attributes=False, tag=False)
        text = [None if np.isnan(number) else b"%.15g" % number for number in numbers]
        strings = [parser.RObject(char, value, None) for value in text]
        return replace(char, type=parser.RObjectType.STR), strings

    def sequence(expand: Any) -> Any:
        def checked(state: Any) -> Any:
            check_limit(int(state.value[0]), MAX_ROWS, "values in an R sequence", _SAVE_ALONE)
            return expand(state)

        return checked

    for name in (b"compact_intseq", b"compact_realseq"):
        forms[name] = sequence(forms[name])
    return forms | {b"deferred_string": numerals}


def _columns(frame: RObject, prefix: str = "") -> list[_Column]:
    columns: list[_Column] = []
    row_names = frame.attributes.get("row.names")
    if not prefix and row_names is not None and row_names.type == "STR":
        columns.append((ROW_NAMES, row_names, slice(None)))
    for name, found in frame.members():
        shape = [int(size) for size in found.attribute("dim")]
        if found.type == "VEC" and "data.frame" in found.attribute("class"):
            columns += _columns(found, f"{prefix}{name}.")
        elif len(shape) > 1 and (count := int(np.prod(shape[1:]))) > 1:
            # As write.csv does: a Surv column y becomes y.time and y.status.
            named = found.attributes.get("dimnames")
            parts = named.members()[1][1] if named and len(shape) == 2 else None
            keys = parts.vector() if parts and parts.type == "STR" else range(1, count + 1)
            for j, key in enumerate(keys):
                rows = slice(j * shape[0], (j + 1) * shape[0])
                columns.append((f"{prefix}{name}.{key}", found, rows))
        else:
            columns.append((prefix + name, found, slice(None)))
    return columns


def _choose(frames: dict[str, list[_Column]], path: Path, options: ReadOptions) -> str:
    if options.sheet is not None:
        name = find_level(str(options.sheet), frames)
        if name is None:
            raise SettingError(
                f"'{path}' has no data frame {options.sheet!r}. Choose from {listing(frames, 30)}."
            )
        return str(name)
    fitting = [name for name in frames if has_columns(_names(frames[name]), options)]
    fitting = fitting or list(frames)
    if len(fitting) > 1:
        raise FileError(
            f"Several data frames in '{path}' could hold the data: {listing(fitting, 30)}. Choose "
            "one with sheet= (--sheet)."
        )
    if others := [name for name in frames if name != fitting[0]]:
        warn(f"The data frame {fitting[0]!r} in '{path}' was read, and not {listing(others)}.")
    return fitting[0]
