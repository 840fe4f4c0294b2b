import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itecausal as ic
from itecausal.errors import ColumnError, SettingError
from itecausal.imputation import Normal, NormalInverseWishart, RegressionPrior
from tests.imputation.tables import correlated, drawn, with_holes

MEAN = {"x": 1.0, "y": -2.0, "z": 3.0}
SCALE = np.array([[30.0, -12, 6], [-12, 20, 4], [6, 4, 40]])
PRIOR = NormalInverseWishart(MEAN, SCALE, df=12, weight=4)


def joint_draws(rng, size, mean, scale, df, weight):
    covariances = np.reshape(stats.invwishart.rvs(df, scale, size, rng), (size, 3, 3))
    noise = np.linalg.cholesky(covariances / weight) @ rng.normal(size=(size, 3, 1))
    return mean + noise[..., 0], covariances


@pytest.mark.parametrize("others", [[0, 2], [2], []])
def test_the_regression_prior_is_that_of_the_joint_priors_draws(others):
    means, spreads = joint_draws(np.random.default_rng(0), 20_000, [*MEAN.values()], SCALE, 12, 4)
    cross = spreads[:, others, 1]
    slopes = np.linalg.solve(spreads[:, others][:, :, others], cross[..., None])[..., 0]
    variance = spreads[:, 1, 1] - (slopes * cross).sum(axis=1)
    coefficients = np.c_[means[:, 1] - (slopes * means[:, others]).sum(axis=1), slopes]

    prior = PRIOR.conditional("y", [list(MEAN)[j] for j in others])
    assert stats.kstest(prior.scale / variance, "chi2", (prior.df,)).pvalue > 0.001
    standard = (coefficients - prior.mean) / np.sqrt(variance)[:, None]
    standard = np.linalg.solve(np.linalg.cholesky(prior.covariance), standard.T)
    assert np.abs(standard.mean(axis=1)).max() < 0.03
    np.testing.assert_allclose(np.cov(standard), np.eye(len(standard)), atol=0.04)


def data_augmentation(values, rng, iterations):
    """The joint model's Gibbs sampler, for rows that lack one cell each."""
    missing, n, centre = np.isnan(values), len(values), np.array([*MEAN.values()])
    values, tables = np.nan_to_num(values), []
    for _ in range(iterations):
        mean = values.mean(axis=0)
        scale = SCALE + (values - mean).T @ (values - mean)
        scale += 4 * n / (4 + n) * np.outer(mean - centre, mean - centre)
        posterior = (4 * centre + n * mean) / (4 + n), scale, 12 + n, 4 + n
        (mean,), (covariance,) = joint_draws(rng, 1, *posterior)
        precision = np.linalg.inv(covariance)
        moved = values - (values - mean) @ precision / precision.diagonal()
        noise = rng.normal(size=values.shape) / np.sqrt(precision.diagonal())
        values = np.where(missing, moved + noise, values)
        tables.append(values)
    return tables


def test_chained_equations_sample_the_joint_posterior():
    """With 15 rows and a prior that disagrees with them, a wrong conversion would show."""
    rng, iterations = np.random.default_rng(1), 2500
    values = correlated(rng, 15).to_numpy(copy=True)
    values[np.arange(12), np.arange(12) % 3] = np.nan
    holes, tables = np.isnan(values), []

    def keep(table):
        tables.append(table.to_numpy())
        return 0

    data = pd.DataFrame(values, columns=list(MEAN))
    ic.impute(data, 1, iterations, Normal(PRIOR), monitor=keep)
    ours = np.array(tables)[32::3, holes]
    joint = np.array(data_augmentation(values, rng, iterations))[10:, holes]
    assert (np.abs(ours.mean(axis=0) - joint.mean(axis=0)) < 0.12 * joint.std(axis=0)).all()
    np.testing.assert_allclose(ours.std(axis=0), joint.std(axis=0), rtol=0.1)
    assert (ours.std(axis=0) / joint.std(axis=0)).mean() == pytest.approx(1, abs=0.03)


def test_a_regression_prior_gives_the_conjugate_predictive_distribution():
    x, y = np.array([101.0, 102, 104, 107]), np.array([5.0, 9, 8, 14])
    mean, covariance, new = np.array([-200.0, 2]), np.array([[2e3, -19], [-19, 0.2]]), [1, 110]
    design, precision = np.c_[np.ones(4), x], np.linalg.inv(covariance)
    updated = precision + design.T @ design
    centre = np.linalg.solve(updated, precision @ mean + design.T @ y)
    squares = 7 + y @ y + mean @ precision @ mean - centre @ updated @ centre
    spread = np.sqrt(squares / 9 * (1 + new @ np.linalg.solve(updated, new)))

    data = pd.DataFrame({"x": [*x, 110], "y": [*y, np.nan]})
    method = Normal(RegressionPrior(["x"], mean, covariance, df=5, scale=7))
    traces = ic.impute(data, 1, 2000, method).check().traces
    draws = traces["value"][traces["statistic"] == "mean"]
    assert stats.kstest(draws, stats.t(9, centre @ new, spread).cdf).pvalue > 0.001


def test_a_prior_on_some_slopes_leaves_the_others_free_also_in_a_wide_table():
    rng = np.random.default_rng(3)
    method = Normal(RegressionPrior(["x"], [0, 0], np.diag([1, 1e-8]), df=1, scale=1))
    data = with_holes(correlated(rng, 2000), rng, "y", 0.5)
    table = ic.impute(data, 1, 1, method)[0][data["y"].isna()]
    slopes = np.linalg.lstsq(table[["x", "z"]], table["y"], rcond=None)[0]
    np.testing.assert_allclose(slopes, [0, 0.5], atol=0.1)
    wide = with_holes(correlated(rng, 30, ["x", "y", *range(38)]), rng, "y")
    imputations = ic.impute(wide, 10, 1, method)
    assert imputations.events["kind"].tolist() == ["ridge"]
    assert 0.5 < drawn(imputations, wide, "y").std() < 1.6


def test_bad_priors_are_explained():
    with pytest.raises(SettingError, match="positive definite"):
        NormalInverseWishart(MEAN, np.ones((3, 3)), 5)
    with pytest.raises(SettingError, match="df=2 must be above 2"):
        NormalInverseWishart(MEAN, SCALE, 2)
    with pytest.raises(SettingError, match=r"shape \(2,\)"):
        RegressionPrior(["x"], [0], np.eye(2), 1, 1)
    with pytest.raises(SettingError, match="must be None, or a RegressionPrior"):
        Normal({"df": 3})
    rng = np.random.default_rng(0)
    with pytest.raises(ColumnError, match="but not 'w'"):
        ic.impute(with_holes(correlated(rng, 30, "xyzw"), rng), method=Normal(PRIOR))
