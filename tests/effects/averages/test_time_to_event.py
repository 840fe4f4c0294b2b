"""Reference values are from R's survival package, on ACTG175's arms 0, 1 and 3."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.duration.hazard_regression import PHReg

import itecausal as ic
from itecausal.effects.averages.observed import observed_means
from itecausal.effects.averages.product_limit import ProductLimit
from itecausal.errors import OutcomeError, SettingError
from tests.effects.averages import known
from tests.effects.averages.test_population import counts

close = np.testing.assert_allclose


@cache
def actg(cluster=None):
    table = ic.datasets.load_actg175().query("arms != 2").eval("group = days // 3 % 200")
    times = {"event": "cens", "horizon": 1000, "cluster": cluster}
    return ic.SPC(0.5, outcome_model="survival").fit(table, "days", "arms", ["symptom"], **times)


def test_kaplan_meier_agrees_with_r():
    reference = [
        [474, 0.91810138, 0.89115854, 0.93860462],
        [279, 0.65013121, 0.60564019, 0.69093208],
        [501, 0.97683969, 0.95957693, 0.98678094],
        [366, 0.81945071, 0.78220467, 0.85094097],
        [534, 0.96929149, 0.95106388, 0.98079805],
        [388, 0.79798337, 0.76089922, 0.82996822],
    ]
    close(actg().kaplan_meier([300, 900])[["at_risk", "estimate", "lower", "upper"]], reference)
    last = actg().kaplan_meier().groupby("arm").last()
    assert last["events"].tolist() == [181, 103, 128]
    assert (last["events"] + last["censored"]).tolist() == [532, 522, 561]


def test_a_subgroups_restricted_means_agree_with_r():
    study = actg()._fit.study
    found = observed_means(study, np.flatnonzero(study.covariates[:, 0] == 1))
    close(found.means[0], [778.30750, 848.77423, 831.26330])
    sizes = np.array([89, 96, 96])
    variances = np.diag(found.covariance[0]) * (sizes - 1) / sizes
    close(np.sqrt(variances), [32.766220, 25.489104, 29.733031])


def test_hazard_ratios_agree_with_r():
    reference = [
        [0.49351222, 0.12348924, 0.38742147, 0.62865468],
        [0.58733860, 0.11554722, 0.46831123, 0.73661833],
    ]
    close(actg().hazard_ratio().iloc[:, 2:], reference, rtol=1e-6)
    close(actg().hazard_ratio(contrast=(1, 3))["estimate"], 0.49351222 / 0.58733860, rtol=1e-6)
    # R makes no correction for the number of clusters.
    close(actg("group").hazard_ratio()["se"], [0.10319556, 0.11080159], rtol=0.015)


def test_a_hazard_ratio_with_many_ties_agrees_with_statsmodels():
    table = known.trial(np.random.default_rng(0), 200, "survival").assign(
        y=lambda t: np.ceil(t["y"])
    )
    reference = PHReg(table["y"], table[["arm"]], table["event"], ties="efron").fit()
    found = known.fit(table, None, []).hazard_ratio()
    close(found[["estimate", "se"]], [[np.exp(reference.params[0]), reference.bse[0]]], rtol=1e-6)


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans(), st.integers(0, 3)), min_size=2))
def test_a_clustered_curves_variance_is_that_of_the_clusters_totals(patients):
    times, event, cluster = map(np.array, zip(*patients, (9, False, 4), strict=True))
    curve, shares = ProductLimit.of(times, event), np.bincount(cluster) / len(times)
    for time, variance in zip(curve.times, curve.log_variance(cluster), strict=True):
        risk, influence = curve.risk(time)
        totals = np.bincount(cluster, influence) / len(times) / (1 - risk)
        close(variance, (totals**2 / (1 - shares)).sum(), atol=1e-10)


def test_copies_of_a_patient_in_one_cluster_add_no_precision():
    table = known.trial(np.random.default_rng(0), 200, "survival")
    copied = known.fit(
        pd.concat([table.reset_index()] * 4, ignore_index=True), "survival", [], cluster="index"
    )
    plain = known.fit(table, "survival", [])
    for name, arguments in (("kaplan_meier", [1]), ("hazard_ratio", []), ("ate", [])):
        found, reference = (getattr(model, name)(*arguments) for model in (copied, plain))
        close(found["upper"] - found["lower"], reference["upper"] - reference["lower"], rtol=0.12)


def test_a_number_needed_to_treat_passes_through_infinity():
    model = known.fit(counts([40, 50, 15], 100), "binary", [])
    found, effects = model.number_needed_to_treat(), model.ate()
    assert found["direction"].tolist() == ["benefit", "harm"]
    close(found["estimate"], [10, 4], rtol=0.05)
    close(found["lower"], [1 / effects["upper"][0], -1 / effects["lower"][1]])
    close(found["upper"], [np.inf, -1 / effects["upper"][1]])
    close(found["opposite"], [-1 / effects["lower"][0], np.nan])
    assert ["through infinity" in text for text in found["text"]] == [True, False]
    turned = model.set_params(higher_is_better=False).number_needed_to_treat()
    assert turned["direction"].tolist() == ["harm", "benefit"]


def test_a_number_needed_to_treat_by_a_time_inverts_the_curves():
    found = actg().number_needed_to_treat(900)
    close(found["estimate"], 1 / (np.array([0.81945071, 0.79798337]) - 0.65013121), rtol=1e-6)
    assert found["direction"].tolist() == ["benefit", "benefit"]
    before_any_event = actg().number_needed_to_treat(1)
    assert before_any_event[["lower", "opposite"]].stack().between(50, 500).all()


def test_what_has_no_meaning_is_refused():
    numeric = known.example("numeric", "linear")[1]
    for ask in (numeric.kaplan_meier, numeric.hazard_ratio, numeric.number_needed_to_treat):
        with pytest.raises(OutcomeError, match="is numeric"):
            ask()
    for ask in (actg().kaplan_meier, actg().number_needed_to_treat):
        with pytest.raises(SettingError, match="beyond"):
            ask(5000)
