"""Changes of the table that must change the results only as they should."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import itecausal as ic
from tests.effects.trials import NUMBERS, THREE_ARMS, fitted, linear_trial

TABLE = linear_trial(np.random.default_rng(0), 80)[0]
BASE = fitted(TABLE).ite().summary()

scales = st.floats(-6, 6).map(lambda power: 10.0**power)
shifts = st.floats(-1e4, 1e4)


def assert_close(summary, expected, tolerance=1e-6):
    np.testing.assert_allclose(summary[NUMBERS], expected[NUMBERS], atol=tolerance)


@given(scales, shifts, st.sampled_from([-1, 1]))
def test_a_covariate_can_be_rescaled_and_shifted(scale, shift, sign):
    moved = TABLE.assign(x=sign * scale * (TABLE["x"] + shift))
    assert_close(fitted(moved).ite().summary(), BASE)


@given(scales, shifts)
def test_effects_follow_the_outcomes_units(scale, shift):
    summary = fitted(TABLE.assign(y=scale * (TABLE["y"] + shift))).ite().summary()
    summary[NUMBERS[:4]] /= scale
    assert_close(summary, BASE)


@given(st.randoms(use_true_random=False))
def test_rows_and_columns_can_be_reordered(random):
    rows, columns = random.sample(range(80), 80), random.sample(list(TABLE), 4)
    summary = fitted(TABLE.loc[rows, columns]).ite().summary()
    assert list(summary.index) == rows
    assert_close(summary, BASE.loc[rows])


def test_terms_do_not_depend_on_where_a_covariate_is_centred():
    terms = ["x^3", "x*z", "spline(z)"]
    moved = TABLE.assign(x=3 * TABLE["x"] + 1e6, z=TABLE["z"] - 50)
    assert_close(*(fitted(table, terms=terms).ite().summary() for table in (TABLE, moved)))


def test_arms_can_be_renamed():
    summary = fitted(TABLE.assign(arm=TABLE["arm"].map({0: "placebo", 1: "drug"}))).ite().summary()
    assert (summary[["arm", "versus"]] == ["drug", "placebo"]).all(axis=None)
    assert_close(summary, BASE)


def test_swapping_the_control_mirrors_the_effects():
    mirror = BASE.assign(
        mean=-BASE["mean"], lower=-BASE["upper"], upper=-BASE["lower"], p_benefit=1 - BASE.p_benefit
    )
    assert_close(fitted(TABLE, control=1).ite().summary(), mirror)


def test_the_direction_of_benefit_changes_no_effect():
    summary = fitted(TABLE, higher_is_better=False).ite().summary()
    assert_close(summary, BASE.assign(p_benefit=1 - BASE["p_benefit"]))


def test_a_labelled_matrix_follows_its_labels():
    table, _ = linear_trial(np.random.default_rng(1), 90, sds=(1, 2, 1))
    names = ["placebo", "b", "a"]
    labelled = pd.DataFrame(THREE_ARMS, names, names).loc[["b", "placebo", "a"], names[::-1]]
    renamed = fitted(table.assign(arm=np.array(names)[table["arm"]]), labelled)
    expected = fitted(table, THREE_ARMS).ite(contrast=(2, 1)).summary()
    assert_close(renamed.ite(contrast=("a", "b")).summary(), expected)


def test_averages_do_not_depend_on_rho_and_overriding_it_equals_a_refit():
    low, high = fitted(TABLE, 0.0), fitted(TABLE, 0.9)
    assert_frame_equal(low.ate(), high.ate())
    assert_frame_equal(low.cate(), high.cate())
    np.testing.assert_allclose(low.predict(TABLE).summary()["mean"], high.cate()["mean"])
    assert_frame_equal(low.ite(rho=0.9).summary(), high.ite().summary())


@pytest.fixture(scope="module")
def incomplete():
    table = TABLE.copy()
    table.loc[::5, "x"] = table.loc[::7, "z"] = table.loc[::9, "y"] = np.nan
    return table, fitted(table)


def test_units_do_not_matter_to_incomplete_patients_either(incomplete):
    table, model = incomplete
    moved = fitted(table.assign(x=1000 * table["x"] + 5, y=table["y"] - 7))
    assert_close(moved.ite().summary(), model.ite().summary(), 1e-3)


def test_a_new_patient_does_not_depend_on_the_others(incomplete):
    table, model = incomplete
    whole = model.predict(table).summary()
    for rows in ([35], [70, 5, 3, 0], list(range(79, -1, -1))):
        assert_close(model.predict(table.loc[rows]).summary(), whole.loc[rows], 1e-9)


def test_workers_and_clones_give_the_same_results(incomplete):
    table, model = incomplete
    twin = clone(model).set_params(n_jobs=2).fit(table, "y", "arm", ["x", "z"])
    assert_frame_equal(twin.ite().summary(), model.ite().summary(), check_exact=True)
    assert not fitted(table, rng=1).ite().summary().equals(model.ite().summary())


def test_the_constructor_only_stores():
    assert ic.SPC("nonsense", rng=-1).get_params()["rho"] == "nonsense"
