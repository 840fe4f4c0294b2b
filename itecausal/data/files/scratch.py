"""The hidden folders in which outputs are drafted, and the removal of those that a kill left."""

import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# Marks an earlier result that was moved aside to make way for a new one.
EARLIER = "old-"

_NAME = re.compile(r"\.itecausal-\w+\.part")
_LOCK = "lock"
_SECONDS_TO_LOCK = 60


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder in `parent`, which no other run removes while this one lives."""
    _remove_abandoned(parent)
    scratch = parent / f".itecausal-{secrets.token_hex(6)}.part"
    try:
        scratch.mkdir()
        with open(scratch / _LOCK, "xb") as lock:
            # Some network drives have no locks. There, nothing counts as abandoned.
            with suppress(OSError):
                _take(lock)
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _take(lock: BinaryIO) -> None:
    """Lock a file until it is closed or the process dies, or raise OSError."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned(parent: Path) -> None:
    for path in parent.glob(".itecausal-*.part"):
        if _NAME.fullmatch(path.name) and not path.is_symlink():
            with suppress(OSError):
                _remove_unless_in_use(path)


def _remove_unless_in_use(scratch: Path) -> None:
    if scratch.is_file():
        scratch.unlink()
        return
    names = set(os.listdir(scratch))
    # A run that has only just made its folder has not locked it yet, nor put data in it.
    if names <= {_LOCK} and time.time() - scratch.stat().st_mtime < _SECONDS_TO_LOCK:
        return
    if _LOCK in names:
        with open(scratch / _LOCK, "r+b") as lock:
            _take(lock)
    for name in names:
        target = scratch.parent / name.removeprefix(EARLIER)
        if name.startswith(EARLIER) and not os.path.lexists(target):
            os.replace(scratch / name, target)
    shutil.rmtree(scratch)
