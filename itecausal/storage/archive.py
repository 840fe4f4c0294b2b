"""The container of a model file: a zip of a header, a JSON tree and the bytes of its arrays."""

import hashlib
import json
import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from itecausal import __version__
from itecausal.data.files.atomic import FilePath, atomic_file
from itecausal.data.limits import MAX_MODEL_BYTES, MAX_MODEL_JSON_BYTES, check_limit
from itecausal.errors import ModelFileError
from itecausal.storage import migrations
from itecausal.storage.codec import ARRAY_KINDS

FORMAT = "itecausal-model"

_HEADER, _TREE, _ARRAYS = "header.json", "model.json", "arrays.bin"
_HEADER_BYTES = 2**16
_PIECE = 2**24
_BEST_DEFLATION = 1_040
_SMALLER = "Fit to fewer patients, or with fewer imputations."


def write_archive(path: FilePath, tree: Any, arrays: Sequence[np.ndarray]) -> None:
    """Write the file whole or not at all. The same model always gives the same bytes."""
    # Keeping each array's order in memory keeps the rounding of every later sum.
    orders = [np.argsort(-np.abs(array.strides), kind="stable").tolist() for array in arrays]
    layout = [[a.dtype.str, a.shape, order] for a, order in zip(arrays, orders, strict=True)]
    text = json.dumps({"arrays": layout, "tree": tree}, allow_nan=False, separators=(",", ":"))
    _check_sizes(len(text), sum(array.nbytes for array in arrays))
    digest = hashlib.sha256(text.encode())
    with (
        atomic_file(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_TREE, "w") as member:
            member.write(text.encode())
        with archive.open(_ARRAYS, "w", force_zip64=True) as member:
            for array, order in zip(arrays, orders, strict=True):
                for piece in _pieces(np.ascontiguousarray(array.transpose(order))):
                    digest.update(piece)
                    member.write(piece)
        header = {"format": FORMAT, "version": migrations.VERSION, "written_by": __version__}
        with archive.open(_HEADER, "w") as member:
            member.write(json.dumps({**header, "sha256": digest.hexdigest()}, indent=2).encode())


def read_archive(path: Path) -> tuple[Any, list[np.ndarray], int]:
    """Return the tree, the arrays and the format's version, once sizes and checksum are right."""
    with open(path, "rb") as stream:
        if stream.read(2) != b"PK":
            raise _foreign(path)
        with zipfile.ZipFile(stream) as archive:
            header = _read_header(archive, path)
            parts = archive.getinfo(_TREE), archive.getinfo(_ARRAYS)
            _check_sizes(*(part.file_size for part in parts))
            if sum(part.file_size for part in parts) > _BEST_DEFLATION * path.stat().st_size:
                raise ValueError("it claims to hold more than it can")
            text = _read_member(archive, _TREE)
            content, digest = json.loads(text), hashlib.sha256(text)
            arrays = _read_arrays(archive, content["arrays"], digest)
    if digest.hexdigest() != header["sha256"]:
        raise ValueError("its checksum is wrong")
    return content["tree"], arrays, header["version"]


def _read_header(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if _HEADER not in archive.namelist() or archive.getinfo(_HEADER).file_size > _HEADER_BYTES:
        raise _foreign(path)
    header = json.loads(_read_member(archive, _HEADER))
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _foreign(path)
    if header["version"] > migrations.VERSION:
        raise ModelFileError(
            f"'{path}' has format version {header['version']}, from a newer itecausal "
            f"({header.get('written_by')}). This one, {__version__}, reads up to version "
            f"{migrations.VERSION}: upgrade it."
        )
    if type(header["version"]) is not int or header["version"] < 1:
        raise ValueError("its format version is unknown")
    return header


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    # Asking for the declared size keeps zipfile from unpacking more than that.
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _read_arrays(archive: zipfile.ZipFile, layout: list[Any], digest: Any) -> list[np.ndarray]:
    left, arrays = archive.getinfo(_ARRAYS).file_size, []
    with archive.open(_ARRAYS) as member:
        for name, shape, order in layout:
            dtype = np.dtype(str(name))
            left -= math.prod(map(int, shape)) * dtype.itemsize
            if dtype.kind not in ARRAY_KINDS or left < 0 or min(shape, default=0) < 0:
                raise ValueError("its arrays are not as it describes them")
            array = np.empty([shape[axis] for axis in order], dtype)
            for piece in _pieces(array):
                piece[:] = member.read(len(piece))
                digest.update(piece)
            arrays.append(array.transpose(np.argsort(order).tolist()))
    return arrays


def _pieces(array: np.ndarray) -> list[memoryview]:
    data = array.reshape(-1).view(np.uint8).data
    return [data[start : start + _PIECE] for start in range(0, len(data), _PIECE)]


def _check_sizes(tree: int, arrays: int) -> None:
    check_limit(tree, MAX_MODEL_JSON_BYTES, "bytes of JSON in a model", _SMALLER)
    check_limit(arrays, MAX_MODEL_BYTES, "bytes of arrays in a model", _SMALLER)


def _foreign(path: Path) -> ModelFileError:
    return ModelFileError(
        f"'{path}' is not an itecausal model file. Give the model.itc that `itecausal analyze` "
        "or SPC.save wrote."
    )
