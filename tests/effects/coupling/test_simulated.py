"""Summaries of outcomes that are not normal, against a brute-force simulation.

The brute force takes only each arm's thresholds from the fit. It draws a quarter of a million
scores for a patient, joins them by a Cholesky factor, and looks outcomes up by bisection.
"""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from case_studies.outcome_models.trials import simulate
from itecausal.effects.coupling.distributions import Sampled
from itecausal.effects.coupling.potential_outcomes import scores_between
from itecausal.effects.coupling.simulation_points import ScoreInterval
from itecausal.effects.merged_fits import probit_transformations

PER_DRAW = 512
MATRIX = np.array([[1, 0.8, -0.1], [0.8, 1, 0.3], [-0.1, 0.3, 1]])


@cache
def fitted(shape):
    trial = simulate(shape, 120, np.random.default_rng(0), arms=3)
    return trial.data, trial.fit()


def brute_force(model, row, seen, correlation):
    """Return one patient's outcomes, arms by draws; `correlation` has a matrix for each score."""
    study, (fit,) = model._fit.study, model._fit.outcomes
    support, draws = probit_transformations(model._fit)[0].support, np.arange(fit.n_draws)
    design = study.design.matrix(study.covariates[[row], None])
    margins = fit.margins(design, draws, np.array([-1]))
    cuts = np.array([margin.scores(support[:, None])[1].T for margin in margins])

    rng = np.random.default_rng(row)
    points = stats.qmc.Halton(3, rng=rng).random(PER_DRAW)
    uniforms = (points + rng.random((len(draws), 1, 3))) % 1
    noise, own = stats.norm.ppf(uniforms), study.arm[row]
    if seen:
        y = study.outcome.values[row]
        edges = np.column_stack([np.zeros(len(draws)), stats.norm.cdf(cuts[own])])
        up_to = np.searchsorted(support, y, side="right")
        low, high = edges[:, [up_to, -1] if study.outcome.censored[row] else [up_to - 1, up_to]].T
        noise[..., 0] = stats.norm.ppf(low[:, None] + uniforms[..., 0] * (high - low)[:, None])
    order = np.roll(np.arange(3), -own)
    root = np.linalg.cholesky(correlation[..., order, :][..., order] + 1e-12 * np.eye(3))
    scores = np.roll(np.einsum("...ab,...b->a...", root, noise), own, axis=0)
    levels = [[*map(np.searchsorted, *arm)] for arm in zip(cuts, scores, strict=True)]
    outcomes = support[np.reshape(levels, (3, -1))]
    if seen and not study.outcome.censored[row]:
        outcomes[own] = y
    return outcomes


def assert_agrees(found, effects, margin):
    sd = effects.std()
    assert abs(found["mean"] - effects.mean()) <= 0.02 * sd + 1e-12
    assert abs(found.p_benefit - np.mean(effects > margin)) < 0.005
    assert abs(found.p_harm - np.mean(effects < -margin)) < 0.005
    assert abs(found.sd - sd) < 0.05 * sd + 0.005
    # Between two possible values a limit jumps, so its tail probability gets a little room.
    for limit, tail in [(found.lower, 0.025), (found.upper, 0.975)]:
        assert np.mean(effects < limit - 0.02 * sd) < tail + 0.002
        assert np.mean(effects <= limit + 0.02 * sd) > tail - 0.002


def shared(rho):
    return np.where(np.eye(3), 1, np.asarray(rho)[..., None, None])


@pytest.mark.parametrize("shape", ["binary", "ordinal", "survival", "zero-heavy"])
@pytest.mark.parametrize(
    ("rho", "correlation", "margin"),
    [
        (1, shared(1.0), 0),
        (MATRIX, MATRIX, 0.25),
        (stats.beta(4, 1), shared(stats.beta(4, 1).rvs((480, PER_DRAW), random_state=0)), 0),
    ],
    ids=["singular", "matrix", "distribution"],
)
def test_summaries_agree_with_brute_force(shape, rho, correlation, margin):
    data, model = fitted(shape)
    censored = np.flatnonzero(model._fit.study.outcome.censored)
    row = int(censored[0]) if len(censored) else 1
    for seen, posterior in [(True, model.ite().take(row)), (False, model.predict(data.loc[[row]]))]:
        outcomes = brute_force(model, row, seen, correlation)
        for arm, versus in [(1, 0), (2, 0), (2, 1)]:
            found = posterior.summary(margin=margin, rho=rho, contrast=(arm, versus)).iloc[0]
            assert_agrees(found, outcomes[arm] - outcomes[versus], margin)


@pytest.mark.parametrize("shape", ["binary", "survival"])
def test_the_chance_of_being_best_agrees_with_brute_force(shape):
    data, model = fitted(shape)
    for seen, table in [(True, model.recommend()), (False, model.recommend(data[:3]))]:
        outcomes = brute_force(model, 2, seen, shared(0.6))
        best = outcomes == outcomes.max(axis=0)
        expected = (best / best.sum(axis=0)).mean(axis=1)
        np.testing.assert_allclose(table.filter(like="p_best[").loc[2], expected, atol=0.005)


@pytest.mark.parametrize("shape", ["binary", "ordinal", "survival", "skewed"])
def test_the_sweep_lies_inside_makarovs_bounds_and_adds_up_the_patients(shape):
    trial = simulate(shape, 200, np.random.default_rng(0))
    model, new = trial.fit(), trial.data[:60]
    sweep = model.sensitivity([-1, 0, 0.6, 1], new)
    shares, (bounds,) = sweep.table.share_benefit, sweep.bounds.itertuples()
    # The bounds rest on 40 parameter draws and the shares on all of them.
    assert shares.between(bounds.lower - 0.01, bounds.upper + 0.01).all()
    assert bounds.lower > 0.1
    assert bounds.upper < 0.99
    if shape == "binary":  # Only here do the extremes of rho reach them.
        np.testing.assert_allclose(shares[[3, 0]], [bounds.lower, bounds.upper], atol=0.01)
    summary = model.predict(new).summary()
    assert shares[2] == pytest.approx(summary.p_benefit.mean(), abs=0.005)
    assert sweep.table.sd_effect[2] == pytest.approx(
        model.predict(new).sample(4000).std(), rel=0.04
    )
    study = model.sensitivity([-1, 0, 1]).table
    assert study.share_benefit.between(study.bound_lower, study.bound_upper).all()


@pytest.mark.parametrize("shape", ["binary", "survival"])
def test_swapping_a_contrast_or_taking_some_patients_changes_nothing_else(shape):
    posterior = fitted(shape)[1].ite()
    forward, back = posterior.summary(contrast=(2, 1)), posterior.summary(contrast=(1, 2))
    np.testing.assert_allclose(forward[["mean", "lower"]], -back[["mean", "upper"]])
    np.testing.assert_allclose(forward[["sd", "p_benefit"]], back[["sd", "p_harm"]])
    np.testing.assert_allclose(posterior.take([7, 3]).summary(contrast=(2, 1)), forward.loc[[7, 3]])


def test_helped_less_harmed_is_a_binary_outcomes_expected_effect():
    data, model = fitted("binary")
    for summary in (model.ite().summary(), model.predict(data[:10]).summary()):
        np.testing.assert_allclose(summary.p_benefit - summary.p_harm, summary["mean"], atol=1e-12)


def test_a_difference_equal_to_the_margin_does_not_pass_it():
    trial = simulate("ordinal", 100, np.random.default_rng(0))
    tenths = trial.fit(trial.data.assign(y=trial.data.y / 10)).ite().summary(margin=0.1)
    np.testing.assert_allclose(tenths.p_benefit, trial.fit().ite().summary(margin=1).p_benefit)


@given(st.floats(-30, 30), st.sampled_from([1e-3, 0.5, 4, np.inf]), st.floats(0.01, 0.99))
def test_scores_inside_an_interval_agree_with_scipy(low, width, share):
    ends, uniform = np.full((2, 1, 1), [[[low]], [[low + width]]]), np.full((1, 1, 1), share)
    expected = stats.truncnorm.ppf(share, low, low + width)
    # An interval in the upper tail is mirrored, and so read from its other end.
    either = np.array([expected, stats.truncnorm.ppf(1 - share, low, low + width)])
    assert np.abs(scores_between(*ends, uniform).item() - either).min() < 1e-6
    score = ScoreInterval(*ends).quantile(uniform).item()
    reached = stats.truncnorm.cdf(score, low, low + width)
    assert min(abs(reached - share), abs(1 - reached - share)) < 0.01 or width < 0.01
    assert low <= score <= low + width


@given(st.integers(0, 100), st.sampled_from([3, 50, 10**6]), st.floats(0.001, 0.5), st.booleans())
def test_sample_quantiles_are_order_statistics(seed, distinct, share, misleading):
    values = np.random.default_rng(seed).integers(distinct, size=3000).astype(float)
    values[::31] -= misleading * distinct
    ordered, rank = np.sort(values), int(share * 3000 + 1e-6)
    low, high = Sampled(values[None]).quantiles([share, 1 - share])[:, 0]
    assert low == ordered[rank]
    assert high == (ordered[-1 - rank] if share < 0.5 else low)
