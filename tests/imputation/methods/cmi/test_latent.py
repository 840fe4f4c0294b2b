import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.cmi.equations import Equations
from itecausal.imputation.methods.cmi.latent import Evidence, LatentModel
from itecausal.numerics.truncated_normal import truncated_normal

INF = np.inf
INTERVALS = [(-INF, 0), (-1, 2), (8, INF), (-INF, -9), (40, INF), (-300, -299.9), (1e3, INF)]


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_truncated_normals_are_scipys_quantiles(low, high):
    uniforms = (np.arange(100) + 0.5) / 100
    draws = truncated_normal(np.full(100, low, float), np.full(100, high, float), uniforms)
    assert_allclose(np.sort(draws), stats.truncnorm.ppf(uniforms, low, high), rtol=1e-9)


@given(
    st.floats(-1e6, 1e6),
    st.floats(1e-9, 1e3) | st.just(INF),
    st.floats(2**-53, 1 - 2**-53),
    st.sampled_from([-1, 1]),
)
def test_truncated_normals_are_finite_and_within_bounds(start, length, uniform, sign):
    low, high = np.sort([[sign * start], [sign * (start + length)]], axis=0)
    draw = truncated_normal(low, high, np.array([uniform]))
    assert np.isfinite(draw)
    assert low <= draw <= high


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_redrawn_latents_follow_the_truncated_normal(low, high):
    latent, size = np.zeros(4000), (1, 4000)
    evidence = Evidence(np.full(size, 1 + 2.0 * low), np.full(size, 1 + 2.0 * high))
    evidence.redraw(0, latent, np.ones(4000), 2.0, np.random.default_rng(0))
    assert stats.kstest((latent - 1) / 2, stats.truncnorm(low, high).cdf).pvalue > 1e-3


def model(slope):
    coefficients = [
        [0.3, 0, 0, 0, 0],
        [-0.2, slope, 0, 0, 0],
        [0, 0.5, -0.1, 0, 0],
        [0, 1, 0, 1, 0],
    ]
    return LatentModel(np.array(coefficients, dtype=float), np.array([1.0, 1.0, 0.7, 1.2]))


def by_rejection(model, low, high, rng):
    table = np.ones((5, 400_000))
    for j in range(4):
        table[1 + j] = model.coefficients[j] @ table + rng.normal(0, model.spreads[j], 400_000)
    slack = 0.05 * (low == high)
    return table[1:, ((table[1:] >= low - slack) & (table[1:] <= high + slack)).all(axis=0)]


@pytest.mark.parametrize(
    ("slope", "in_chain", "low", "high"),
    [
        (slope, in_chain, low, high)
        for slope, in_chain in [(0.8, False), (15, False), (0.8, True), (2.5, True)]
        for low, high in [
            ([-INF, -INF, -INF, -INF], [INF, INF, INF, INF]),
            ([-INF, 0, -INF, -INF], [INF, INF, INF, INF]),
            ([-INF, 0, -1, 0.5], [INF, INF, 0.4, 0.5]),
        ]
    ],
)
def test_conditional_draws_agree_with_rejection_sampling(slope, in_chain, low, high):
    rng, n = np.random.default_rng(0), 3000
    low, high = np.array([low], float).T, np.array([high], float).T
    bounds = np.tile(low, n), np.tile(high, n)
    if in_chain:
        table, evidence = np.vstack([np.ones(n), np.clip(0, *bounds)]), Evidence(*bounds)
        for _ in range(30):
            model(slope).sweep(table, evidence, rng)
        ours = table[1:]
    else:
        ours = model(slope).sample(np.ones((1, n)), *bounds, RowRandom.from_generator(rng, n))
    theirs = by_rejection(model(slope), low, high, rng)
    for j in np.flatnonzero(low < high):
        assert stats.ks_2samp(ours[j], theirs[j]).pvalue > 1e-4
    assert_allclose(np.corrcoef(ours[:3]), np.corrcoef(theirs[:3]), atol=0.07)


def test_one_factor_gives_every_regression_its_own_posterior():
    rng = np.random.default_rng(0)
    table = np.vstack([np.ones(25), rng.normal(size=(5, 25)) + rng.normal(size=25)])
    allowed = np.tri(4, 6, 1, dtype=bool)
    allowed[3, [1, 3]] = False
    equations = Equations.with_priors(allowed, np.full(4, np.nan), Evidence(table[2:], table[2:]))
    draws = [equations.draw(table, rng) for _ in range(2000)]
    for j, used in enumerate(allowed):
        design = table[used].T
        beta, (squares,), *_ = np.linalg.lstsq(design, table[2 + j])
        variance = squares / (25 - used.sum() - 2)
        sd = np.sqrt(variance * np.linalg.inv(design.T @ design).diagonal())
        drawn = np.array([draw.coefficients[j] for draw in draws])
        assert not drawn[:, ~used].any()
        assert_allclose(drawn[:, used].mean(axis=0) / sd, beta / sd, atol=0.09)
        assert_allclose(drawn[:, used].std(axis=0), sd, rtol=0.07)
        assert np.mean([d.spreads[j] ** 2 for d in draws]) == pytest.approx(variance, rel=0.03)
