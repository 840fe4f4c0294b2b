import math
import sys

import numpy as np
import pandas as pd
import pytest

import case_studies
from case_studies import replicate
from case_studies.cells import Cell, compare

TOY = """
from case_studies.cells import Cell

TITLE, REPETITIONS = "A toy", 6
CELLS = [Cell("1", "x", "mean", "0.0"), Cell("1", "x", "far", "99", key=("1", "x", "mean"))]
calls, stop_after = [], None

def repeat(rng):
    if len(calls) == stop_after:
        raise KeyboardInterrupt
    calls.append(1)
    return {("1", "x", "mean"): rng.normal(), "curve": rng.normal(size=3)}

def figures(results, folder):
    (folder / "figure.txt").write_text(str(len(results["curve"][0])))
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    folder = tmp_path / "studies" / "toy"
    folder.mkdir(parents=True)
    (folder / "study.py").write_text(TOY)
    monkeypatch.setattr(replicate, "HERE", folder.parent)
    monkeypatch.setattr(case_studies, "__path__", [*case_studies.__path__, str(folder.parent)])
    yield replicate.import_module("case_studies.toy.study"), folder
    del sys.modules["case_studies.toy.study"], sys.modules["case_studies.toy"]


@pytest.mark.parametrize("name", replicate.discover())
def test_every_study_runs(name, tmp_path):
    folders = ["--out", str(tmp_path), "--progress", str(tmp_path)]
    replicate.main([name, "--repetitions", "2", *folders])
    table = pd.read_csv(tmp_path / name / "results.csv")
    assert table["paper"].notna().any() or name in ("outcome_models", "who_benefits")
    assert np.isfinite(table["ours"]).mean() > 0.9
    assert not table.duplicated(["table", "row", "column"]).any()


def test_an_interrupted_run_resumes_to_the_same_results(toy, capsys):
    study, folder = toy
    replicate.main(["toy"])
    expected = (folder / "results.csv").read_text()
    assert (folder / "figure.txt").read_text() == "3"
    assert "1 of 2 cells" in capsys.readouterr().out

    study.calls.clear()
    study.stop_after = 4
    with pytest.raises(SystemExit, match="130"):
        replicate.main(["toy", "--restart"])
    with (folder.parent / ".progress" / "toy-seed0.jsonl").open("a") as progress:
        progress.write('{"repetition": 4, "val')
    study.stop_after = None
    replicate.main(["toy"])
    replicate.main(["toy"])
    assert len(study.calls) == 6
    assert (folder / "results.csv").read_text() == expected


def test_progress_of_other_code_is_never_reused_silently(toy, capsys):
    study, folder = toy
    replicate.main(["toy", "--repetitions", "3"])
    assert not (folder / "results.csv").exists()
    (folder / "study.py").write_text(TOY + "\n# changed")
    with pytest.raises(SystemExit, match="2"):
        replicate.main(["toy"])
    assert "the study's code changed" in capsys.readouterr().err
    replicate.main(["toy", "--reuse"])
    assert "although the study's code changed" in capsys.readouterr().out
    assert len(study.calls) == 6


def test_distances_allow_for_rounding_and_both_errors():
    results = pd.DataFrame({"x": np.tile([0.9, 1.1], 50), "covered": 1.0})
    error = 0.1 / math.sqrt(99)
    cells = [
        Cell("t", "r", "c", "1.04", key="x"),
        Cell("t", "r", "c", "1.04", key="x", paper_repetitions=100),
        Cell("t", "r", "c", "1", key="x"),
        Cell("t", "r", "c", "0.97", key="covered"),
        Cell("t", "r", "c", "0.5", key="covered"),
        Cell("t", "r", "c", "0.10", "sd", key="x"),
        Cell("t", "r", "c", None, lambda rows: 2 * rows["x"].mean()),
    ]
    table = compare(cells, results)
    assert table["flag"].tolist() == ["*", "", "", "", "*", "", ""]
    expected = [-0.035 / error, -0.035 / error / math.sqrt(2), 0]
    assert table["distance"][:3].tolist() == pytest.approx(expected)
    assert table["error"].iloc[-1] == pytest.approx(2 * error, rel=0.15)
