"""The default model's quicker summaries, against plain simulation from the same margins."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from case_studies.outcome_models.trials import simulate
from itecausal.effects.coupling.probit import binary
from itecausal.effects.rho import read_grid
from tests.effects.coupling.test_simulated import MATRIX, assert_agrees

SAMPLED = 400_000


@cache
def fitted(shape, n, lacking):
    trial = simulate(shape, n, np.random.default_rng(0), arms=3)
    data = trial.data
    if lacking:
        first = next(label for label in data if label.startswith("x"))
        data = data.assign(**{first: data[first].mask(np.arange(len(data)) % 5 == 0)})
    return data, trial.fit(data, outcome_model=None, imputations=4)


@pytest.mark.parametrize(
    ("shape", "n", "lacking", "rho"),
    [
        ("binary", 120, True, 1),
        ("binary", 120, False, MATRIX),
        ("binary", 9000, False, 0.9),
        ("binary", 120, False, stats.uniform(0.5, 0.5)),
        ("survival", 120, True, 0.6),
        ("ordinal", 120, False, 0.9),
    ],
)
def test_summaries_agree_with_plain_simulation(shape, n, lacking, rho):
    data, model = fitted(shape, n, lacking)
    for posterior in (model.ite(rho=rho).take([0, 1]), model.predict(data[:1], rho=rho)):
        draws = posterior.sample(SAMPLED).reshape(-1, SAMPLED)
        for (_, found), effects in zip(posterior.summary().iterrows(), draws, strict=True):
            assert_agrees(found, effects, 0)


def test_rough_summaries_of_a_grid_are_near_the_precise_ones():
    model = fitted("survival", 120, True)[1]
    posterior, grid = model.ite(), read_grid([0, 0.7], model._fit.study.arms)
    for rho, rough in zip(grid, posterior._summaries(grid, 0.95, 0, rough=True), strict=True):
        precise = posterior.summary(rho=rho.number)
        np.testing.assert_allclose(rough["mean"], precise["mean"])
        assert np.std(rough["p_benefit"] - precise["p_benefit"]) < 0.01
        # A limit can jump between possible values, so it is judged by its tail probability.
        wide, narrow = (posterior.summary(level, rho=rho.number)["lower"] for level in (0.97, 0.93))
        assert rough["lower"].between(wide, narrow).mean() > 0.97


@given(st.sampled_from([-1, -0.6, 0, 0.5, 0.99, 1]), st.integers(60, 228), st.integers(60, 228))
def test_the_table_holds_bivariate_normal_probabilities(rho, row, column):
    cuts = binary._GRID[[row, column]]
    first, second = stats.norm.cdf(cuts)
    both = {-1: max(first + second - 1, 0), 1: min(first, second)}.get(rho)
    if both is None:
        both = stats.multivariate_normal.cdf(cuts, cov=[[1, rho], [rho, 1]], abseps=1e-9)
    given_first, joint = (binary._mixed_table((rho,), (1.0,), kind) for kind in (False, True))
    assert given_first[row, column] == pytest.approx(1 - both / first, abs=1e-3)
    assert joint[row, column] == pytest.approx(first + second - 2 * both, abs=1e-4)
