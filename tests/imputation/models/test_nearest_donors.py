import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.models.nearest_donors import NeighbourPool


def noise(rows):
    return RowRandom.from_generator(np.random.default_rng(0), rows)


@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 7), st.booleans())
def test_a_donor_is_among_the_nearest_however_many_rows_ask(seed, size, k, ties):
    rng = np.random.default_rng(seed)
    donors, recipients = rng.normal(size=(size, 3)), rng.normal(size=(60, 3))
    donors = donors.round() if ties else donors
    pool = NeighbourPool(donors, k)
    chosen = pool.draw(recipients, noise(60))
    distance = cdist(recipients, donors)
    assert (distance[np.arange(60), chosen] <= np.sort(distance)[:, min(k, size) - 1]).all()
    assert (pool.draw(recipients[:5], noise(5)) == chosen[:5]).all()


def test_a_tie_shares_the_places_that_are_left():
    donors = np.array([[0.0, 0.0]] * 2 + [[1.0, 1.0]] * 30 + [[5.0, 0.0]] * 4)
    chosen = NeighbourPool(donors, 5).draw(np.zeros((40_000, 2)), noise(40_000))
    shares = np.bincount(chosen, minlength=36) / 40_000
    assert shares == pytest.approx([0.2] * 2 + [0.02] * 30 + [0] * 4, rel=0.15)
