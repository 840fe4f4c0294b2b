import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import itecausal as ic
from itecausal.inference.censoring import censoring_risk, weigh_times


@given(st.lists(st.tuples(st.integers(0, 9), st.booleans()), min_size=1, max_size=40))
def test_without_covariates_the_average_is_kaplan_meiers_even_with_ties(patients):
    times, censored = map(np.array, zip(*patients, (3, True), (10.0, False), strict=True))
    curve = stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf
    transformed, _ = weigh_times(times, censored, np.zeros(len(times)))
    assert transformed.mean() == pytest.approx(curve.evaluate(np.arange(10)).sum())


def test_weights_undo_censoring_that_depends_on_the_covariates():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1.5, 1.5, (20_000, 2))
    full = np.minimum(rng.exponential(np.exp(-x[:, 0])), 1)
    end = rng.exponential(1.5 * np.exp(-x[:, 0]))
    times, censored = np.minimum(full, end), end < full
    risk = censoring_risk(times, censored, x)
    assert weigh_times(times, censored, risk)[0].mean() == pytest.approx(full.mean(), abs=0.005)
    assert weigh_times(times, censored, 0 * risk)[0].mean() > full.mean() + 0.025

    few = times[:1500], censored[:1500], x[:1500]
    slopes = PHReg(few[0], few[2], few[1]).fit().params
    assert censoring_risk(*few) == pytest.approx((few[2] - few[2].mean(axis=0)) @ slopes, abs=0.03)


def test_a_horizon_that_hardly_anyone_reaches_is_pointed_out():
    data = ic.datasets.load_actg175().query("arms in (0, 3)")
    horizon = data.groupby("arms").days.max().min()
    with pytest.warns(ic.ItecausalWarning, match="Choose an earlier horizon"):
        ic.TMLE().fit(data, "days", "arms", event="cens", horizon=horizon)
