"""One way in for every file format."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from itecausal.data.files.atomic import FilePath, as_path
from itecausal.data.files.formats import find_format
from itecausal.data.files.frames import check_typed_end, interpret
from itecausal.data.files.frames import duplicate_message as duplicate_message
from itecausal.data.files.options import (
    RawTable,
    ReadOptions,
    missing_codes,
    numbered_repeats,
)
from itecausal.data.files.text.delimited import read_delimited
from itecausal.data.files.text.dialect import find_dialect
from itecausal.data.files.typed.dataset_json import read_dataset_json
from itecausal.data.files.typed.parquet import read_parquet
from itecausal.data.files.typed.r_data import r_names, read_r
from itecausal.data.files.typed.statistical import read_statistical
from itecausal.data.files.values.cells import ColumnReader
from itecausal.data.validation import as_labels, check_count
from itecausal.errors import (
    DataError,
    FileError,
    ItecausalError,
    ItecausalWarning,
    SettingError,
)


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    columns: Iterable[str] | None = None,
    id: str | None = None,
    na: Any = None,
    categorical: Iterable[str] | None = None,
    text: Iterable[str] | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    header_rows: int | None = None,
    keep: Any = None,
    numeric: Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a table with one row per patient, however it was saved.

    Delimited text, Excel, OpenDocument, Parquet, SPSS, Stata, SAS, R and CDISC Dataset-JSON files
    are read by the same rules. What can be read in two ways is an error that names the cell;
    whatever was assumed or skipped is an `ItecausalWarning`.

    Parameters
    ----------
    path : str or path
        The file. Its contents, not its ending, decide the format.
    sheet : str or int, optional
        A workbook's sheet, by name or counting from 1, or the name of a data frame in an ``.rda``
        file. Needed if several could hold the data.
    columns : list of str, optional
        Read and check only these. Names match whatever their case, and the result has them as
        spelled here. A ``*`` stands for any characters.
    id : str, optional
        The patient identifier. It is kept as text, must be unique, and becomes the index.
    na : str, number, list or dict, optional
        Codes that mean missing, or a dict from columns to their codes. Blank cells, ``NA``,
        ``N/A``, ``NaN``, ``.`` and ``#N/A`` do without being named; ``None`` does not.
    categorical : list of str, optional
        Columns to read as categories, even if they hold numbers or a mix of numbers and text.
    text : list of str, optional
        Columns to keep as text, with labels that differ only in case kept apart.
    decimal : {".", ","}, optional
        The decimal mark. Needed only for numbers such as ``1,234`` that nothing else explains.
    separator : str, optional
        The character between the cells of a text file; a space stands for any run of spaces.
    encoding : str, optional
        Such as ``"cp1250"``, for a file that is neither UTF-8 nor UTF-16.
    header : int, optional
        The line or sheet row that has the column names, counting from 1.
    header_rows : int, optional
        How many rows the header takes. The first names the columns, and the others, such as
        descriptions and units, are skipped.
    keep : str, list or dict, optional
        Labels that do not mean missing, such as ``"NA"`` for North America, or a dict from
        columns to their labels.
    numeric : list of str, optional
        Columns to read as numbers, even if the file gives them value labels or stores them as text.

    Returns
    -------
    pandas.DataFrame
        Numbers, booleans, dates and text. A column with value labels is categorical, and
        ``attrs["value_labels"]`` maps its codes to them.

    Raises
    ------
    FileError, DataError, ColumnError, LimitError, MissingExtraError
        Each names the cause and the remedy.
    """
    options = ReadOptions(
        sheet=sheet,
        columns=None if columns is None else _names(columns),
        id=None if id is None else str(id),
        na=missing_codes(na),
        categorical=_names(categorical),
        text=_names(text),
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        header=header,
        header_rows=header_rows,
        keep=missing_codes(keep),
        numeric=_names(numeric),
    )
    return read_whole(path, options)


def read_whole(path: FilePath, options: ReadOptions) -> pd.DataFrame:
    """Read a file as one table."""
    (frame,) = read_chunks(path, options, rows=None)
    return frame


def read_chunks(path: FilePath, options: ReadOptions, rows: int | None) -> Iterator[pd.DataFrame]:
    """Yield tables of about `rows` rows from delimited text and Parquet, and others whole.

    Each is typed and checked on its own, so a caller declares the columns whose type matters.
    """
    file = as_path(path)
    _check_options(options)
    empty = True
    for table in _raw_tables(file, options, rows):
        if len(table.cells):
            empty = False
            if rows is None and table.lines is None:
                check_typed_end(table)
            if rows is None and options.rows is not None:
                cells = table.cells.iloc[options.rows].reset_index(drop=True)
                table = replace(table, cells=cells, selected=options.rows)
            yield interpret(table, options)
    if empty:
        raise FileError(f"'{file}' has column names but no rows. Export the data again.")


def read_cells(path: FilePath, options: ReadOptions) -> pd.DataFrame:
    """Return every column of the rows that `read_whole` would read, without judging any cell.

    Codes stay in place of their labels, which are in ``attrs["value_labels"]``. Columns of lists
    are left out.
    """
    file = as_path(path)
    _check_options(options)
    columns, labels = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ItecausalWarning)
        for table in _raw_tables(file, replace(options, uninterpreted=True), None):
            for wanted in table.wanted:
                with suppress(DataError):
                    reader = ColumnReader(table, wanted, options.decimal)
                    columns[wanted.name] = reader.uninterpreted()
                if wanted.position in table.value_labels:
                    labels[wanted.name] = dict(table.value_labels[wanted.position])
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs["value_labels"] = labels
    return frame


def read_names(path: FilePath, options: ReadOptions) -> list[str]:
    """Return the column names of a file, from every table in it that could be meant."""
    file = as_path(path)
    _check_options(options)
    with _failures_named(file, "text"):
        kind = find_format(file)
    # Reading the file will give these warnings.
    with _failures_named(file, kind), warnings.catch_warnings():
        warnings.simplefilter("ignore", ItecausalWarning)
        if kind == "text":
            headers = [find_dialect(file, options).names]
        elif kind == "Excel":
            from itecausal.data.files.workbook.sheets import workbook_names

            headers = workbook_names(file, options)
        elif kind == "R":
            headers = r_names(file, options)
        else:
            first = next(_raw_tables(file, ReadOptions(encoding=options.encoding), 1), None)
            headers = [[column.name for column in first.wanted]] if first else []
    return list(dict.fromkeys(name for header in headers for name in numbered_repeats(header)))


def _raw_tables(path: Path, options: ReadOptions, rows: int | None) -> Iterator[RawTable]:
    with _failures_named(path, "text"):
        kind = find_format(path)
    if options.sheet is not None and kind not in ("Excel", "R"):
        raise SettingError(f"sheet={options.sheet!r} was given, but '{path}' is no workbook.")
    if (options.header_rows or 1) > 1 and kind not in ("text", "Excel"):
        raise SettingError(
            f"header_rows= was given, but a {kind} file has no header. Leave it out."
        )
    with _failures_named(path, kind):
        if kind == "text":
            yield from read_delimited(path, options, rows)
        elif kind == "Parquet":
            yield from read_parquet(path, options, rows)
        elif kind == "Excel":
            from itecausal.data.files.workbook.sheets import read_workbook

            yield from read_workbook(path, options)
        elif kind == "R":
            yield from read_r(path, options)
        elif kind == "Dataset-JSON":
            yield from read_dataset_json(path, options)
        else:
            yield from read_statistical(kind, path, options)


@contextmanager
def _failures_named(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (ItecausalError, Warning, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    # Each library has its own errors, and Rust's are not Exceptions.
    except BaseException as error:
        if isinstance(error, OSError) and error.strerror:
            raise FileError(f"Cannot read '{path}': {error.strerror}.") from error
        raise FileError(
            f"'{path}' cannot be read as {kind}: it is damaged, cut short or something else "
            f"({str(error)[:200]}). Export it again."
        ) from error


def _names(names: Any) -> list[str]:
    return [str(name) for name in as_labels(names)]


def _check_options(options: ReadOptions) -> None:
    if options.decimal not in (None, ".", ","):
        raise SettingError(f"decimal={options.decimal!r} must be '.' or ','.")
    mark = options.separator
    if mark is not None and (
        not isinstance(mark, str) or len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'
    ):
        raise SettingError(f"separator={mark!r} must be one character, such as ';'.")
    if options.header is not None:
        check_count(options.header, "header")
    if options.header_rows is not None:
        check_count(options.header_rows, "header_rows")
    if options.columns is not None and not options.columns:
        raise SettingError("columns= is empty. Name at least one, or leave it out to read all.")
