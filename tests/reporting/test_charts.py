import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from itecausal.reporting.charts import Axis, ranked_groups


@given(st.integers(-1000, 1000), st.integers(0, 1000), st.integers(-9, 9), st.integers(4, 5))
def test_an_axis_covers_its_values_with_a_few_truthful_ticks(start, length, power, steps):
    values = np.array([start, start + length]) * 10.0**power
    axis = Axis.covering(values, steps=steps)
    assert all(0 < axis.percent(value) < 100 for value in values)
    assert 2 <= len(axis.ticks) <= steps + 2
    for place, text in axis.ticks:
        assert abs(axis.percent(float(text.replace(",", ""))) - place) < 0.02


@given(st.integers(1, 200), st.integers(1, 50))
def test_ranked_groups_are_means_of_neighbours_and_of_nearly_equal_size(extra, groups):
    count = groups + extra
    ranks = np.random.default_rng(0).permutation(count).astype(float)
    means, lower, upper = ranked_groups(ranks, ranks - 1, 2 * ranks, groups=groups)
    start = 0
    for mean in means:
        size = 2 * (mean - start) + 1
        assert size in (count // groups, count // groups + 1)
        start += size
    assert start == count
    np.testing.assert_allclose([lower, upper], [means - 1, 2 * means])
