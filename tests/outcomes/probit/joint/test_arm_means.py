import numpy as np
import pytest
from scipy import stats

from itecausal.outcomes.probit.family import ShrunkenProbit
from tests.outcomes.probit.fitting import fit_data, latent_trial, margins, training


def own_means(data, draws=480):
    """Draws of each arm's mean over its own patients."""
    fitted = margins(fit_data(ShrunkenProbit(), data, draws), data.design)
    return [margin.mean()[data.arm == a].mean(axis=0) for a, margin in enumerate(fitted)]


@pytest.mark.parametrize("draws", [24, 480])
def test_a_wrong_model_keeps_each_arms_mean_and_its_standard_error(draws):
    x, arm, noise = latent_trial(1000, 2, 0)
    y = np.maximum(np.exp(0.4 * x[:, 0]) * np.where(arm, noise**2, noise), 0)
    truth = np.exp(0.4 * x[:, 0]) * np.where(arm, 1, stats.norm.pdf(0))
    for position, means in enumerate(own_means(training("numeric", x, arm, y), draws)):
        own = arm == position
        se = np.std((y - truth)[own]) / np.sqrt(500)
        assert abs(means.mean() - y[own].mean()) < 0.15 * se
        assert means.std(ddof=1) == pytest.approx(se, rel=0.1)


def test_without_covariates_the_restricted_mean_is_kaplan_meiers():
    x, arm, _ = latent_trial(800, 0, 1)
    rng = np.random.default_rng(1)
    time, follow_up = rng.exponential(1 + arm), rng.uniform(0, 4, 800)
    y, censored = np.minimum(np.minimum(time, follow_up), 2), follow_up < np.minimum(time, 2)
    for position, means in enumerate(own_means(training("survival", x, arm, y, censored, 2.0))):
        order = np.flatnonzero(arm == position)[np.argsort(y[arm == position])]
        event, at_risk = ~censored[order] & (y[order] < 2), np.arange(400, 0, -1)
        areas = np.cumprod(1 - event / at_risk) * np.diff(y[order], append=2)
        beyond = np.cumsum(areas[::-1])[::-1]
        se = np.sqrt(np.sum((beyond**2 / at_risk / np.maximum(at_risk - 1, 1))[event]))
        assert abs(means.mean() - y[order[0]] - areas.sum()) < 0.25 * se
        assert means.std() == pytest.approx(se, rel=0.08)


def test_an_arm_without_events_has_about_jeffreys_posterior():
    x, arm, noise = latent_trial(400, 3, 2)
    control, _ = own_means(training("binary", x, arm, arm * (x[:, 0] + noise > 2)), 2000)
    jeffreys = stats.beta(0.5, 200.5)
    assert control.mean() == pytest.approx(jeffreys.mean(), rel=0.3)
    assert np.quantile(control, 0.975) == pytest.approx(jeffreys.ppf(0.975), rel=0.4)


def test_one_huge_value_in_an_arm_leaves_everyone_elses_ranks_uniform():
    x, arm, noise = latent_trial(600, 2, 3)
    y = np.r_[1e5, np.exp(x[:, 0] + noise)[1:]]
    fitted = fit_data(ShrunkenProbit(), training("numeric", x, arm, y))
    for position, margin in enumerate(margins(fitted, x)):
        ranks = stats.norm.cdf(margin.scores(y[:, None])[1]).mean(axis=1)[arm == position]
        assert stats.kstest(ranks, "uniform").statistic < 0.08
