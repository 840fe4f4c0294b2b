"""R's .rds and .rda files."""

import bz2
import gzip
import lzma
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.layout import column_names
from itecausal.data.files.options import (
    ROW_NAMES,
    RawTable,
    ReadOptions,
    check_size,
    choose_columns,
    has_columns,
)
from itecausal.data.files.typed.tables import require, typed_table
from itecausal.data.labels import find_level
from itecausal.data.limits import MAX_WORKBOOK_BYTES, check_limit
from itecausal.data.validation import listing
from itecausal.errors import FileError, SettingError, warn

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_START = re.compile(rb"RD[XA][23]\n|X\n\0\0\0[\2\3]|A\n[23]\n\d+\n\d+\n")
_SAVE_ALONE = "In R, save the one data frame, with plain columns, by saveRDS(data, 'data.rds')."
# pyreadr drops classes, so they are looked up in R's serialisation. There a character vector is
# its type (16) and its length, and each string is its flags (ending in 9), its length and its text.
_STRING = rb"\0[\0-\xff]{2}\x09\0\0\0"
_FACTOR_CLASS = re.compile(
    rb"\0\0\0\x10\0\0\0[\1-\4]((?:%b[\1-\x20][\w.]{1,32})*?)%b\x06factor" % (_STRING, _STRING)
)


def is_r_file(path: Path) -> bool:
    """Whether a file, compressed or not, starts as R's serialisation does."""
    try:
        with _open(path) as stream:
            return _START.match(stream.read(64)) is not None
    except (OSError, EOFError, lzma.LZMAError):
        return False


def read_r(path: Path, options: ReadOptions) -> Iterator[RawTable]:
    """Yield the data frame that was asked for, or that alone has the columns asked for."""
    frames = data_frames(path, options)
    frame = frames[_choose(frames, path, options)]
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names=ROW_NAMES, allow_duplicates=True)
    wanted = choose_columns(column_names(list(frame.columns)), options, f"'{path}'")
    check_size(len(frame), len(wanted))
    # R tells the label "NA" from a missing value.
    wanted = [replace(column, keep=column.keep | {"NA"}) for column in wanted]
    columns = {column.position: frame.iloc[:, column.position] for column in wanted}
    for position, values in columns.items():
        if values.dtype == np.float64:
            # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
            columns[position] = pd.Series(np.where(values.isna(), np.nan, values))
    yield typed_table(columns, wanted)


def data_frames(path: Path, options: ReadOptions) -> dict[str, pd.DataFrame]:
    """Return the file's data frames by name, with ordered factors marked as such."""
    pyreadr = require("pyreadr", "R")
    with _open(path) as stream:
        data = stream.read(MAX_WORKBOOK_BYTES + 1)
    check_limit(len(data), MAX_WORKBOOK_BYTES, "bytes of unpacked R data", "Save it as Parquet.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the file has no readable objects")
            objects = pyreadr.read_r(str(path), encoding=options.encoding)
            listed = pyreadr.list_objects(str(path))
    except (pyreadr.PyreadrError, pyreadr.LibrdataError, UnicodeError) as error:
        raise FileError(
            f"'{path}' cannot be read ({error}). It may be cut short, be saved as text, need "
            f"encoding= (--encoding), or hold a fitted model, or a list or matrix as a "
            f"column. {_SAVE_ALONE}"
        ) from error
    # Vectors and matrices come as frames too, but are listed without columns.
    names = [about["object_name"] for about in listed if about["columns"]]
    frames = {name or path.stem: objects[name] for name in names if name in objects}
    if not frames:
        raise FileError(f"'{path}' holds no data frame, unless inside a list. {_SAVE_ALONE}")
    for about in listed:
        if repeated := [name for name, count in Counter(about["columns"]).items() if count > 1]:
            # pyreadr keeps only the last of them.
            raise FileError(
                f"Several columns in '{path}' are called {listing(repeated)}. Rename them in R, "
                "with names(data) <- make.unique(names(data))."
            )
    _mark_ordered(list(objects.values()), data, path)
    if b"haven_labelled" in data:
        warn(
            f"'{path}' has columns with haven's value labels, which were read as their codes. "
            "Declare them categorical, or convert them in R with haven::as_factor."
        )
    return frames


def _open(path: Path) -> Any:
    with open(path, "rb") as stream:
        return _OPENERS.get(stream.read(2), open)(path, "rb")


def _mark_ordered(frames: list[pd.DataFrame], data: bytes, path: Path) -> None:
    if b"ordered" not in data:
        return
    ordered = [b"ordered" in others for others in _FACTOR_CLASS.findall(data)]
    factors = [(f, j) for f in frames for j, kind in enumerate(f.dtypes) if kind == "category"]
    if len(factors) == len(ordered):
        for (frame, position), is_ordered in zip(factors, ordered, strict=True):
            if is_ordered:
                frame.isetitem(position, frame.iloc[:, position].cat.as_ordered())
    elif any(ordered):
        warn(
            f"'{path}' has ordered factors, but which they are cannot be told, so all were read "
            f"as unordered. {_SAVE_ALONE}"
        )


def _choose(frames: dict[str, pd.DataFrame], path: Path, options: ReadOptions) -> str:
    if options.sheet is not None:
        name = find_level(str(options.sheet), frames)
        if name is None:
            raise SettingError(
                f"'{path}' has no data frame {options.sheet!r}. Choose from {listing(frames, 30)}."
            )
        return str(name)
    fitting = [name for name, frame in frames.items() if has_columns(list(frame), options)]
    fitting = fitting or list(frames)
    if len(fitting) > 1:
        sizes = ", ".join(f"{name!r} ({len(frames[name]):,} rows)" for name in fitting)
        raise FileError(
            f"Several data frames in '{path}' could hold the data: {sizes}. Choose one with "
            "sheet= (--sheet)."
        )
    if others := [name for name in frames if name != fitting[0]]:
        warn(f"The data frame {fitting[0]!r} in '{path}' was read, and not {listing(others)}.")
    return fitting[0]
