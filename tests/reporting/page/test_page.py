import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itecausal as ic
from itecausal import errors
from itecausal.reporting.findings import sampling
from itecausal.reporting.page import render
from tests.reporting.studies import fit, of_kind, table, three_arms

MATRIX = pd.DataFrame([[1, 0.2, 0.5], [0.2, 1, 0.4], [0.5, 0.4, 1]], [2, 0, 1], [2, 0, 1])


def with_rho(kind):
    data = table(48, arms=3 if kind == "matrix" else 2)
    if kind == "matrix":
        return fit(data, MATRIX), data
    data.loc[data.index[:3], "x"] = np.nan
    return fit(data, stats.beta(5, 2), higher_is_better=False), data


@pytest.mark.parametrize("kind", ["matrix", "distribution", "binary", "ordinal", "survival"])
def test_every_kind_of_outcome_and_of_rho_lists_the_librarys_values(kind, write):
    model, data = with_rho(kind) if kind in ("matrix", "distribution") else of_kind(kind)
    page = write(model, margin=0.1)
    unit = 10.0 ** -page.data["decimals"] / (1000 if kind == "binary" else 1)

    def check(name, expected, step, position=slice(None)):
        shown = np.array([p[name] for p in page.patients.values()])[..., position].ravel()
        np.testing.assert_allclose(shown * step, expected, rtol=0, atol=0.5001 * step)

    for scenario, rho in [(page.data["specified"], None), (3, 0.3)]:
        summary = model.ite(rho=rho).summary(margin=0.1)
        chances = np.array([p["benefit"] for p in page.patients.values()])[..., scenario]
        np.testing.assert_allclose(chances.ravel() / 200, summary["p_benefit"], atol=0.00501)
        for name in () if kind == "binary" else ("mean", "lower", "upper"):
            check(name, summary[name], unit, scenario)
    assert unit < summary["sd"].max() / 10
    check("expected", model.expected(data)["mean"], unit)
    check("change", model.cate(data)[["mean", "lower", "upper"]].to_numpy().ravel(), unit)
    advised = [model.arms_[p["advised"]] for p in page.patients.values()]
    assert advised == list(model.recommend(data, 0.1)["recommended"])
    assert not re.search(r"\b(nan|None|inf)\b", page.text)


def test_the_sections_come_in_order_and_nothing_is_fetched(write):
    model, _, tmle = three_arms()
    page = write(model, tmle)
    assert re.findall(r'<(?:section|aside) id="(.*?)"', page.source) == [
        *("warnings", "answer", "trial", "averages", "groups", "personalising", "individuals"),
        *("dropout", "checks", "assumptions"),
    ]
    assert "No arm 1 0 0 All 150 1 0" in page.text
    for row in ic.compare(model, tmle).itertuples():
        assert re.search(rf"TMLE {row.tmle_estimate:.1f}\d? higher", page.text)
    assert not re.search(r"https?:|@import|url\(|src=", page.source)


def test_advice_never_follows_from_the_outcome(write):
    model, _ = of_kind("binary")
    assert model.recommend()["recommended"].nunique() == 2
    assert {patient["advised"] for patient in write(model).patients.values()} == {1}
    assert "Study patients 0 0 (0%) 1 80 (100%)" in write(model).text


def test_events_are_counted_and_drawn(write):
    model, data = of_kind("binary")
    page, events = write(model, event_name="cures"), data.eq("yes")["y"].groupby(data["arm"]).sum()
    assert f"0 control 40 {events[0]} 0 0 1 40 {events[1]} 0 0" in page.text
    strokes = re.findall(r'<path class="\w+" d="(.*?)"', page.section("averages"))
    dots = [sum(float(n) + 0.5 for n in re.findall(r"h([\d.]+)", path)) for path in strokes]
    low, high = 1000 * model.arm_means()["estimate"]
    np.testing.assert_allclose(dots, [low, high - low, 1000 - high], atol=1)
    assert sum(dots) == 1000


def test_a_censored_outcome_shows_each_arms_events_censored_and_at_risk(write):
    model, data = of_kind("survival")
    page, early = write(model), data.query("y <= 200 and arm == 1")
    censored = early["CNSR"].sum()
    assert f"1 40 {len(early) - censored} {censored} {40 - len(early)} 0 0" in page.text
    at_risk = [(data.query("arm == 1")["y"] >= time).sum() for time in (0, 50, 100, 150, 200)]
    assert f"1 {' '.join(map(str, at_risk))}" in page.text
    assert f"{model.hazard_ratio()['estimate'].iloc[0]:.2f} (" in page.section("measures")


def test_the_baseline_table_and_the_bands_describe_each_arm(write):
    model, data = of_kind("ordinal")
    page, x = write(model), data.groupby("arm")["x"].agg(["mean", "std"]).to_numpy()
    decimals = 1 if data["x"].std(ddof=0) >= 1 else 2
    assert " ".join(f"{m:z.{decimals}f} ({s:.{decimals}f})" for m, s in x) in page.text
    widths = np.array(re.findall(r"width: ([\d.]+)%; --shade", page.source), dtype=float)
    shares = pd.crosstab(data["arm"], data["y"], normalize="index").to_numpy()
    np.testing.assert_allclose(widths, 100 * shares.ravel(), atol=0.01)


@pytest.mark.parametrize("kind", ["binary", "ordinal", "survival"])
def test_without_a_direction_the_page_favours_no_arm(kind, write):
    page = write(of_kind(kind, None)[0])
    text = page.text.replace("-is-better", "").replace("_is_better", "")
    assert not re.search(r"better|worse|\bbest (single )?arm|to benefit|benefit most|Advised", text)
    assert "--lower-is-better" in page.text
    assert "advised" not in page.patients["P0000"]


def test_the_assumptions_say_what_is_independent(write):
    data = table(60).assign(clinic=np.arange(60) % 12)
    assert "Patients are independent" in write(fit(data)).text
    text = write(fit(data, roles={"cluster": "clinic"})).text
    assert "Clusters are independent: the 12 values of clinic" in text
    assert "Patients are independent" not in text


@pytest.mark.parametrize("arm", [0, 1])
def test_missing_outcomes_bring_the_sweep_over_delta(arm, write):
    data = table(80)
    data.loc[data.index[data["arm"] == arm][:12], "y"] = np.nan
    model = fit(data, 0.5)
    page, sweep = write(model, unit="mm"), model.dropout_sensitivity(arms=[arm], rho=[0, 0.5, 0.9])
    delta = sweep["tipping_delta"].iloc[0]
    side = "higher" if delta > 0 else "lower"
    size = re.search(
        rf"of arm {arm} were ([\d.]+) mm {side} than assumed \(the tipping delta", page.text
    )
    assert float(size[1]) == pytest.approx(abs(delta), rel=0.05)
    shares = " ".join(f"{share:.0%}" for share in sweep.query("delta == 0")["share_benefit"])
    assert f"as assumed {shares}" in page.text


def test_a_check_that_cannot_run_is_reported_with_its_reason(write):
    with pytest.warns(ic.ItecausalWarning, match="could not be run"):
        page = write(fit(table(8), covariates=None))
    assert "These data cannot show whether personalising" in page.section("answer")
    assert page.section("checks").count("cross-validation needs at least 5 in every arm") == 2


def test_a_page_for_sharing_holds_nothing_of_any_patient(write):
    data = table(100).assign(x=lambda d: d["x"].mask(d.index == "P0007", 765.4321))
    data.loc["P0003", "y"] = 9876.543
    new = pd.DataFrame({"x": [43215.5], "z": [0]}, ["stranger"])
    model, secrets = fit(data), ["P0003", "765.432", "9876.543", "stranger", "43215.5"]
    with pytest.warns(ic.ItecausalWarning, match="stranger"):
        whole, shared = (write(model, new_patients=new, patients=p) for p in (True, False))
    assert all(secret in whole.source for secret in secrets)
    assert not any(secret in shared.source for secret in secrets)
    assert shared.patients == {}
    assert whole.text.startswith("Warnings that may change the answer")
    assert "may quote a patient" in shared.section("warnings")
    assert shared.data["states"][0]["means-0"].count("M") == 100 // 10


def test_a_page_for_sharing_draws_no_small_group(write):
    model = fit(table(16), covariates=["x"])
    assert "follows the diagonal" in write(model).text
    shared = write(model, patients=False)
    assert "too small to share" in shared.text
    assert "Shrunken" not in shared.text


def test_a_large_study_is_counted_whole_and_listed_in_part(write, tmp_path):
    model = fit(table(30_000))
    page = write(model)
    assert (tmp_path / "r.html").stat().st_size < 5_000_000
    assert "lists only a random 4,000 of the 30,000 study patients" in page.text
    assert len(page.patients) == 4_000
    assert "among all 30,000 patients" in page.text


def test_fewer_patients_are_listed_until_the_page_fits(write, tmp_path, monkeypatch):
    monkeypatch.setattr(render, "MOST_BYTES", 150_000)
    monkeypatch.setattr(sampling, "_MOST_LISTED", 400)
    data = table(600).rename(index=lambda name: name + "患者" * 500)
    page = write(fit(data), new_patients=table(200, seed=1))
    assert (tmp_path / "r.html").stat().st_size <= 150_000
    new = sum(patient["new"] for patient in page.data["patients"])
    old = len(page.data["patients"]) - new
    assert 0 < new < old < 300
    assert f"random {old} of the 600 study patients, and {new} of the 200 new ones" in page.text


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_the_outcomes_units_do_not_cost_precision(factor, write):
    data = table(40)
    plain, scaled = (write(fit(data.assign(y=data["y"] * k))) for k in (1, factor))
    assert scaled.data["decimals"] == plain.data["decimals"] - round(np.log10(factor))
    assert scaled.patients["P0001"]["mean"] == plain.patients["P0001"]["mean"]


def test_a_saved_model_gives_the_same_page(write, tmp_path):
    model = three_arms()[0]
    model.save(tmp_path / "model.itc")
    assert write(ic.load(tmp_path / "model.itc")).source == write(model).source


def test_a_failure_leaves_the_earlier_page(tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(render, "MOST_BYTES", 1_000)
    with pytest.raises(errors.LimitError):
        ic.report(fit(table(20)), path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"model": "model.itc"}, errors.SettingError, "fitted SPC"),
        ({"tmle": True}, errors.SettingError, "fitted TMLE"),
        ({"margin": -1}, errors.SettingError, "negative"),
        ({"patients": "no"}, errors.SettingError, "True or False"),
        ({"arm_names": {5: "five"}}, errors.TreatmentError, "not an arm"),
        ({"arm_names": ["a", "b"]}, errors.SettingError, "dict"),
        ({"event_name": "deaths"}, errors.SettingError, "unit="),
        ({"new_patients": [1]}, errors.DataError, "new_patients"),
        ({"path": "."}, errors.FileError, "a folder"),
    ],
)
def test_a_wrong_argument_gets_a_named_error(arguments, error, words, tmp_path):
    with pytest.raises(error, match=words):
        ic.report(**{"model": fit(table(20)), "path": tmp_path / "r.html", **arguments})
