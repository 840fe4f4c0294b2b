import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from itecausal.numerics.sorted_values import SortedValues

KINDS = {
    "whole": lambda normals: np.rint(30 * normals),
    "far apart": lambda normals: np.rint(1e6 * normals),
    "tenths": lambda normals: np.rint(30 * normals) * 0.1,
    "crowded": lambda normals: np.exp(8 * normals),
}


@given(
    st.integers(0, 99), st.sampled_from(list(KINDS)), st.sampled_from([1, 2, 300]), st.booleans()
)
def test_counts_agree_with_a_search(seed, kind, size, with_nan):
    rng = np.random.default_rng(seed)
    values = np.unique(KINDS[kind](rng.normal(size=size)))
    near = [np.nextafter(values, side) for side in (-np.inf, np.inf)]
    others = KINDS[kind](2 * rng.normal(size=1000)) / 2
    y = np.concatenate([values, *near, others, [np.inf, -np.inf, 1e308], [np.nan] * with_nan])
    np.testing.assert_array_equal(SortedValues(values).count_below(y), np.searchsorted(values, y))
