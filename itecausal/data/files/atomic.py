"""Outputs that are written whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from itecausal.data.files.scratch import EARLIER, scratch_folder
from itecausal.errors import FileError

FilePath = str | os.PathLike[str]


def as_path(path: FilePath) -> Path:
    """Return `path` as a Path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise FileError(f"A file is named by its path, not by {repr(path)[:60]}.")
    return Path(os.path.expanduser(path))


@contextmanager
def atomic_file(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary stream that becomes the file `path` only if the block completes."""
    given = as_path(path)
    with _failures_named(given):
        target = _replaceable(given)
        with _folder(target.parent), scratch_folder(target.parent) as scratch:
            with open(scratch / "new", "x+b") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            _replace(scratch / "new", target)


@contextmanager
def atomic_files(folder: FilePath) -> Iterator[Path]:
    """Yield an empty folder whose files all move into `folder`, or none, when the block ends."""
    given = as_path(folder)
    with _failures_named(given), _folder(given), scratch_folder(given) as scratch:
        try:
            (scratch / "new").mkdir()
            yield scratch / "new"
            _move_together(scratch, given)
        except FileError as error:
            # Name the user's folder, and not the draft's.
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            raise


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, outputs that would replace an input or that cannot be written."""
    sources = [source for source in inputs if os.path.exists(source)]
    for output in outputs:
        with _failures_named(output):
            target = _replaceable(output)
            if target.exists() and any(target.samefile(source) for source in sources):
                raise FileError(
                    f"The output '{output}' would overwrite an input. Choose another --out."
                )
            parent = next((folder for folder in target.parents if folder.exists()), None)
            if parent is None:
                raise FileError(
                    f"Cannot write '{output}': the drive '{target.anchor}' does not exist. "
                    "Connect it, or choose another --out."
                )
            if not parent.is_dir() or not os.access(parent, os.W_OK):
                raise FileError(
                    f"Cannot write '{output}': '{parent}' is not a folder that you may write to. "
                    "Choose another --out."
                )


def _move_together(scratch: Path, folder: Path) -> None:
    """Swap in every new file; on any failure or interrupt, put the earlier ones back."""
    drafts = sorted((scratch / "new").iterdir())
    moves = [(draft, folder / draft.name, scratch / f"{EARLIER}{draft.name}") for draft in drafts]
    for _, target, _ in moves:
        _replaceable(target)
    try:
        for draft, target, earlier in moves:
            if target.exists():
                shutil.copymode(target, draft)
                os.replace(target, earlier)
            os.replace(draft, target)
    except BaseException:
        for draft, target, earlier in moves:
            if os.path.lexists(earlier):
                os.replace(earlier, target)
            elif not draft.exists():
                target.unlink()
        raise


def _replace(draft: Path, target: Path) -> None:
    # Results hold patient data, so a file that was made private stays private.
    if target.exists():
        shutil.copymode(target, draft)
    os.replace(draft, target)


def _replaceable(path: Path) -> Path:
    if path.exists() and not path.is_file():
        found = "a folder" if path.is_dir() else "not an ordinary file"
        raise FileError(f"Cannot write '{path}': it is {found}. Give the name of a file.")
    return Path(os.path.realpath(path))


@contextmanager
def _folder(folder: Path) -> Iterator[None]:
    """Make `folder`, and take away what was made if the block fails."""
    made = [part for part in (folder, *folder.parents) if not part.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for part in made:
            with suppress(OSError):
                part.rmdir()
        raise


@contextmanager
def _failures_named(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(
            f"Cannot write '{path}': {error.strerror or error}. Earlier results are as they were. "
            "Check the free space, and that no other program has the file open."
        ) from error
