"""MIDAStouch and CMI on awkward tables, for new rows, and inside SPC."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import itecausal as ic
from itecausal.imputation import CMI, MIDAStouch
from tests.effects.trials import covered, effects_of, fitted, linear_trial
from tests.imputation.methods.donor_studies import KINDS, mixed, with_holes

both_methods = pytest.mark.parametrize("method", ["midastouch", "cmi"])


def assert_filled_from_observed(filled, data):
    assert_frame_equal(filled.mask(data.isna()), data)
    for label in data:
        assert filled[label].isin(data[label].dropna()).all()


@both_methods
@given(st.integers(2, 25), st.integers(1, 6), st.floats(0, 0.9), st.integers(0, 999))
def test_any_small_table_is_filled_with_observed_values(method, rows, columns, share, seed):
    rng = np.random.default_rng(seed)
    full = mixed(rng, rows).sample(n=columns, axis=1, random_state=seed)
    holes = rng.random(full.shape) < share
    holes[rng.integers(rows, size=columns), np.arange(columns)] = False
    data = full.mask(holes)
    imputations = ic.impute(data, 1, 2, method)
    assert_filled_from_observed(imputations[0], data)
    assert imputations.transform(data.mask(holes[::-1]))[0].notna().all(axis=None)


@both_methods
def test_awkward_columns(method):
    rng = np.random.default_rng(0)
    w, noise, jitter = rng.normal(size=(3, 300))
    full = pd.DataFrame(
        {
            "w": w,
            "twice": 2 * w + 1e-7 * jitter,
            "huge": 1e9 + w + noise,
            "two": np.where(w > noise, 10, 20),
            "constant": 7.0,
            "lone": pd.array(["x", *rng.choice(["y", "z"], 299)], dtype="string"),
            "count": pd.array(rng.poisson(2, 300), dtype="Int64"),
        }
    )
    holes = rng.random(full.shape) < [0, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3]
    holes[0], holes[1, 1:] = False, True
    data = full.mask(holes).set_axis(np.arange(300) // 2)
    filled = ic.impute(data, 1, 5, method)[0]
    assert_filled_from_observed(filled, data)
    assert filled[holes[:, 1]].corr(numeric_only=True).w.twice > 0.98
    assert filled[holes[:, 2]].corr(numeric_only=True).w.huge == pytest.approx(0.7, abs=0.17)


@both_methods
def test_a_collinear_predictor_and_a_ridge_are_logged(method):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 40)) + rng.normal(size=(30, 1))
    wide = pd.DataFrame(values).mask(rng.random(values.shape) < 0.2 * (np.arange(40) % 2))
    imputations = ic.impute(wide, 2, 3, method)
    assert "ridge" in set(imputations.events.kind)
    assert_filled_from_observed(imputations[0], wide)
    holes = wide.isna().to_numpy()
    assert np.corrcoef(imputations[0].to_numpy()[holes], values[holes])[0, 1] > 0.15
    copied = ic.impute(wide[[0, 1]].assign(copy=2 * wide[0]), 1, 1, method).events
    assert copied.message[copied.kind == "dropped"].str.contains("'copy'").any()


@both_methods
def test_new_rows_depend_on_no_other_row(method):
    rng = np.random.default_rng(0)
    imputations = ic.impute(with_holes(mixed(rng, 300), rng, KINDS[1:]), 2, 2, method)
    new = mixed(rng, 40).mask(rng.random((40, 6)) < 0.4)
    new.iloc[0] = np.nan
    together = imputations.transform(new)[1]
    assert together.notna().all(axis=None)
    assert_frame_equal(imputations.transform(new[::-1])[1][::-1], together)
    for rows in ([0], [7], [3, 20, 11]):
        assert_frame_equal(imputations.transform(new.loc[rows])[1], together.loc[rows])


@both_methods
def test_workers_and_checks(method):
    rng = np.random.default_rng(0)
    data = with_holes(mixed(rng, 200), rng)
    alone = ic.impute(data, 2, 2, method, overimpute=["skewed"])
    with parallel_config(backend="threading"):
        shared = ic.impute(data, 2, 2, method, n_jobs=2, overimpute=["skewed"])
    assert_frame_equal(alone.long(), shared.long())
    assert 0.2 < alone[0].skewed.corr(data.skewed, method="spearman") < 0.7


@both_methods
def test_spc_recovers_an_incomplete_modifier_and_covers_patients_who_lack_it(method):
    rng = np.random.default_rng(0)
    table, outcomes = linear_trial(rng, 1800, sds=(0.5, 0.5))
    table["x"] = table.x.mask(rng.random(1800) < np.where(table.y > 1, 0.5, 0.25))
    effects, lacking = effects_of(outcomes), table.x.isna().to_numpy()
    model = fitted(table[:1200], covariate_method=method)
    ends = model.cate(pd.DataFrame({"x": [0.0, 1.0], "z": 0.0}))["mean"]
    assert_allclose(ends, [1, 2], atol=0.15)
    assert 0.91 < covered(model.ite().summary(), effects[:1200])[lacking[:1200]].mean() < 0.98
    new = model.predict(table[1200:].assign(x=np.nan)).summary()
    assert 0.91 < covered(new, effects[1200:]).mean() < 0.98


@pytest.mark.parametrize(
    "method",
    [
        MIDAStouch(kappa=3, plf=True),
        CMI(semicontinuous=["dose"], predictors={"skewed": ["y", "dose", "w"]}),
    ],
    ids=["midastouch", "cmi"],
)
def test_new_patients_are_independent_and_survive_saving(method, tmp_path):
    rng = np.random.default_rng(0)
    full = mixed(rng, 320).assign(arm=np.arange(320) % 2)
    full["y"] = full.w + full.arm * full.dose + rng.normal(size=320)
    table = with_holes(full, rng, ["skewed", "dose", "site"])
    model = fitted(table[:300], covariate_method=method)
    new = table[300:].drop(columns=["y", "arm"]).assign(flag=lambda t: t.flag.mask(t.w > 1))
    expected = model.predict(new).summary()
    assert_frame_equal(model.predict(new[:4:-1]).summary(), expected[:4:-1])
    model.save(tmp_path / "model.itc")
    loaded = ic.load(tmp_path / "model.itc")
    assert loaded.covariate_method == method
    assert_frame_equal(loaded.predict(new).summary(), expected)
