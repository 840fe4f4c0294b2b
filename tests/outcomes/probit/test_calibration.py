"""The probit models through SPC, on trials whose potential outcomes are all known.

A share of n patients is allowed 3.5 binomial SEs, times 1.5 for the error that patients share
through the fitted parameters.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from case_studies.outcome_models.trials import (
    average_effect,
    conditional_effect,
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


def coverage(draws, truth, level):
    ranks = randomised_ranks(draws, truth, np.random.default_rng(0))
    return np.mean(np.abs(ranks - 0.5) < level / 2)


def assert_calibrated(posterior, truth):
    draws = posterior.sample(200)
    for level in (0.5, 0.95):
        assert abs(coverage(draws, truth, level) - level) < allowance(level, len(truth))
    summary = posterior.summary()
    # Ties at its ends make an interval hold more than its level; the draws say how much.
    lower, upper = summary.lower.to_numpy(), summary.upper.to_numpy()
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


@pytest.mark.parametrize("shape", ["binary", "Weibull", "zero-heavy"])
def test_the_default_is_calibrated_at_the_true_rho(shape):
    trial = simulate(shape, 1200, np.random.default_rng(1))
    assert_calibrated(trial.fit(outcome_model=None).ite(), trial.effects)


@pytest.mark.parametrize("shape", MODELS)
def test_a_wrong_rho_is_not_calibrated(shape):
    trial, model = fitted(shape)
    covered = coverage(model.ite(rho=0.99).sample(200), trial.effects, 0.95)
    assert covered < 0.95 - allowance(0.95, 1600)
    harmed = np.mean(model.ite(rho=-0.6).sample(20) < 0)
    assert harmed - np.mean(trial.effects < 0) > allowance(0.5, 1600)


@pytest.mark.parametrize("shape", MODELS)
def test_new_patients_are_calibrated_and_their_conditional_effects_found(shape):
    _, model = fitted(shape)
    new = simulate(shape, 800, np.random.default_rng(2))
    assert_calibrated(model.predict(new.data), new.effects)
    cate, truth = model.cate(new.data[:200]), conditional_effect(shape, new.data[:200])
    assert np.corrcoef(cate["mean"], truth)[0, 1] > 0.9


def repeated(shape):
    """The errors in SEs, and the hits, of `ate` and of eight patients' `cate` in 40 trials."""
    rng, average = np.random.default_rng(3), average_effect(shape)
    found = []
    for seed in range(40):
        trial = simulate(shape, 160, rng)
        model = trial.fit(rng=seed)
        ate, cate = model.ate().iloc[0], model.cate(trial.data[:8])
        truth = conditional_effect(shape, trial.data[:8])
        found.append(
            {
                "ate error": (ate.estimate - average) / ate.se,
                "ate covers": ate.lower <= average <= ate.upper,
                "cate squares": np.mean(((cate["mean"] - truth) / cate.sd) ** 2),
                "cate covers": np.mean((cate.lower <= truth) & (truth <= cate.upper)),
            }
        )
    return pd.DataFrame(found)


def test_errors_match_their_standard_errors_and_intervals_cover():
    # The bounds are three Monte Carlo SEs: of 40 trials for one model, and of 160 for all.
    found = pd.concat({shape: repeated(shape) for shape in MODELS})
    errors, squares = (found[name].groupby(level=0) for name in ("ate error", "cate squares"))
    assert (errors.mean().abs() < 3 / np.sqrt(40)).all()
    assert ((errors.std() - 1).abs() < 3 / np.sqrt(2 * 40)).all()
    assert np.sqrt(squares.mean()).between(0.78, 1.22).all()
    assert abs(found["ate error"].std() - 1) < 3 / np.sqrt(2 * 160)
    assert 0.89 < np.sqrt(found["cate squares"].mean()) < 1.11
    assert 0.9 < found["ate covers"].mean() < 0.995
    assert 0.92 < found["cate covers"].mean() < 0.98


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
    advice = model.recommend(new)
    gains = np.column_stack([np.zeros(40), cate["mean"].to_numpy().reshape(40, 2)])
    np.testing.assert_array_equal(advice.recommended, gains.argmax(axis=1))
    np.testing.assert_allclose(advice.expected_gain, gains.max(axis=1))
    np.testing.assert_allclose(advice.filter(like="p_best[").sum(axis=1), 1)
    parts = model.predict(new).variance_parts()
    lacking = new.x0.isna().to_numpy().repeat(2)
    np.testing.assert_array_equal(parts.missing_covariates > 0, lacking)
    np.testing.assert_allclose(parts.iloc[:, 2:].sum(axis=1), predicted.sd**2)

    filled = model.complete(m=2)[1][["y[0]", "y[1]", "y[2]"]].to_numpy()
    assert np.isin(filled, data.y.dropna()).all()
    own, seen = filled[np.arange(600), data.arm], data.y.notna().to_numpy()
    exact = seen & (data.get("event", 1) == 1)
    np.testing.assert_array_equal(own[exact], data.y[exact])
    assert (own[seen] >= data.y[seen]).all()
