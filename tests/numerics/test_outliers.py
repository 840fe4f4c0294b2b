"""The rule for a wild value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from itecausal.numerics.outliers import tame_range, wild_values

CLEAN = {
    "age": lambda rng, n: rng.normal(60, 12, n).round(),
    "laboratory value": lambda rng, n: rng.lognormal(1, 1.2, n),
    "mostly zero": lambda rng, n: rng.lognormal(0, 1, n) * (rng.random(n) < 0.15),
    "count": lambda rng, n: rng.negative_binomial(0.5, 0.2, n).astype(float),
    "rare indicator": lambda rng, n: 1000.0 * (np.arange(n) == 3),
    "constant": lambda rng, n: np.ones(n),
}


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("patients", [30, 300])
def test_clean_columns_are_left_alone(kind, patients):
    rng = np.random.default_rng(0)
    assert np.mean([wild_values(CLEAN[kind](rng, patients)).any() for _ in range(200)]) <= 0.01


@pytest.mark.parametrize("kind", ["age", "laboratory value", "mostly zero", "count"])
@pytest.mark.parametrize("patients", [100, 40_000])
def test_codes_at_either_end_are_found(kind, patients):
    values = CLEAN[kind](np.random.default_rng(0), patients)
    assert tame_range(values) == (values.min(), values.max())
    values[[4, 7, 8, 9]] = -9999, 99999, 99999, np.nan
    assert np.flatnonzero(wild_values(values)).tolist() == [4, 7, 8]


def test_a_code_among_zeros_and_ones_is_found():
    assert np.flatnonzero(wild_values(np.r_[np.arange(60) % 3 == 0, 99.0])).tolist() == [60]


@given(st.integers(0, 99), st.sampled_from([-1e4, -0.5, 1e-3, 7]), st.floats(-1e3, 1e3))
def test_units_do_not_matter(seed, factor, offset):
    rng = np.random.default_rng(seed)
    values = np.append(rng.gamma(3, size=80), 10 ** rng.uniform(1, 4))
    assert (wild_values(values) == wild_values(factor * values + offset)).all()
