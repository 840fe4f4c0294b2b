"""Incomplete covariates in SPC."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import itecausal as ic
from itecausal.errors import ItecausalWarning, SettingError
from itecausal.imputation import SMCFCS, Normal, NormalInverseWishart
from itecausal.imputation.study.outcome_columns import nelson_aalen
from tests.imputation.tables import mixed, with_holes

QUICK = {"imputations": 2, "iterations": 2}


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def trial(rng, n, effect=lambda x, z: 2 * x):
    x, noise = rng.normal(size=(2, n))
    z, arm = 0.5 * x + np.sqrt(0.75) * noise, np.arange(n) % 2
    effects = effect(x, z) + np.sqrt(2 * (1 - 0.6)) * rng.normal(size=n)
    untreated = 0.5 * (x + z) + np.sqrt(0.8) * rng.normal(size=n)
    untreated -= (effects - effect(x, z)) / 2
    return pd.DataFrame({"y": untreated + arm * effects, "arm": arm, "x": x, "z": z}), effects


def without_x(table, rng):
    return ic.ampute(table, ["x"], proportion=0.4, mechanism="right", weights={"y": 1}, rng=rng)


def fitted(table, terms=None, **settings):
    covariates = [label for label in table if label not in ("y", "arm")]
    model = ic.SPC(0.6, outcome_model="linear", **settings)
    return model.fit(table, "y", "arm", covariates, terms=terms)


def effects_at(model, x, z=0.0):
    return model.cate(pd.DataFrame({"x": x, "z": z}))["mean"].to_numpy()


def coverage(summary, effects):
    return np.mean((summary["lower"] <= effects) & (effects <= summary["upper"]))


@pytest.mark.parametrize("method", ["auto", "normal"])
def test_an_incomplete_modifier_is_estimated_and_its_patients_are_covered(rng, method):
    table, effects = trial(rng, 5000)
    table = without_x(table, rng)
    model, holes = fitted(table, covariate_method=method), table["x"].isna().to_numpy()
    assert np.diff(effects_at(model, [0, 1]))[0] == pytest.approx(2, rel=0.05)
    assert 0.93 < coverage(model.ite().summary()[holes], effects[holes]) < 0.97
    new, effects = trial(rng, 1500)
    assert 0.93 < coverage(model.predict(new[["z"]].assign(x=np.nan)).summary(), effects) < 0.97


@pytest.mark.parametrize(
    ("term", "effect", "x", "z"),
    [
        ("x^2", lambda x, z: x**2, [-1, 0, 0, 1], 0.0),
        ("x*z", lambda x, z: x * z, [1, 1, -1, -1], [0.5, -0.5, 0.5, -0.5]),
    ],
)
def test_terms_of_an_incomplete_covariate_are_preserved(rng, term, effect, x, z):
    table = without_x(trial(rng, 6000, effect)[0], rng)

    def coefficient(method):
        model = fitted(table, [term], covariate_method=method, imputations=4)
        return effects_at(model, x, z) @ [1, -1, -1, 1] / 2

    assert coefficient("auto") == pytest.approx(1, abs=0.08)
    with pytest.warns(ItecausalWarning, match="does not preserve"):
        assert abs(coefficient("normal") - 1) > 0.15


def test_a_method_that_loses_the_terms_is_warned_of(rng):
    table = without_x(trial(rng, 200)[0], rng)
    with pytest.warns(ItecausalWarning, match="'x'.*does not preserve"):
        fitted(table, ["spline(x)"], covariate_method="pmm", **QUICK)
    fitted(table, ["spline(x)"], **QUICK)
    fitted(table, ["z^2"], covariate_method="pmm", **QUICK)


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "pmm",
        "normal",
        "midastouch",
        "mpmm",
        "cmi",
        SMCFCS("y", ["x^2"]),
        {"x": Normal(NormalInverseWishart({"x": 0, "y": 0}, np.eye(2), 3)), "site": "pmm"},
    ],
    ids=lambda method: str(method)[:10],
)
def test_a_new_patient_does_not_depend_on_the_others_or_their_order(rng, method):
    table = with_holes(mixed(rng, 160), rng, ["x", "site", "y"], 0.15).assign(arm=[0, 1] * 80)
    model = fitted(table, covariate_method=method, **QUICK)
    new = with_holes(mixed(rng, 6).drop(columns="y"), rng, ["x", "flag", "site"], 0.5)
    new = new.iloc[[0, 1, 2, 3, 4, 5, 1]].reset_index(drop=True)
    together = model.predict(new).summary()
    assert np.isfinite(together[["mean", "sd"]]).all(axis=None)
    rows = [6, 4, 2]
    assert_frame_equal(model.predict(new.iloc[rows]).summary(), together.iloc[rows], rtol=1e-7)


def test_completed_tables_keep_observed_cells_and_bounds(rng):
    table = trial(rng, 400)[0]
    table["x"] = np.maximum(np.round(10 * table["x"]), 0)
    table = without_x(table, rng).astype({"arm": float})
    table.loc[:19, "arm"] = np.nan
    with pytest.warns(ItecausalWarning, match="20 of 400 rows have no 'arm'"):
        completed = fitted(table, **QUICK).complete(2)[1]["x"]
    assert completed[table["x"].notna()].equals(table["x"].dropna())
    imputed = completed[table["x"].isna()]
    assert (imputed == imputed.round()).all()
    assert imputed.min() == 0


def small_arm_slope(rng, observed):
    """Average the estimates of a slope of -3 in an arm of 30, and give the last fit's log."""
    slopes = []
    for _ in range(40):
        table = trial(rng, 300, lambda x, z: -3 * x)[0].query("arm == 0 or index < 60")
        lost = table.index[table["arm"] == 1][observed:]
        table = table.assign(x=table["x"].mask(table.index.isin(lost)))
        model = fitted(table, **QUICK)
        slopes.append(np.diff(effects_at(model, [0, 1]))[0])
    return np.mean(slopes), model.events_["kind"].tolist()


def test_a_small_arm_keeps_its_own_slope(rng):
    slope, events = small_arm_slope(rng, 12)
    assert "shared" not in events
    assert slope == pytest.approx(-3, abs=0.35)


def test_an_arm_that_is_too_small_for_a_model_borrows_one_and_says_so(rng):
    with pytest.warns(ItecausalWarning, match="'x' is known for too few patients of arm 1"):
        slope, events = small_arm_slope(rng, 6)
    assert "shared" in events
    assert slope == pytest.approx(-3, abs=0.35)


def test_a_covariate_that_an_arm_lacks_is_warned_of(rng):
    table = trial(rng, 200)[0]
    table.loc[table["arm"] == 1, "x"] = np.nan
    with pytest.warns(ItecausalWarning, match="'x' is known for too few patients of arm 1"):
        fitted(table, **QUICK)


def test_a_method_that_suits_no_covariate_is_refused(rng):
    with pytest.raises(SettingError, match="column 'x'"):
        fitted(without_x(trial(rng, 200)[0], rng), covariate_method="logistic")


def test_the_cumulative_hazard_by_hand():
    hazard = nelson_aalen(np.array([3.0, 1, 2, 2, 5]), np.array([1, 1, 0, 1, 0], dtype=bool))
    np.testing.assert_allclose(hazard, [0.95, 0.2, 0.45, 0.45, 0.95])
