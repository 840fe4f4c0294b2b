"""Errors and coverage where the truth is known."""

import numpy as np
import pytest

from tests.effects.trials import (
    THESIS_RHO,
    THREE_ARMS,
    covered,
    effects_of,
    fitted,
    linear_trial,
    thesis_trial,
)


@pytest.fixture(scope="module")
def thesis_fits():
    rng = np.random.default_rng(1)
    trials = [thesis_trial(rng) for _ in range(10)]
    return [(fitted(table, THESIS_RHO), effects_of(outcomes)) for table, outcomes in trials]


@pytest.mark.parametrize(("rho", "expected"), [(0, 0.751), (0.73, 0.348), (0.99, 0.398)])
def test_error_variance_of_the_thesis(thesis_fits, rho, expected):
    errors = [np.var(model.ite(rho=rho).summary()["mean"] - truth) for model, truth in thesis_fits]
    assert np.mean(errors) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("level", "low", "high"), [(0.95, 0.94, 0.96), (0.5, 0.48, 0.52)])
def test_intervals_cover_at_the_true_rho_and_not_at_a_wrong_one(thesis_fits, level, low, high):
    def coverage(rho):
        return np.mean([covered(m.ite(rho=rho).summary(level), truth) for m, truth in thesis_fits])

    assert low < coverage(THESIS_RHO) < high
    assert coverage(0.99) < level / 2


@pytest.mark.parametrize(
    ("rho", "sds", "n", "trials"),
    [
        pytest.param(THREE_ARMS, (1, 1, 1), 3000, 6, id="three arms"),
        pytest.param(0.6, (1, 3), 3000, 8, id="unequal variances"),
        pytest.param(0.6, (1, 1.5), 60, 400, id="thirty an arm"),
    ],
)
def test_intervals_and_probabilities_are_calibrated(rho, sds, n, trials):
    rng = np.random.default_rng(2)
    hits = {key: [] for key in [("study", 0.95), ("study", 0.5), ("new", 0.95), ("new", 0.5)]}
    chances, helped, wrong = [], [], []
    for number in range(trials):
        # Coverage holds for any coefficients. Probabilities hold on average over them: for fixed
        # ones, a small trial's most extreme patients are extreme partly by chance.
        shifts = rng.standard_normal((3, len(sds)))
        (table, outcomes), (new, unseen) = (linear_trial(rng, n, rho, sds, shifts) for _ in "ab")
        model = fitted(table, rho)
        cases = {"study": (model.ite(), outcomes), "new": (model.predict(new), unseen)}
        for (who, level), found in hits.items():
            summary, truth = cases[who][0].summary(level), effects_of(cases[who][1])
            found.append(covered(summary, truth))
            chances.append(summary["p_benefit"])
            helped.append(truth > 0)
        if number < 20:
            wrong.append(covered(model.ite(rho=0.99).summary(), effects_of(outcomes)))
    for (_, level), found in hits.items():
        assert np.mean(found) == pytest.approx(level, abs=0.01 if level == 0.95 else 0.02)
    assert np.mean(wrong) < 0.8
    chances, helped = np.concatenate(chances), np.concatenate(helped)
    for fifth in range(5):
        rows = np.floor(5 * chances) == fifth
        assert helped[rows].mean() == pytest.approx(chances[rows].mean(), abs=0.025)


def test_average_effects_cover_in_small_trials():
    rng = np.random.default_rng(3)
    population, conditional, means = [], [], []
    for _ in range(600):
        table, _ = linear_trial(rng, 60)
        model = fitted(table)
        population.append(covered(model.ate(), 1))
        conditional.append(covered(model.cate(), 1 + table["x"]))
        means.append(covered(model.arm_means(), np.array([0, 1])))
    for hits in (population, conditional, means):
        assert 0.93 < np.mean(hits) < 0.975


@pytest.mark.parametrize(("rho", "covariance"), [(0, 0.25), (0.73, 0.80), (0.99, 0.99)])
def test_completed_tables_have_the_moments_of_the_thesis(thesis_fits, rho, covariance):
    frames = [frame for model, _ in thesis_fits for frame in model.complete(3, rho=rho)]
    values = np.array([frame[["y[0]", "y[1]", "x"]].to_numpy().T for frame in frames])
    moments = np.mean([np.cov(table) for table in values], axis=0)
    expected = [[1, covariance, 0.5], [covariance, 1, 0.5], [0.5, 0.5, 1]]
    np.testing.assert_allclose(values.mean(axis=(0, 2)), [0, 1, 2], atol=0.02)
    np.testing.assert_allclose(moments, expected, atol=0.025)
    precision = np.linalg.inv(moments)
    partial = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    assert partial == pytest.approx(rho, abs=0.01)


def test_an_effect_modifier_that_is_often_missing():
    rng = np.random.default_rng(4)
    slopes, study_hits, new_hits, shares = [], [], [], []
    for _ in range(6):
        (table, outcomes), (new, unseen) = (linear_trial(rng, 1500) for _ in range(2))
        # Missingness follows the outcome, so complete cases would be biased.
        lacking = rng.random(1500) < 1 / (1 + np.exp(0.75 - 0.5 * table["y"]))
        model = fitted(table.assign(x=table["x"].mask(lacking)))
        shares.append(lacking.mean())
        slopes.append(np.diff(model.cate(new[:2].assign(x=[0.0, 1.0], z=0.0))["mean"]))
        study_hits.append(covered(model.ite().summary(), effects_of(outcomes))[lacking])
        blind = model.predict(new[:600].assign(x=np.nan)).summary()
        new_hits.append(covered(blind, effects_of(unseen[:600])))
    assert np.mean(shares) == pytest.approx(0.4, abs=0.02)
    assert np.mean(slopes) == pytest.approx(1, rel=0.05)
    assert 0.93 < np.concatenate(study_hits).mean() < 0.97
    assert 0.93 < np.mean(new_hits) < 0.97
