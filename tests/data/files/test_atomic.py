import errno
import os

import pytest

from itecausal.data.files.atomic import atomic_file, atomic_files, check_outputs
from itecausal.errors import FileError

FULL_DISK = OSError(errno.ENOSPC, "No space left on device")
FAILURES = [(KeyboardInterrupt(), KeyboardInterrupt), (FULL_DISK, FileError)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write_one(path, failure=None):
    with atomic_file(path) as stream:
        stream.write(b"new")
        if failure:
            raise failure


def write_three(folder, failure=None):
    with atomic_files(folder) as drafts:
        for name in "abc":
            (drafts / name).write_bytes(b"new")
        if failure:
            raise failure


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions")
def test_a_replaced_file_keeps_its_permissions(tmp_path):
    path = tmp_path / "a"
    for write in (lambda: write_one(path), lambda: write_three(tmp_path)):
        path.write_bytes(b"old")
        path.chmod(0o600)
        write()
        assert path.read_bytes() == b"new"
        assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("failure", "seen"), FAILURES)
def test_a_failure_leaves_everything_as_it_was(tmp_path, failure, seen):
    (tmp_path / "a").write_bytes(b"old")
    for write, path in [
        (write_one, tmp_path / "a"),
        (write_one, tmp_path / "deep" / "er" / "a"),
        (write_three, tmp_path),
        (write_three, tmp_path / "results"),
    ]:
        with pytest.raises(seen):
            write(path, failure)
        assert contents(tmp_path) == {"a": b"old"}


@pytest.mark.parametrize(("failure", "seen"), FAILURES)
@pytest.mark.parametrize("step", range(5))
def test_a_failure_while_files_move_puts_the_old_ones_back(
    tmp_path, monkeypatch, step, failure, seen
):
    for name in ("a", "c", "notes"):
        (tmp_path / name).write_bytes(b"old")
    before, replace, calls = contents(tmp_path), os.replace, iter(range(100))

    def failing(source, target):
        if next(calls) == step:
            raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(seen):
        write_three(tmp_path)
    assert contents(tmp_path) == before


def test_other_files_in_the_folder_stay(tmp_path):
    (tmp_path / "notes").write_bytes(b"mine")
    write_three(tmp_path)
    assert contents(tmp_path) == {"a": b"new", "b": b"new", "c": b"new", "notes": b"mine"}


def test_a_rerun_removes_what_a_killed_run_left_and_restores_earlier_results(tmp_path):
    left = tmp_path / ".itecausal-0123456789ab.part"
    (left / "new").mkdir(parents=True)
    for name, content in {"lock": b"", "new/ite.csv": b"patients", "old-report": b"old"}.items():
        (left / name).write_bytes(content)
    (tmp_path / ".itecausal-ba9876543210.part").write_bytes(b"patients")
    (tmp_path / "film.part").write_bytes(b"mine")
    write_one(tmp_path / "a")
    assert contents(tmp_path) == {"a": b"new", "report": b"old", "film.part": b"mine"}


def test_the_drafts_of_a_live_run_stay(tmp_path):
    with atomic_files(tmp_path) as drafts:
        (drafts / "b").write_bytes(b"slow")
        write_one(tmp_path / "a")
    assert contents(tmp_path) == {"a": b"new", "b": b"slow"}


def test_a_drive_that_does_not_exist(tmp_path, monkeypatch):
    monkeypatch.setattr(type(tmp_path), "exists", lambda path: False)
    with pytest.raises(FileError, match=r"the drive .* does not exist"):
        check_outputs([tmp_path / "ite.csv"])


def test_outputs_are_checked_before_any_work(tmp_path):
    source = tmp_path / "trial.csv"
    source.write_bytes(b"x")
    os.link(source, tmp_path / "alias.csv")
    with pytest.raises(FileError, match="overwrite an input"):
        check_outputs([tmp_path / "alias.csv"], [source])
    with pytest.raises(FileError, match="is a folder"):
        check_outputs([tmp_path], [source])
    with pytest.raises(FileError, match="not a folder"):
        check_outputs([source / "ite.csv"], [source])
