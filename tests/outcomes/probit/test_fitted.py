import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from itecausal.outcomes.binary import Binary
from itecausal.outcomes.probit.family import ShrunkenProbit
from itecausal.outcomes.probit.flexible import FlexibleProbit
from itecausal.outcomes.probit.margin import Transformation
from tests.outcomes.probit.fitting import fit_data, latent_trial, training


@pytest.mark.parametrize("columns", [0, 3])
@pytest.mark.parametrize("model", [Binary(), ShrunkenProbit(), FlexibleProbit()])
def test_draws_take_the_copies_of_the_covariates_in_turn(model, columns):
    x, arm, noise = latent_trial(100, columns, 0)
    fitted = fit_data(model, training("binary", x, arm, x.sum(axis=1) + noise > 0), 20)
    copies, draws = x[:15].reshape(5, 3, columns), np.array([7, 0, 7, 3, 19, 2])
    # As when only some cells are missing.
    known = np.random.default_rng(0).random((5, 1, columns)) < 0.5
    copies = np.where(known, copies[:, :1], copies)
    together = fitted.margins(copies, draws, np.full(5, -1))[1].location
    for j, draw in enumerate(draws):
        alone = fitted.margins(copies[:, [j % 3]], np.array([draw]), np.full(5, -1))[1].location
        np.testing.assert_allclose(together[:, j], alone[:, 0])


@given(st.integers(0, 99), st.sampled_from([1, 0.3]))
def test_the_table_of_counts_agrees_with_a_search(seed, unit):
    rng = np.random.default_rng(seed)
    support = unit * np.unique(rng.integers(-20, 60, 30)).astype(float)
    y = np.r_[unit * rng.integers(-60, 140, 5000) / 2, np.nan, np.inf, -np.inf]
    counts = Transformation(support, np.arange(len(support) - 1), np.zeros((1, 2))).count_below(y)
    np.testing.assert_array_equal(counts, np.searchsorted(support, y))
