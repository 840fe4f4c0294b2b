import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itecausal as ic
from itecausal.cli import run_analysis
from tests.effects.trials import NUMBERS

ANALYZE = "analyze trial.csv --outcome y --treatment arm --covariates x,z --id id --out out"
QUICK = f"{ANALYZE} --rho 0.6 --no-tmle --imputations 3 --iterations 2"
OUTPUTS = {"report.html", "ite.csv", "sensitivity.csv", "summary.json", "model.itc"}


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def effects():
    return pd.read_csv("out/ite.csv", dtype={"id": str})


def test_the_outputs_are_the_librarys_results_in_input_order(run, trial):
    done = run(f"{ANALYZE} --rho 0.6 --tmle-learners glm")
    assert done.status == 0
    assert set(contents()) == OUTPUTS
    assert done.out.startswith("Compared with arm 'placebo', arm 'drug' gave")
    assert "Of 120 patients, a covariate is missing for 2." in done.out
    expected = ic.SPC(0.6).fit(trial, "y", "arm", ["x", "z"]).ite().summary()
    assert effects()["id"].tolist() == trial["id"].tolist()
    assert_allclose(effects()[NUMBERS], expected[NUMBERS], rtol=1e-8, atol=1e-10)
    assert_allclose(ic.load("out/model.itc").ite().summary()[NUMBERS], expected[NUMBERS])
    summary = json.loads(contents()["summary.json"], parse_constant=pytest.fail)
    assert {"settings", "versions", "warnings"} <= set(summary)
    assert effects().columns[-1] == "advised"
    advice = ic.load("out/model.itc").recommend(trial[["x", "z"]])["recommended"]
    assert effects()["advised"].tolist() == advice.tolist() != effects()["recommended"].tolist()


def test_a_file_saved_another_way_gives_the_same_effects(run, trial):
    run(QUICK)
    plain = effects()
    trial.loc[5, "arm"] = f"{trial.loc[5, 'arm'].upper()} "
    text = trial.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",", na_rep="N/A")
    Path("trial.csv").write_text(f"Trial export\n\n{text}", "utf-16", newline="\r\n")
    done = run(QUICK)
    assert "Warning" in done.err
    assert done.out.startswith(done.err.splitlines()[0])
    page = Path("out/report.html").read_text("utf-8")
    assert page.index("Warnings that may change the answer") < page.index('id="answer"')
    pd.testing.assert_frame_equal(effects(), plain)


def test_the_direction_of_benefit_the_control_and_a_prior_on_rho(run, trial):
    run(QUICK)
    plain = effects()
    run(f"{QUICK} --lower-is-better")
    assert_allclose(effects()["p_benefit"], 1 - plain["p_benefit"], atol=1e-6)
    assert "Compared with arm 'drug'" in run(f"{QUICK} --control drug").out
    known = trial["x"].notna()
    assert_allclose(effects()["mean"][known], -plain["mean"][known], atol=0.05)
    run(f"{QUICK} --rho 0:1")
    assert ic.load("out/model.itc").rho.support() == (0, 1)


def test_chosen_arms_a_censored_outcome_and_declared_columns(run, trial):
    trial["time"], trial["status"] = np.exp(trial["y"] / 3), ["dead", "dead", "alive"] * 40
    trial["grade"] = ["1_Good", "2_Fair", "3_Poor", "2_Fair", "1_Good"] * 24
    trial.loc[100:, "arm"] = "other"
    trial.to_csv("trial.csv", index=False)
    done = run(
        f"{QUICK} --outcome time --event status=dead --horizon 1.5 --arms placebo,drug "
        "--covariates grade --ordered grade --terms z^2 --lower-is-better"
    )
    assert "A shorter time to the event counts as better" in done.err
    early = trial.query("arm == 'drug' and time <= 1.5")["status"].value_counts()
    assert f"drug: {early['dead']} events, {early['alive']} censored" in done.out
    assert effects()["event"].tolist() == (trial["status"][:100] == "dead").tolist()
    assert "20 of 120 rows are of other arms" in done.out
    assert "1_Good < 2_Fair < 3_Poor" in done.out
    assert len(effects()) == 100
    assert effects()[["lower", "upper"]].abs().le(1.5 + 1e-9).all(axis=None)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ("--outcome yy", "'y'"),
        ("--rho 1.5", "1.5"),
        ("--rho high", "high"),
        ("--control sham", "sham"),
        ("--covariates y", "'y'"),
        ("--covariates id", "identifier"),
        ("--arms drug", "arm"),
        ("--outcome-model liner", "linear"),
        ("--covariate-method pnm", "pmm"),
        ("--terms exec(x)", "exec(x)"),
        ("--imputations 99999999", "limit"),
        ("--arm-names sham=none", "'placebo'"),
        ("--event-name deaths", "--event-name"),
        ("--jobs 0", "--jobs"),
        ("--lower-is-better --higher-is-better", "only one"),
        ("--dropout locf", "jump_to_reference"),
    ],
)
def test_a_mistake_gives_one_message_and_status_two(run, trial, mistake, named):
    done = run(f"{QUICK} {mistake}")
    assert done.status == 2
    assert done.err.count("Error:") == 1
    assert named in done.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left"), 2)]
)
def test_a_failed_run_leaves_earlier_results(run, trial, monkeypatch, failure, status):
    run(QUICK)
    before = contents()

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(run_analysis, "save_model", fail)
    assert run(f"{QUICK} --rho 0.1").status == status
    assert contents() == before


def test_an_output_never_overwrites_an_input(run, trial):
    Path("out").mkdir()
    trial.to_csv("out/ite.csv", index=False)
    before = contents()
    assert run(QUICK.replace("trial.csv", "out/ite.csv")).status == 2
    assert contents() == before


def test_users_text_is_no_formula(run, trial):
    trial.loc[0, "id"] = "=1+1"
    trial.to_csv("trial.csv", index=False)
    run(QUICK)
    assert effects().loc[0, "id"] == "'=1+1"
    assert effects()["lower"].min() < 0


def test_the_demo_analyses_four_arms_and_predicts_patients_held_out(run):
    assert run("demo --out out").status == 0
    study, new = (pd.read_csv(f"out/{name}.csv") for name in ("ite", "predictions"))
    assert set(study["arm"]) == set(new["arm"]) == {1, 2, 3}
    assert study["pidnum"].nunique() + new["pidnum"].nunique() == 2139
    assert set(study["pidnum"]).isdisjoint(new["pidnum"])
    assert run("predict out/model.itc out/new_patients.csv --out again.csv").status == 0
    assert_allclose(pd.read_csv("again.csv")[NUMBERS], new[NUMBERS])


def test_progress_shows_only_on_a_terminal(run, trial, monkeypatch):
    assert "Fitting the model" not in run(QUICK).err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "Fitting the model" in run(QUICK).err


def test_the_default_direction_of_benefit_is_pointed_out(run, trial):
    assert "--lower-is-better" in run(QUICK).out
    assert "--lower-is-better" not in run(f"{QUICK} --higher-is-better").out
    assert json.loads(contents()["summary.json"])["settings"]["direction_given"] is True


def test_an_event_is_named_and_predict_repeats_the_verdict(run, trial):
    trial.assign(y=trial["y"] > 1).to_csv("trial.csv", index=False)
    printed = run(f"{QUICK} --event-name cures --higher-is-better").out.splitlines()
    assert "more cures per 1,000" in printed[0]
    verdict = next(line for line in printed if "from personalising" in line)
    assert verdict in run("predict out/model.itc trial.csv --out p.csv").out
    ic.load("out/model.itc").save("plain.itc")
    assert verdict.partition(".")[0] in run("predict plain.itc trial.csv --out p.csv").out


def test_what_may_be_shared_has_named_arms_and_no_identifier(run, trial):
    trial.assign(id="patient" + trial["id"]).to_csv("trial.csv", index=False)
    done = run(f"{QUICK} --no-patient-rows --arm-names DRUG=aspirin")
    assert done.out.startswith("Compared with arm 'placebo', aspirin gave")
    assert b"patient120" not in contents()["report.html"]
    assert not ic.load("out/shareable.itc").has_patients_
    assert "from personalising" in run("predict out/shareable.itc trial.csv --out p.csv").out


def test_visits_dropout_and_clusters_reach_the_fit(run, trial):
    trial = trial.dropna().assign(clinic=lambda table: table.index % 15)
    early = trial.assign(week=1, y=trial["y"] + np.random.default_rng(0).normal(size=118))
    pd.concat([early, trial[20:].assign(week=2)]).to_csv("trial.csv", index=False)
    done = run(
        f"{ANALYZE} --rho 0.6 --imputations 3 --tmle-learners glm --visit week --at 2 "
        "--dropout jump-to-reference --cluster clinic"
    )
    assert "kept 216 of 216 rows, for 118 patients, of whom 98 have y" in done.out
    wide = trial.assign(y_1=early["y"], y=trial["y"][20:])
    expected = ic.SPC(0.6, imputations=3).fit(
        wide, "y", "arm", ["x", "z"], cluster="clinic", visits="y_1", dropout="jump_to_reference"
    )
    assert_allclose(
        ic.load("out/model.itc").ate()[["estimate", "se"]], expected.ate()[["estimate", "se"]]
    )


def test_a_command_runs_outside_the_main_thread(run):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run, "--version").result().status == 0


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "itecausal", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "analyze" in done.stdout
    assert not any(name in done.stderr for name in ("matplotlib", "statsmodels", "dask"))


def test_the_default_analysis_of_counts_loads_no_slow_library(tmp_path):
    ic.datasets.load_actg175()[:300].to_csv(tmp_path / "trial.csv", index=False)
    script = """
import sys
from itecausal.cli import main
try:
    main(sys.argv[1:])
finally:
    assert not {"sklearn", "scipy.stats", "statsmodels", "matplotlib"} & set(sys.modules)
"""
    words = "analyze trial.csv --outcome cd420 --treatment arms --covariates age,cd40 --rho 0.5"
    command = [sys.executable, "-c", script, *words.split(), "--out", "results"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert ended.returncode == 0, ended.stderr
    assert b"Base" not in (tmp_path / "results" / "summary.json").read_bytes()
