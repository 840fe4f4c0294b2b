import numpy as np
import pytest
from scipy import stats

from itecausal.numerics.rubin import POOLED, pooled_covariance, rubins_rules, satterthwaite_df

ESTIMATES = np.arange(13.0, 18)[:, None] * np.ones(2)
VARIANCES = ESTIMATES - 10


def pooled(*arguments):
    return dict(zip(POOLED, rubins_rules(*arguments, 0.95).T, strict=True))


@pytest.mark.parametrize("df", [[np.inf, 49], [[np.inf, df] for df in range(47, 52)]])
def test_each_term_has_its_own_complete_data_df(df):
    result = pooled(ESTIMATES, VARIANCES, np.array(df))
    # R mice 3.15, pool.scalar
    assert result["df"] == pytest.approx([28.4444, 14.4685], abs=1e-4)
    assert result["fmi"] == pytest.approx([0.41475, 0.44656], abs=1e-5)


def test_a_single_imputation_gives_its_own_interval():
    result = pooled(ESTIMATES[:1], VARIANCES[:1], np.array([np.inf, 7]))
    expected = [stats.norm.interval(0.95, 13, 3**0.5), stats.t.interval(0.95, 7, 13, 3**0.5)]
    assert np.allclose(np.transpose([result["lower"], result["upper"]]), expected)
    assert result["df"].tolist() == [np.inf, 7]
    assert not result["fmi"].any()


@pytest.mark.parametrize("m", [1, 2, 7])
def test_a_contrast_pools_alike_before_and_after_it_is_taken(m):
    rng = np.random.default_rng(m)
    estimates, roots = rng.normal(size=(m, 4, 3)), rng.normal(size=(m, 4, 3, 3))
    covariances, weights = roots @ roots.swapaxes(-1, -2), rng.normal(size=3)
    se = pooled(estimates @ weights, covariances @ weights @ weights, np.inf)["se"]
    assert np.allclose(pooled_covariance(estimates, covariances) @ weights @ weights, se**2)


def test_satterthwaite_df_is_that_of_welchs_test():
    a, b = np.array([1.0, 4, 9, 2]), np.arange(9.0)
    variances = np.array([[stats.sem(a) ** 2, stats.sem(b) ** 2], [0, 1], [0, 0]])
    df = satterthwaite_df(variances, np.array([3, 8]))
    assert df[:2] == pytest.approx([stats.ttest_ind(a, b, equal_var=False).df, 8])
    assert 3 <= df[2] <= 11
