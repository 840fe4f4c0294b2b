import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import itecausal as ic
from benchmarks import _studies as studies
from benchmarks._studies import KINDS, trial
from benchmarks.checks import claims
from itecausal.effects.checks.heterogeneity import absolute_tests
from tests.effects.checks.held_out import held_out

NO_GAIN = "The data show no gain from personalising treatment."


def check(data, options, **settings):
    return ic.SPC(0.5, **settings).fit(data, **options).check()


def test_false_claims_are_rare_with_three_arms():
    shares = claims(partial(trial, "numeric", 600, arms=3), 100, outcome_model="linear")
    assert shares.gain <= 0.025
    assert 0.005 <= shares.absolute <= 0.08
    assert shares.fault <= 0.08


@pytest.mark.parametrize("kind", KINDS)
def test_every_outcome_kind_tells_a_strong_modifier_from_none(kind):
    rng = np.random.default_rng(0)
    found = check(*trial(kind, 1200, rng, arms=3, modifier=1.2))
    assert found.reading[0].startswith("The data show a gain from personalising")
    assert found.p_heterogeneity < 0.001
    assert found.modifiers.covariate[0] == "x1"
    assert "varies with 'x1'" in found.reading[1]
    assert found.calibration.coverage_95.between(0.92, 0.98).all()
    assert found.calibration.coverage_50.between(0.43, 0.57).all()
    assert found.calibration.slope.between(0.7, 1.3).all()

    nothing = check(*trial(kind, 1200, rng, arms=3))
    assert nothing.reading[0].startswith(NO_GAIN)
    assert repr(nothing).startswith(NO_GAIN)
    assert nothing.p_heterogeneity > 0.005


@pytest.mark.filterwarnings("ignore:The covariates")
def test_rare_covariates_and_a_skewed_outcome_give_no_false_heterogeneity():
    rng, p_values = np.random.default_rng(0), []
    for seed in range(100):
        data = pd.DataFrame(rng.random((800, 8)) < 0.05)
        data = data.assign(arm=np.arange(800) % 4, y=rng.exponential(size=800) ** 2)
        model = ic.SPC(0.5, outcome_model="linear", rng=seed).fit(data, "y", "arm", list(range(8)))
        tests, _ = absolute_tests(model._fit.study, held_out(model))
        p_values.append(tests.p_value["overall"])
    assert np.mean(np.less(p_values, 0.05)) <= 0.08


def test_a_curved_modifier_is_found_by_a_model_that_can_see_it():
    data, options = trial("numeric", 600, np.random.default_rng(0))
    data["y"] += data.arm * 1.5 * (data.x1**2 - 0.75)
    found = check(data, options, outcome_model="flexible")
    assert found.policy.gain_shown[0]
    assert found.heterogeneity.p_value["predicted effects"] < 0.001


def test_modifiers_are_tested_as_whole_covariates_with_holms_adjustment():
    rng = np.random.default_rng(0)
    data, options = trial("numeric", 800, rng, arms=2)
    data["x3"] = rng.choice(list("abcd"), 800)
    data["y"] += data.arm * (data.x3 == "c") * 1.5
    table = check(data, options).modifiers
    assert (table.covariate[0], table.df[0]) == ("x3", 3)
    assert table.p_adjusted.tolist() == pytest.approx(
        multipletests(table.p_value, method="holm")[1]
    )


@pytest.mark.parametrize(
    ("spoil", "count", "concern", "remedy"),
    [
        (lambda data: data.y**3, 3, "50% prediction intervals hold", "transformed"),
        (
            lambda data: data.y.clip(lower=0),
            3,
            "are below 0, which looks impossible",
            "transformed",
        ),
        (lambda data: data.y + 2 * data.x2 + 2 * data.x2**2, 3, "along a curve", "flexible"),
        (lambda data: data.y + data.x3**2, 3, "miss a curve in 'x3'", "flexible"),
        (lambda data: data.y + data.x1 * data.x3, 3, "interaction of 'x1' and 'x3'", "flexible"),
        (lambda data: data.y, 80, "predictions vary more", "shrinkage"),
    ],
)
def test_faults_are_named_with_a_model_that_lacks_them(spoil, count, concern, remedy):
    data, options = trial("numeric", 600, np.random.default_rng(0), count=count)
    found = check(data.assign(y=spoil), options, outcome_model="linear")
    assert found.calibration.concern.str.contains(concern).all()
    assert concern in found.reading[2]
    assert f"outcome_model='{remedy}'" in found.reading[2]
    if remedy != "flexible":
        mended = check(data.assign(y=spoil), options, outcome_model=remedy)
        assert (mended.calibration.concern == "").all()


def test_the_share_of_impossible_values_is_that_of_the_normal_model():
    y = np.random.default_rng(0).exponential(size=4000)
    data = pd.DataFrame({"y": y, "arm": np.arange(4000) % 2})
    found = check(data, {"outcome": "y", "treatment": "arm"}, outcome_model="linear")
    # The mean is one SD above zero.
    assert found.calibration.share_impossible.tolist() == pytest.approx([0.159] * 2, abs=0.015)


def test_limits_stay_in_the_possible_range():
    data, options = trial("survival", 200, np.random.default_rng(0), shift=2)
    curve = check(data, options).calibration_curve
    assert curve.upper.max() == options["horizon"]
    assert curve.lower.min() >= 0


def test_a_right_model_is_not_faulted_for_missing_covariates():
    rng = np.random.default_rng(0)
    data, options = trial("numeric", 6000, rng)
    data = studies.lose_covariate(data.assign(y=data.y + 2 * data.x1), rng)
    found = check(data, options, imputations=2, iterations=3)
    assert (found.calibration.concern == "").all()
    assert found.reading[0].startswith(NO_GAIN)


def test_the_curve_holds_every_patient_and_tables_can_be_changed_safely():
    data, options = trial("numeric", 1000, np.random.default_rng(0))
    model = ic.SPC(0.5).fit(data, **options)
    curve = model.check().calibration_curve
    assert curve.groupby("arm").patients.sum().tolist() == [500, 500]
    assert curve.groupby("arm")["observed"].mean().tolist() == pytest.approx(
        data.groupby("arm").y.mean().tolist()
    )
    assert curve.predicted.between(curve.lower, curve.upper).mean() >= 0.8
    overlap = model.check().overlap
    overlap["patients"] = 0
    assert model.check().overlap.patients.sum() == 1000
    pd.testing.assert_frame_equal(model.check().policy, model.policy_value())


def test_poor_overlap_and_unequal_missingness_are_said():
    rng = np.random.default_rng(0)
    data, options = trial("numeric", 600, rng)
    assert "The arms overlap" in check(data, options).reading[-1]
    apart = data.assign(arm=(4 * data.x1 + rng.logistic(size=600) > 0).astype(int))
    assert "Overlap is poor in arm 0" in check(apart, options).reading[-1]
    lacking = data.assign(x3=data.x3.mask((data.arm == 1) & (rng.random(600) < 0.3)))
    assert "missing for 0% of one arm" in check(lacking, options, imputations=2).reading[2]


def test_without_covariates_there_is_nothing_to_personalise():
    data, options = trial("numeric", 200, np.random.default_rng(0), shift=1)
    found = check(data, options | {"covariates": None})
    assert found.reading[0].startswith(NO_GAIN)
    assert found.p_heterogeneity == 1
    assert found.modifiers.empty


def test_labels_stay_text_in_a_notebook():
    data, options = trial("numeric", 300, np.random.default_rng(0), modifier=2)
    data = data.rename(columns={"x1": "<script>"}).assign(arm=data.arm.map({0: "<b>", 1: "<i>"}))
    page = check(data, options | {"covariates": ["<script>"], "control": "<b>"})._repr_html_()
    assert "&lt;script&gt;" in page
    assert not any(tag in page for tag in ("<script>", "<b>", "<i>"))


def test_the_checks_load_neither_statsmodels_nor_matplotlib():
    script = """
import sys, itecausal as ic
model = ic.SPC(0.5).fit(ic.datasets.load_actg175(), "cd420", "arms", ["age", "cd40"])
model.check(), model.policy_value()
assert not {"statsmodels", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
