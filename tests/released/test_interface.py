"""A program written against any release keeps working. Things may be added, and that is all."""

import json

import pytest

from tests.released import interface

RECORDS = {path.stem: json.loads(path.read_text()) for path in interface.FOLDER.glob("*.json")}
pytestmark = pytest.mark.parametrize("release", RECORDS)


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    return interface.describe(tmp_path_factory.mktemp("interface"))


def accepts_old_calls(old, new):
    positional = [each for each in old if "POSITIONAL" in each]
    added = [each for each in new if each not in old]
    return (
        new[: len(positional)] == positional
        and set(old) <= set(new)
        and not any(each.endswith("required") for each in added)
    )


def test_the_released_interface_is_kept(release, present):
    record = RECORDS[release]
    assert set(record["signatures"]) <= set(present["signatures"])
    for path, old in record["signatures"].items():
        new = present["signatures"][path]
        assert new is None if old is None else accepts_old_calls(old, new), path

    for result, old in record["columns"].items():
        new = present["columns"][result]
        # Keys are read by name, but columns may be read by position too.
        assert set(old) <= set(new) if result.endswith(".json") else new[: len(old)] == old, result

    for command, old in record["flags"].items():
        new = present["flags"][command]
        assert {flag.split()[0] for flag in old} <= {flag.split()[0] for flag in new}, command
        assert {flag for flag in new if flag.endswith("required")} <= set(old), command
