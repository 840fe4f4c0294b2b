"""One way in for every file format."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.files.atomic import FilePath, as_path
from itecausal.data.files.layout import is_unnamed
from itecausal.data.files.options import ROW_NAMES, RawTable, ReadOptions, Wanted, missing_codes
from itecausal.data.files.text.delimited import read_delimited
from itecausal.data.files.typed_formats import read_parquet, read_statistical
from itecausal.data.files.values.cells import ColumnReader
from itecausal.data.labels import names_patients
from itecausal.data.validation import as_labels, check_count, plain, suggestion
from itecausal.errors import DataError, FileError, ItecausalError, SettingError, warn

_SIGNATURES = {
    "Excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "Parquet": (b"PAR1\x15",),
    "SPSS": (b"$FL2", b"$FL3"),
    "Stata": (b"<stata_dta>",),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIB",),
}
_ENDINGS = {
    ".parquet": "Parquet",
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".por": "SPSS portable",
    ".dta": "Stata",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
}
_FOREIGN = {
    "compressed, or an R data file": (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"RDX", b"RDA"),
    "a web page or XML": (b"<!doc", b"<!DOC", b"<html", b"<HTML", b"<?xml", b"<table"),
    "JSON": (b'{"', b"[{", b"{\n", b"[\n", b"{\r", b"[\r"),
    "a PDF": (b"%PDF",),
    "a Git LFS pointer, not the data": (b"version https://git-lfs",),
}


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
) -> pd.DataFrame:
    """Read a table with one row per patient, however it was saved.

    Delimited text, Excel, OpenDocument, Parquet, SPSS, Stata and SAS files are read by the same
    rules. What can be read in two ways is an error that names the cell; whatever was assumed or
    skipped is an `ItecausalWarning`.

    Parameters
    ----------
    path : str or path
        The file. Its contents, not its ending, decide the format.
    sheet : str or int, optional
        A workbook's sheet, by name or counting from 1. Needed if several could hold the data.
    columns : list of str, optional
        Read and check only these. Names match whatever their case, and the result has them as
        spelled here. A ``*`` stands for any characters.
    id : str, optional
        The patient identifier. It is kept as text, must be unique, and becomes the index.
    na : str, number, list or dict, optional
        Codes that mean missing, or a dict from columns to their codes. Blank cells, ``NA``,
        ``N/A``, ``NaN``, ``.`` and ``#N/A`` always do; ``None`` does not.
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
            yield _interpret(table, options)
    if empty:
        raise FileError(f"'{file}' has column names but no rows. Export the data again.")


def _raw_tables(path: Path, options: ReadOptions, rows: int | None) -> Iterator[RawTable]:
    kind = "text"
    try:
        kind = _format(path)
        if options.sheet is not None and kind != "Excel":
            raise SettingError(f"sheet={options.sheet!r} was given, but '{path}' is no workbook.")
        if kind == "text":
            yield from read_delimited(path, options, rows)
        elif kind == "Parquet":
            yield from read_parquet(path, options, rows)
        elif kind == "Excel":
            from itecausal.data.files.workbook import read_workbook

            yield from read_workbook(path, options)
        else:
            yield from read_statistical(kind, path, options)
    except (ItecausalError, Warning, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except (
        BaseException
    ) as error:  # Each library has its own errors, and Rust's are not Exceptions.
        if isinstance(error, OSError) and error.strerror:
            raise FileError(f"Cannot read '{path}': {error.strerror}.") from error
        raise FileError(
            f"'{path}' cannot be read as {kind}: it is damaged, cut short or something else "
            f"({str(error)[:200]}). Export it again."
        ) from error


def _format(path: Path) -> str:
    if not path.exists():
        beside = [other.name for other in path.parent.glob("*")]
        nearest = suggestion(path.name, beside)
        hint = nearest if nearest.startswith("Did") else "Check the name and the folder."
        raise FileError(f"There is no file '{path}'. {hint}")
    if not path.is_file():
        raise FileError(f"'{path}' is a folder or a pipe, not a file. Name the file with the data.")
    with open(path, "rb") as stream:
        head = stream.read(64)
    for kind, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return kind
    for kind, signatures in _FOREIGN.items():
        if head.startswith(signatures):
            raise FileError(f"'{path}' is {kind}. Save the table as plain CSV or as a workbook.")
    return _ENDINGS.get(path.suffix.lower(), "text")


def _interpret(table: RawTable, options: ReadOptions) -> pd.DataFrame:
    index: pd.Index = pd.RangeIndex(table.start, table.start + len(table.cells))
    columns: dict[str, pd.Series] = {}
    value_labels: dict[str, Mapping[Any, str]] = {}
    for wanted in table.wanted:
        values, name = ColumnReader(table, wanted, options.decimal).read(), wanted.name
        if wanted.role == "id" or (options.id is None and names_patients(name)):
            _check_identifier(values, wanted, table)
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


def _check_identifier(values: pd.Series, wanted: Wanted, table: RawTable) -> None:
    if wanted.role == "id" and values.hasnans:
        raise DataError(
            f"The identifier {wanted.name!r} is missing in {table.where(values.isna().argmax())}. "
            "Fill it in, or delete the row if it is not a patient."
        )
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
    if options.columns is not None and not options.columns:
        raise SettingError("columns= is empty. Name at least one, or leave it out to read all.")
