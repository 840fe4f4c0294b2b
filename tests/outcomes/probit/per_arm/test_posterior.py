"""The pieces of one arm's posterior, each against an independent calculation."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from itecausal.outcomes.probit.antithetic import BalancedNoise
from itecausal.outcomes.probit.baseline import (
    MAX_SUPPORT,
    SLOTS,
    fit_baseline,
    observed_support,
    possible_values,
)
from itecausal.outcomes.probit.likelihood import Likelihood
from itecausal.outcomes.probit.per_arm.posterior import Posterior
from itecausal.outcomes.probit.per_arm.sampler import sample


@pytest.fixture(scope="module")
def mixed_arm():
    """Times with ties at both ends and in the middle, exact values and censoring."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(300, 2))
    time = np.clip(2 + design[:, 0] / 2 + rng.normal(size=300), 0, 3.5)
    time[(time > 1.5) & (time < 2)] = 2
    follow_up = rng.uniform(0, 8, 300)
    y, censored = np.minimum(time, follow_up), follow_up < time
    support = observed_support(y[~censored])
    first, last = possible_values(y, censored, support)
    baseline = fit_baseline(first, last, len(support), every_knot=False)
    return design, y, censored, support, first, last, baseline


def test_baseline_is_kaplan_meier_with_one_imagined_patient(mixed_arm):
    _, y, censored, support, _, _, baseline = mixed_arm
    curve = stats.ecdf(stats.CensoredData.right_censored(y, censored)).cdf.evaluate(support[:-1])
    even = np.arange(1, len(support)) / len(support)
    np.testing.assert_allclose(stats.norm.cdf(baseline.scores), (300 * curve + even) / 301)


def test_likelihood_equals_the_sum_of_interval_probabilities(mixed_arm):
    design, _, _, _, first, last, baseline = mixed_arm
    likelihood = Likelihood(design, first, last, baseline)
    posterior = Posterior(likelihood, design)
    points = posterior.mode + np.random.default_rng(1).normal(size=(5, len(posterior.mode))) / 20
    parameters = posterior.natural(points)
    naive = []
    for knots, slopes in zip(likelihood.thresholds(parameters), parameters[:, -2:], strict=True):
        inner = np.interp(baseline.places / SLOTS, np.arange(len(knots)), knots)
        cuts, location = np.r_[-np.inf, inner, np.inf], design @ slopes
        chances = stats.norm.cdf(cuts[last + 1] - location) - stats.norm.cdf(cuts[first] - location)
        naive.append(np.log(chances).sum())
    # Narrow intervals leave out a constant, so only differences are comparable.
    assert np.ptp(naive) > 1
    np.testing.assert_allclose(
        np.diff(likelihood.evaluate(parameters)[0]), np.diff(naive), atol=0.01
    )


def test_derivatives_equal_finite_differences(mixed_arm):
    design, _, _, _, first, last, baseline = mixed_arm
    likelihood = Likelihood(design, first, last, baseline)
    posterior = Posterior(likelihood, design)
    point = posterior.mode + 0.05
    slope = approx_fprime(point, lambda at: posterior.evaluate(at[None])[0][0], 1e-7)
    np.testing.assert_allclose(posterior.evaluate(point[None])[1][0], slope, atol=1e-3)
    parameters = posterior.natural(point)
    bend = approx_fprime(parameters, lambda at: likelihood.evaluate(at[None])[1][0], 1e-7)
    np.testing.assert_allclose(likelihood.information(parameters), -bend, rtol=1e-3, atol=1e-3)


def test_sampler_matches_quadrature_under_separation():
    design = np.linspace(-1.7, 1.7, 40)[:, None]
    level = (design[:, 0] > 1.4).astype(np.intp)
    posterior = Posterior(
        Likelihood(design, level, level, fit_baseline(level, level, 2, True)), design
    )
    grid = np.stack(np.meshgrid(np.linspace(0, 24, 200), np.linspace(0, 18, 200)), -1).reshape(
        -1, 2
    )
    weight = np.exp(posterior.evaluate(grid)[0])
    mean = np.average(grid, axis=0, weights=weight)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weight))
    assert (np.abs(mean - posterior.mode) > 0.2 * sd).all()  # a normal approximation would fail

    rng = np.random.default_rng(0)
    momenta = BalancedNoise(4000, rng).take(2)
    draws = sample(posterior.evaluate, posterior.mode, posterior.root, momenta, rng)
    assert (np.abs(draws.mean(axis=0) - mean) < 0.08 * sd).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.08)


def test_balanced_noise_has_exact_moments_across_takes():
    noise = BalancedNoise(480, np.random.default_rng(0))
    columns = np.hstack([noise.take(30), noise.take(50)])
    np.testing.assert_array_equal(columns[::2], -columns[1::2])
    np.testing.assert_allclose(columns.T @ columns / 480, np.eye(80), atol=1e-12)
    assert stats.kstest(columns[::2].ravel(), "norm").statistic < 0.015
    assert noise.take(700).shape == (480, 700)


def test_a_thinned_support_keeps_the_extremes_the_atoms_and_the_mean():
    rng = np.random.default_rng(0)
    values = np.exp(1.5 * rng.normal(size=50_000)) * (rng.random(50_000) < 0.7)
    support = observed_support(values)
    assert len(support) <= MAX_SUPPORT
    assert np.isin(support, values).all()
    assert (support[0], support[-1]) == (0, values.max())
    nearest, _ = possible_values(values, np.zeros(50_000, dtype=bool), support)
    assert support[nearest].mean() == pytest.approx(values.mean(), rel=1e-3)
