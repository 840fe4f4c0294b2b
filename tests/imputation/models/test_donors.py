import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.models.donors import DonorPool

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "outlier": lambda rng, n: np.r_[rng.normal(size=n - 1), 1e5],
    "tied": lambda rng, n: rng.integers(-3, 4, n) / 3,
    "skewed": lambda rng, n: -rng.lognormal(0, 2, n),
    "zero": lambda rng, n: np.zeros(n),
}


@given(
    st.integers(0, 2**32),
    st.sampled_from(sorted(SHAPES)),
    st.sampled_from([1, 2, 6, 300, 1024, 1029, 2500]),
    st.sampled_from([5, 1100]),
    st.integers(1, 8),
)
def test_a_donor_is_one_of_the_nearest_by_brute_force(seed, shape, n, recipients, donors):
    rng = np.random.default_rng(seed)
    scores, wanted = SHAPES[shape](rng, n), 3 * rng.normal(size=recipients)
    chosen = DonorPool(scores, donors).draw(wanted, RowRandom.from_generator(rng, recipients))
    last = min(donors, n) - 1
    reach = np.partition(np.abs(wanted[:, None] - scores), last)[:, last]
    assert (np.abs(wanted - scores[chosen]) <= reach + 1e-4).all()


@pytest.mark.parametrize(
    ("scores", "wanted", "chances"),
    [
        ([5, 1, 2, 3, 9, 4], 2.2, [0, 1, 1, 1, 0, 0]),
        ([0, 1, 1, 1, 1, 9], 0.1, [2, 1, 1, 1, 1, 0]),
        ([-1, -1, -1, 1, 1, 1], 0.0, [1, 1, 1, 1, 1, 1]),
    ],
)
def test_the_nearest_three_are_equally_likely_and_ties_share_a_place(scores, wanted, chances):
    noise = RowRandom.from_generator(np.random.default_rng(0), 6000)
    chosen = DonorPool(np.array(scores, float), 3).draw(np.full(6000, wanted), noise)
    shares = np.bincount(chosen, minlength=6) / 6000
    np.testing.assert_allclose(shares, np.divide(chances, sum(chances)), atol=0.025)


def test_each_row_has_a_uniform_stream_of_its_own():
    def noise():
        return RowRandom.from_generator(np.random.default_rng(0), 4000)

    together, apart = noise().uniform(3), noise()
    apart[::2].uniform()
    np.testing.assert_array_equal(apart.uniform()[:4], together[[0, 1, 2, 3], [1, 0, 1, 0]])
    assert stats.kstest(together.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(together.T) - np.eye(3)).max() < 0.06
