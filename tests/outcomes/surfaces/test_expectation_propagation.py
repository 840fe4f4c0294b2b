"""The approximate posterior, against a sum over every combination of the prior's SDs."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from itecausal.outcomes.surfaces.expectation_propagation import (
    CoefficientGroup,
    differences,
    fit_ridge,
    shared,
)
from itecausal.outcomes.surfaces.priors import MAIN_EFFECTS, MODIFIERS, SDS, hypotheses
from itecausal.outcomes.surfaces.surface import Columns, Sample, arm_data


def fit(x, y, arm, groups, variance=None, **clusters):
    sample = Sample(x, arm, y, np.ones(len(y)), arm.max() + 1, **clusters)
    return fit_ridge(arm_data([Columns()], sample), groups, variance)


def brute_force(x, y, group, noise):
    """Return the exact means and SDs of the slopes; `noise` is the patients' covariance."""
    precision = np.linalg.inv(noise)
    pull = precision.sum(axis=0)
    precision -= np.outer(pull, pull) / pull.sum()
    rows, log_prior = hypotheses(x.shape[1], group.spread, group.chances)
    cases = np.array(list(product(range(len(SDS)), repeat=x.shape[1])))
    prior = np.exp(log_prior) @ rows[:, cases].prod(axis=2)
    covariances = np.linalg.inv(x.T @ precision @ x + np.eye(x.shape[1]) / SDS[cases, None] ** 2)
    shift = x.T @ precision @ y
    means = covariances @ shift
    evidence = (means @ shift + np.linalg.slogdet(covariances)[1]) / 2 - np.log(SDS[cases]).sum(1)
    weights = softmax(np.log(prior + 1e-300) + evidence)
    mean = weights @ means
    return mean, np.sqrt(weights @ (np.einsum("cjj->cj", covariances) + (means - mean) ** 2))


@pytest.mark.parametrize("chances", [MAIN_EFFECTS, MODIFIERS], ids=["main", "modifiers"])
@pytest.mark.parametrize("slopes", [(0, 0, 0), (0.3, 0, 0), (0.8, -0.5, 0.2)])
@pytest.mark.parametrize(("correlation", "tolerance"), [(0, 0.04), (0.4, 0.3)])
def test_it_is_exact_for_orthogonal_features_and_near_for_others(
    chances, slopes, correlation, tolerance
):
    rng = np.random.default_rng(0)
    x = np.linalg.qr(np.column_stack([np.ones(60), rng.normal(size=(60, 3))]))[0][:, 1:] * 60**0.5
    x = x @ np.linalg.cholesky(np.where(np.eye(3), 1, correlation)).T
    y = x @ slopes + rng.normal(size=60)
    group = CoefficientGroup(np.arange(3), np.ones((1, 3)), 0.5, chances)
    found = fit(x, y, np.zeros(60, dtype=int), [group], np.ones(1))
    mean, sd = brute_force(x, y, group, np.eye(60))
    assert_allclose((found.coefficients[0, :-1] - mean) / sd, 0, atol=tolerance)
    assert_allclose(np.linalg.norm(found.root[0, :-1], axis=1), sd, rtol=tolerance)


def test_clusters_enter_as_their_covariance_does():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(10), np.arange(2, 12))
    x = np.column_stack([rng.normal(size=65), rng.normal(size=10)[cluster]])
    y = x @ [0.5, 0.3] + rng.normal(size=65) + 0.7 * rng.normal(size=10)[cluster]
    group = shared(np.arange(2), 1, 1.0)
    found = fit(x, y, 0 * cluster, [group], np.ones(1), cluster=cluster, ratio=0.5)
    mean, sd = brute_force(x, y, group, np.eye(65) + 0.5 * (cluster == cluster[:, None]))
    assert_allclose((found.coefficients[0, :-1] - mean) / sd, 0, atol=0.05)
    assert_allclose(np.linalg.norm(found.root[0, :-1], axis=1), sd, rtol=0.05)


def test_nearly_equal_features_do_not_make_it_run_away():
    rng, arm, features = np.random.default_rng(0), np.arange(120) % 2, np.arange(12)
    for _ in range(30):
        x = rng.standard_t(3, (120, 3)).repeat(4, axis=1) + 0.05 * rng.normal(size=(120, 12))
        y = 0.5 * x[:, 0] + rng.normal(size=120)
        found = fit(x, y, arm, [shared(features, 2, 1.0), differences(features, 2, 0.2)])
        assert np.std(x @ np.diff(found.coefficients[:, :-1], axis=0).T) < 0.6
