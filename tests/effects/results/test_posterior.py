"""The formulas against brute-force simulation, and what a posterior offers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from itecausal.errors import LimitError, SettingError
from tests.effects.trials import THREE_ARMS, brute_force, correlation_draws, fitted, linear_trial

DRAWS = 400_000


def assert_summarises(summary, effects, margin=0.0):
    sd = effects.std(axis=1)
    lower, upper = np.quantile(effects, [0.025, 0.975], axis=1)
    moments = {"mean": effects.mean(axis=1), "sd": sd, "lower": lower, "upper": upper}
    for name, expected in moments.items():
        np.testing.assert_allclose((summary[name] - expected) / sd, 0, atol=0.02, err_msg=name)
    if "p_benefit" in summary:
        np.testing.assert_allclose(summary["p_benefit"], (effects > margin).mean(1), atol=0.005)


@pytest.mark.parametrize(
    ("rho", "sds", "n"),
    [
        (0.0, (1, 2), 60),
        (0.7, (1, 2), 60),
        (0.99, (1, 1), 60),
        (1.0, (1, 1), 60),
        (-1.0, (1, 2), 60),
        (0.7, (1, 1), 24),
        (stats.uniform(0, 1), (1, 1), 60),
        (stats.beta(8, 1), (1, 2), 60),
        (THREE_ARMS, (1, 2, 1), 90),
        (1.0, (1, 1), 20_100),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", None),
)
def test_summaries_match_brute_force(rho, sds, n):
    rng = np.random.default_rng(0)
    table, _ = linear_trial(rng, n, sds=sds)
    model = fitted(table, rho)
    outlier = int((table["y"] - table["x"] * (1 + table["arm"])).abs().argmax())
    places, new = [0, 1, 2, outlier], pd.DataFrame({"x": [-0.5, 3.0], "z": [0.0, -2.0]})
    correlations = correlation_draws(rho, len(sds), DRAWS, rng)
    outcomes = brute_force(table, pd.concat([table.iloc[places], new]), correlations, rng)
    effects = (outcomes[:, 1:] - outcomes[:, :1]).reshape(-1, DRAWS)
    posteriors = model.ite().take(places), model.predict(new)
    assert_summarises(pd.concat([p.summary(margin=0.3) for p in posteriors]), effects, 0.3)


def test_samples_follow_the_summary_and_share_their_parameters():
    table, _ = linear_trial(np.random.default_rng(1), 90, sds=(1, 2, 1))
    posterior = fitted(table, THREE_ARMS).ite().take(slice(3))
    sample = posterior.sample(300_000)
    assert sample.shape == (6, 300_000)
    assert_summarises(posterior.summary(), sample)

    twins = fitted(table, 1.0).predict(table.iloc[[0, 0]], contrast=(2, 0)).sample(2000)
    assert np.corrcoef(twins)[0, 1] > 0.3


def test_sampled_outcomes_keep_the_observed_one_and_give_the_sampled_effects():
    table, _ = linear_trial(np.random.default_rng(2), 40)
    posterior = fitted(table).ite()
    outcomes = posterior.sample_outcomes(7)
    assert (outcomes[np.arange(40), table["arm"]] == table[["y"]].to_numpy()).all()
    np.testing.assert_array_equal(outcomes[:, 1] - outcomes[:, 0], posterior.sample(7))
    assert not np.array_equal(posterior.sample(7, rng=1), posterior.sample(7, rng=2))


def test_without_covariates_the_cate_is_the_difference_of_means():
    table, _ = linear_trial(np.random.default_rng(3), 50)
    model = fitted(table[["y", "arm"]])
    welch = stats.ttest_ind(*(table.y[table.arm == a] for a in (1, 0)), equal_var=False)
    limits = model.ate()[["lower", "upper"]].iloc[0]
    np.testing.assert_allclose(limits, welch.confidence_interval())
    np.testing.assert_allclose(model.cate()["mean"], limits.mean())


def test_variance_parts_add_up_and_match_their_definitions():
    table, _ = linear_trial(np.random.default_rng(4), 4000, rho=0.5, sds=(1, 1))
    new = pd.DataFrame({"x": [0.0, np.nan], "z": [0.0, 0.0]})
    posterior = fitted(table, 0.5).predict(new)
    parts = posterior.variance_parts()
    total = parts[["parameters", "missing_covariates", "residual"]].sum(axis=1)
    np.testing.assert_allclose(total, posterior.summary()["sd"] ** 2)
    np.testing.assert_allclose(parts["residual"], 1 + 1 - 2 * 0.5, rtol=0.05)
    np.testing.assert_allclose(parts["missing_covariates"], [0, 1], atol=0.1)
    assert parts["parameters"].iloc[0] == pytest.approx(2 / 2000, rel=0.1)


def test_any_pair_of_arms_can_be_contrasted():
    table, _ = linear_trial(np.random.default_rng(5), 90, sds=(1, 2, 1))
    model = fitted(table, THREE_ARMS)
    both, pair = model.ite().summary(), model.ite(contrast=(2, 1)).summary()
    assert list(both.index[:4]) == [0, 0, 1, 1]
    assert (pair[["arm", "versus"]] == [2, 1]).all(axis=None)
    difference = both["mean"][both["arm"] == 2] - both["mean"][both["arm"] == 1]
    np.testing.assert_allclose(pair["mean"], difference, atol=1e-4)


def test_bad_requests_are_refused():
    posterior = fitted(linear_trial(np.random.default_rng(6), 1000)[0]).ite()
    with pytest.raises(SettingError, match="level=95"):
        posterior.summary(95)
    with pytest.raises(SettingError, match="higher_is_better"):
        posterior.summary(margin=-1)
    with pytest.raises(SettingError, match="not index labels"):
        posterior.take([1000])
    with pytest.raises(LimitError, match="take"):
        posterior.sample(1_000_000)


def test_notebooks_show_labels_as_text():
    table, _ = linear_trial(np.random.default_rng(7), 40)
    model = fitted(table.assign(arm=table["arm"].map({0: "placebo", 1: "<b>"})))
    assert "<b> minus placebo" in repr(model.ite())
    for result in (model.ite(), model.sensitivity([0, 1])):
        assert "&lt;b&gt;" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
