"""The four models through SPC, on trials whose potential outcomes are all known.

A share of n patients is allowed 3.5 binomial SEs, times 1.5 for the error that patients share
through the fitted parameters.
"""

from functools import cache

import numpy as np
import pytest

from benchmarks._outcome_trials import (
    average_effect,
    expected_outcome,
    latent_mean,
    randomised_ranks,
    simulate,
)

MODELS = ["binary", "ordinal", "survival", "skewed"]
SHAPES = [*MODELS, "bounded", "count", "zero-heavy"]


def allowance(share, count):
    return 1.5 * 3.5 * np.sqrt(share * (1 - share) / count)


@cache
def fitted(shape):
    trial = simulate(shape, 1600, np.random.default_rng(1))
    return trial, trial.fit()


def coverage(posterior, truth, level):
    ranks = randomised_ranks(posterior.sample(200), truth, np.random.default_rng(0))
    return np.mean(np.abs(ranks - 0.5) < level / 2)


def assert_calibrated(posterior, truth):
    for level in (0.5, 0.95):
        assert abs(coverage(posterior, truth, level) - level) < allowance(level, len(truth))
    summary = posterior.summary()
    # Ties at its ends make an interval hold more than its level; the draws say how much.
    draws, lower, upper = posterior.sample(200), summary.lower.to_numpy(), summary.upper.to_numpy()
    promised = np.mean((lower[:, None] <= draws) & (draws <= upper[:, None]))
    assert promised > 0.945
    held = np.mean((lower <= truth) & (truth <= upper))
    assert abs(held - promised) < allowance(0.95, len(truth))
    for column, happened in [("p_benefit", truth > 0), ("p_harm", truth < 0)]:
        chance = summary[column].to_numpy()
        for third in np.array_split(np.argsort(chance), 3):
            assert abs(happened[third].mean() - chance[third].mean()) < allowance(0.5, len(third))
    np.testing.assert_allclose(summary.p_benefit + summary.p_harm + summary.p_unaffected, 1)


@pytest.mark.parametrize("shape", SHAPES)
def test_study_patients_are_calibrated_at_the_true_rho(shape):
    trial, model = fitted(shape)
    assert_calibrated(model.ite(), trial.effects)


@pytest.mark.parametrize("shape", MODELS)
def test_a_wrong_rho_is_not_calibrated(shape):
    trial, model = fitted(shape)
    assert coverage(model.ite(rho=0.99), trial.effects, 0.95) < 0.95 - allowance(0.95, 1600)
    harmed = model.ite(rho=-0.6).summary().p_harm.mean()
    assert harmed - np.mean(trial.effects < 0) > allowance(0.5, 1600)


@pytest.mark.parametrize("shape", MODELS)
def test_new_patients_are_calibrated_and_their_conditional_effects_found(shape):
    _, model = fitted(shape)
    new = simulate(shape, 800, np.random.default_rng(2))
    assert_calibrated(model.predict(new.data), new.effects)
    x0, x1 = new.data.x0[:200], new.data.x1[:200]
    control, treated = (expected_outcome(shape, latent_mean(x0, x1, arm)) for arm in (0, 1))
    cate = model.cate(new.data[:200])
    assert np.mean(((cate["mean"] - (treated - control)) / cate.sd) ** 2) < 3.5**2 / 2
    assert np.corrcoef(cate["mean"], treated - control)[0, 1] > 0.9


@pytest.mark.parametrize("shape", MODELS)
def test_the_average_effect_is_unbiased_and_covers(shape):
    rng, truth, trials = np.random.default_rng(3), average_effect(shape), 40
    found = [simulate(shape, 160, rng).fit(rng=seed).ate().iloc[0] for seed in range(trials)]
    errors = np.array([(ate.estimate - truth) / ate.se for ate in found])
    assert abs(errors.mean()) < 3 / np.sqrt(trials)
    assert abs(errors.std(ddof=1) - 1) < 3 / np.sqrt(2 * trials)
    covered = np.mean([ate.lower <= truth <= ate.upper for ate in found])
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)


@pytest.mark.parametrize("shape", MODELS)
def test_three_arms_with_missing_outcomes_and_covariates(shape):
    rng = np.random.default_rng(4)
    trial = simulate(shape, 600, rng, arms=3)
    data = trial.data.copy()
    data.loc[rng.random(600) < np.where(data.x1 > 0, 0.4, 0.1), "x0"] = np.nan
    data.loc[rng.random(600) < 0.15, data.columns.intersection(["y", "event"])] = np.nan
    model = trial.fit(data, imputations=5, iterations=3)

    assert_calibrated(model.ite(), trial.effects)
    ate = model.ate()
    assert (np.abs(ate.estimate - [average_effect(shape, a) for a in (1, 2)]) < 3.5 * ate.se).all()
    new = data[["x0", "x1"]][:40]
    predicted, cate = model.predict(new).summary(), model.cate(new)
    np.testing.assert_allclose(predicted["mean"], cate["mean"])
    assert (cate.sd < predicted.sd).all()
    sweep = model.sensitivity([0, 0.5, 0.9], new).table
    assert (sweep.groupby("arm").sd_effect.diff().dropna() < 0).all()

    filled = model.complete(m=2)[1][["y[0]", "y[1]", "y[2]"]].to_numpy()
    assert np.isin(filled, data.y.dropna()).all()
    own, seen = filled[np.arange(600), data.arm], data.y.notna().to_numpy()
    exact = seen & (data.get("event", 1) == 1)
    np.testing.assert_array_equal(own[exact], data.y[exact])
    assert (own[seen] >= data.y[seen]).all()
