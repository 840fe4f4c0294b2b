from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import itecausal as ic
from case_studies.outcome_models.trials import simulate
from itecausal.errors import DataError, SettingError
from tests.dropout.trials import RHO, VISITS, trial


@cache
def fitted(kind="numeric", visits=tuple(VISITS)):
    table = trial(np.random.default_rng(0), 600, kind)[0]
    return table, ic.SPC(RHO).fit(table, "y", "arm", ["x"], visits=visits)


def test_the_sweep_agrees_with_refits_to_shifted_tables():
    table, model = fitted()
    tables, lost = model.complete(20), table["y"].isna()
    for row in model.dropout_sensitivity([-2, 0, 1]).itertuples():
        fits = []
        for each in tables:
            y = np.where(table["arm"], each["y[1]"] + row.delta * lost, each["y[0]"])
            fits.append(
                ic.SPC(RHO, outcome_model="linear").fit(table.assign(y=y), "y", "arm", ["x"])
            )
        estimates, errors = np.transpose([fit.ate().loc[0, ["estimate", "se"]] for fit in fits])
        pooled = ic.pool_scalar(estimates.astype(float), errors.astype(float) ** 2)
        assert row.estimate == pytest.approx(pooled["estimate"], abs=0.2 * row.se)
        assert row.se == pytest.approx(pooled["se"], rel=0.1)
        share = np.mean([fit.ite().summary()["p_benefit"].mean() for fit in fits[:6]])
        assert row.share_benefit == pytest.approx(share, abs=0.02)


def test_a_binary_outcome_is_shifted_on_its_normal_score():
    table, model = fitted("binary", ())
    lost = table[table["y"].isna() & (table["arm"] == 1)]
    risks = model.expected(lost).query("arm == 1")["mean"]
    sweep = model.dropout_sensitivity([0, -1, 9])
    for row in sweep.itertuples():
        rise = (stats.norm.cdf(stats.norm.ppf(risks) + row.delta) - risks).sum() / 300
        assert row.estimate - sweep["estimate"][0] == pytest.approx(rise, abs=0.012)


@pytest.mark.parametrize("shape", ["ordinal", "survival", "zero-heavy", "skewed"])
def test_every_kind_starts_from_the_models_own_results_and_rises(shape):
    simulated = simulate(shape, 200, np.random.default_rng(0), arms=3)
    kept = simulated.data.assign(
        y=simulated.data["y"].mask(np.arange(len(simulated.data)) % 5 == 0)
    )
    if "event" in kept:
        kept["event"] = kept["event"].mask(kept["y"].isna())
    model = simulated.fit(kept)
    sweep = model.dropout_sensitivity(rho=[0, 0.8])
    start = sweep[sweep["delta"] == 0]
    assert sweep["delta"].nunique() == 11
    np.testing.assert_allclose(start.iloc[:2, 3:7], model.ate().iloc[:, 2:6])
    shares = model.sensitivity([0, 0.8]).table["share_benefit"]
    np.testing.assert_allclose(start["share_benefit"], shares, atol=0.015)
    for _, own in sweep.groupby(["arm", "rho"]):
        assert own["estimate"].is_monotonic_increasing
        assert own["share_benefit"].iloc[-1] > own["share_benefit"].iloc[0] + 0.02


def test_a_limit_is_zero_at_the_tipping_delta():
    model = fitted()[1]
    tipping = model.dropout_sensitivity(0)["tipping_delta"][0]
    lower = model.dropout_sensitivity([1.02 * tipping, 0.98 * tipping])["lower"]
    assert lower[0] < 0 < lower[1]
    other_arm = model.dropout_sensitivity([0, 1], arms=[0])
    assert other_arm["estimate"][1] < other_arm["estimate"][0]


@settings(max_examples=5)
@given(st.floats(-3, 3))
def test_shifting_both_arms_adds_up(delta):
    model = fitted()[1]
    both, first, second = (
        model.dropout_sensitivity(delta, arms=arms)["estimate"][0] for arms in ([0, 1], [0], [1])
    )
    assert both == pytest.approx(first + second - model.ate()["estimate"][0])


def test_a_sweep_that_could_show_nothing_is_refused():
    table, model = fitted()
    with pytest.raises(SettingError, match="no values of delta"):
        model.dropout_sensitivity([])
    with pytest.raises(SettingError, match="delta"):
        model.dropout_sensitivity([0, np.nan])
    with pytest.raises(DataError, match="Every assigned patient has a value of 'y'"):
        ic.SPC(RHO).fit(table.dropna(), "y", "arm").dropout_sensitivity()
    only_controls = table[table["y"].notna() | (table["arm"] == 0)]
    with pytest.raises(SettingError, match="arms=; outcomes are missing in 0"):
        ic.SPC(RHO).fit(only_controls, "y", "arm").dropout_sensitivity()
