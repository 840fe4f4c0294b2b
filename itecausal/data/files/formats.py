"""Telling a file's format from its first bytes, or failing that from its ending."""

import re
from pathlib import Path

from itecausal.data.files.typed.r_data import is_r_file
from itecausal.data.validation import suggestion
from itecausal.errors import FileError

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
    ".rds": "R",
    ".rda": "R",
    ".rdata": "R",
}
_FOREIGN = {
    "compressed": (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"),
    "a web page or XML": (b"<!doc", b"<!DOC", b"<html", b"<HTML", b"<?xml", b"<table"),
    "JSON, but not CDISC Dataset-JSON": (b"[{", b"[\n", b"[\r"),
    "a PDF": (b"%PDF",),
    "a Git LFS pointer, not the data": (b"version https://git-lfs",),
}
_JSON_OBJECT = re.compile(rb'\s*\{\s*(?:"|\Z)')


def _ascii(head: bytes) -> bytes:
    """Drop byte-order marks, and the zeros of UTF-16."""
    return head.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")


def find_format(path: Path) -> str:
    """Name the format of a file, which is "text" if it is no other."""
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
    if is_r_file(path):
        return "R"
    if _JSON_OBJECT.match(_ascii(head)) or path.suffix.lower() == ".dsjc":
        return "Dataset-JSON"
    for kind, signatures in _FOREIGN.items():
        if head.startswith(signatures):
            raise FileError(f"'{path}' is {kind}. Save the table as plain CSV or as a workbook.")
    return _ENDINGS.get(path.suffix.lower(), "text")
