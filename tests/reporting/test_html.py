import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itecausal as ic
from itecausal import errors
from itecausal.reporting import html, listing
from tests.reporting.studies import Page, fit, table, three_arms

MATRIX = pd.DataFrame([[1, 0.2, 0.5], [0.2, 1, 0.4], [0.5, 0.4, 1]], [2, 0, 1], [2, 0, 1])


@pytest.fixture
def write(tmp_path):
    return lambda model, *tmle, **more: Page(ic.report(model, tmp_path / "r.html", *tmle, **more))


def of_kind(kind, n=48):
    data = table(n, arms=3 if kind == "matrix" else 2)
    if kind == "matrix":
        return fit(data, MATRIX)
    if kind == "distribution":
        data.loc[data.index[:3], "x"] = np.nan
        return fit(data, stats.beta(5, 2), higher_is_better=False)
    if kind == "binary":
        return fit(data.assign(y=np.where(data["y"] > 0.5, "yes", "no")))
    if kind == "ordinal":
        return fit(data.assign(y=pd.qcut(data["y"], 3, labels=["poor", "fair", "good"])))
    data = data.assign(y=np.exp(data["y"] / 3), seen=np.arange(n) % 5 > 0)
    return fit(data, roles={"event": "seen", "horizon": 1.5})


@pytest.mark.parametrize("kind", ["matrix", "distribution", "binary", "ordinal", "survival"])
def test_every_kind_of_outcome_and_of_rho_lists_the_librarys_values(kind, write):
    model = of_kind(kind)
    page = write(model, margin=0.1)
    for scenario, rho in [(page.data["specified"], None), (3, 0.3)]:
        summary, unit = model.ite(rho=rho).summary(margin=0.1), 10.0 ** -page.data["decimals"]
        for name, column, step in [
            *((name, name, unit) for name in ("mean", "lower", "upper")),
            ("chance", "p_benefit", 0.01),
        ]:
            shown = np.array([p[name] for p in page.patients.values()])[..., scenario].ravel()
            np.testing.assert_allclose(shown * step, summary[column], rtol=0, atol=0.5001 * step)
        assert unit < summary["sd"].max() / 10
    chosen = [model.arms_[p["choice"][page.data["specified"]]] for p in page.patients.values()]
    assert chosen == list(model.recommend(margin=0.1)["recommended"])
    assert model.effect_scale_ in page.text
    assert not re.search(r"\b(nan|None|inf)\b", page.text)


def test_the_sections_come_in_order_and_nothing_is_fetched(write):
    model, _, tmle = three_arms()
    page = write(model, tmle)
    assert re.findall(r"<h2>(.*?)</h2>", page.source) == [
        *("The answer", "Patients and missing data", "Average effects", "Individual effects"),
        *("Sensitivity to rho", "Checks", "Assumptions", "Settings"),
    ]
    assert "No arm 100 All 15010" in page.text
    for row in ic.compare(model, tmle).itertuples():
        limits = f"({row.tmle_lower:.2f} to {row.tmle_upper:.2f})"
        assert f"TMLE {row.tmle_estimate:.2f} {limits}" in page.text
    assert not re.search(r"https?:|@import|url\(|src=", page.source)


def test_tipping_points_are_the_librarys(write):
    model = fit(table(90, arms=3))
    shown = np.array([p["tip"] for p in write(model).patients.values()], dtype=float)
    expected = model.sensitivity().tipping_points()["tipping_rho"]
    assert expected.notna().sum() > 10
    np.testing.assert_allclose(shown, expected, atol=0.005)


def test_what_cannot_depend_on_rho_is_not_shown_as_holding(write):
    model, data, _ = three_arms()
    new = data.head(2).rename(index=str.lower)
    page = write(model, new_patients=new)
    fixed = [name for name, patient in page.patients.items() if patient["fixed"]]
    assert fixed == ["P0005", "P0006", "p0000", "p0001"]
    assert "their best arm cannot depend on rho" in page.text

    page = write(model, new_patients=new, min_probability=0.7)
    assert not any(patient["fixed"] for patient in page.patients.values())
    assert "best arm cannot depend on rho" not in page.text


def test_a_binary_outcome_settles_the_best_arm_in_hindsight(write):
    page = write(of_kind("binary"))
    for patient in page.patients.values():
        better = patient["arm"] if patient["outcome"] == "yes" else 1 - patient["arm"]
        assert set(patient["choice"][:-1]) == {better}
        assert patient["fixed"] or patient["tip"] > 0.9
    assert "Best arm changes for" not in page.text
    assert "follows from that outcome alone" in page.text


def test_a_check_that_cannot_run_is_reported_with_its_reason(write):
    with pytest.warns(ic.ItecausalWarning, match="could not be run"):
        page = write(fit(table(8), covariates=None))
    assert page.text.startswith("The answer These data cannot show whether personalising")
    checks = page.text[page.text.index("Does personalising gain?") :]
    assert checks.count("cross-validation needs at least 5 in every arm") == 2


def test_a_page_for_sharing_holds_nothing_of_any_patient(write):
    data = table(100).assign(x=lambda d: d["x"].mask(d.index == "P0007", 7.654321))
    data.loc["P0003", "y"] = 9876.543
    new = pd.DataFrame({"x": [4321.5], "z": [0]}, ["stranger"])
    model, secrets = fit(data), ["P0003", "7.654321", "9876.543", "stranger", "4321.5"]
    with pytest.warns(ic.ItecausalWarning, match="stranger"):
        whole, shared = (write(model, new_patients=new, patients=p) for p in (True, False))
    assert all(secret in whole.source for secret in secrets)
    assert not any(secret in shared.source for secret in secrets)
    assert shared.patients == {}
    assert "leaves out 1 warning" in shared.text
    assert shared.data["states"][0]["means-0"].count("M") == 100 // 10


def test_a_page_for_sharing_draws_no_small_group(write):
    model = fit(table(16), covariates=["x"])
    assert "follows the diagonal" in write(model).text
    assert "too small to share" in write(model, patients=False).text


def test_a_large_study_is_counted_whole_and_listed_in_part(write, tmp_path):
    model = fit(table(30_000))
    page = write(model)
    assert (tmp_path / "r.html").stat().st_size < 5_000_000
    assert "lists only a random 4,000 of the 30,000 study patients" in page.text
    assert len(page.patients) == 4_000
    helped = model.ite().summary()["p_benefit"].sum()
    assert page.data["states"][page.data["specified"]]["benefit-count-0"] == f"{helped:,.0f}"


def test_fewer_patients_are_listed_until_the_page_fits(write, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "MOST_BYTES", 120_000)
    monkeypatch.setattr(listing, "_MOST_PATIENTS", 400)
    data = table(600).rename(index=lambda name: name + "患者" * 500)
    page = write(fit(data), new_patients=table(200, seed=1))
    assert (tmp_path / "r.html").stat().st_size <= 120_000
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


def test_the_settings_reproduce_the_page(write, tmp_path, monkeypatch):
    data = table(60).assign(site=np.arange(60) % 3)
    data.loc["P0001", "z"] = np.nan
    roles = {"control": 1, "categorical": ["site"], "terms": ["x*z", "spline(x, 2)"]}
    model = fit(data, stats.beta(2, b=3), "y", ["x", "z", "site"], roles, rng=7, imputations=3)
    tmle = ic.TMLE("glm", propensity=np.full(60, 0.5), imputations=2).fit(data, "y", "arm", ["x"])
    assert "0.5, 0.5" not in write(model, tmle, patients=False).code

    tmle = ic.TMLE("glm", propensity=0.5).fit(data, "y", "arm", ["x"], control=1)
    page = write(model, tmle, margin=0.2)
    monkeypatch.chdir(tmp_path)
    exec(page.code, {"data": data})
    assert Page(tmp_path / "report.html").source == page.source


def test_a_saved_model_gives_the_same_page(write, tmp_path):
    model = three_arms()[0]
    model.save(tmp_path / "model.itc")
    assert write(ic.load(tmp_path / "model.itc")).source == write(model).source


def test_a_failure_leaves_the_earlier_page(tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(html, "MOST_BYTES", 1_000)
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
        ({"new_patients": [1]}, errors.DataError, "new_patients"),
        ({"path": "."}, errors.FileError, "a folder"),
    ],
)
def test_a_wrong_argument_gets_a_named_error(arguments, error, words, tmp_path):
    with pytest.raises(error, match=words):
        ic.report(**{"model": fit(table(20)), "path": tmp_path / "r.html", **arguments})
