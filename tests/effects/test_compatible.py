"""Missing covariates under a mean that the chained equations do not know."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itecausal as ic
from itecausal.effects import kept_draws
from tests.effects.trials import covered

GRID = pd.DataFrame({"x": np.linspace(-2, 2, 41), "z": 0.0, "w": 0.0})


def effect(x):
    return 1.5 * (x**2 - 1)


@cache
def curved(seed, n=1000):
    """Return a table that lacks 30% of the modifier and half of w, the true effects, and a fit."""
    rng = np.random.default_rng(seed)
    x, z, first, second = rng.standard_normal((4, n))
    arm = np.arange(n) % 2
    outcomes = np.array([x + z + first, x + z + effect(x) + 0.6 * first + 0.8 * second])
    table = pd.DataFrame({"y": outcomes[arm, np.arange(n)], "arm": arm, "x": x, "z": z})
    table["x"] = table["x"].mask(rng.random(n) < 0.3)
    table["w"] = np.where(rng.random(n) < 0.5, np.nan, rng.standard_normal(n))
    return table, outcomes[1] - outcomes[0], fitted(table)


def fitted(table, **settings):
    return ic.SPC(0.6, **{"imputations": 10, **settings}).fit(table, "y", "arm", ["x", "z", "w"])


def test_incomplete_rows_are_no_worse_than_dropping_them():
    """With only the modifier missing the gain is too small for a test; see the benchmark."""

    def error(model):
        return np.mean((model.cate(GRID)["mean"] - effect(GRID["x"])) ** 2)

    trials = [curved(seed) for seed in range(6)]
    compatible = [error(model) for _, _, model in trials]
    assert np.mean(compatible) <= np.mean([error(fitted(table.dropna())) for table, _, _ in trials])
    linear = [error(fitted(table, covariate_method="normal")) for table, _, _ in trials[:4]]
    assert np.mean(linear) > 2 * np.mean(compatible[:4])


def test_incomplete_patients_intervals_cover():
    hits = []
    for seed in range(6):
        table, effects, model = curved(seed)
        lacking = np.flatnonzero(table["x"].isna())
        hits.append(covered(model.ite().take(lacking).summary(), effects[lacking]))
    assert 0.93 < np.concatenate(hits).mean() < 0.97


def test_a_patients_draws_follow_the_true_posterior_with_its_two_modes():
    table, _, model = curved(0)
    lacking = table[table["x"].isna() & (table["arm"] == 1)]
    x = np.linspace(-4, 4, 400)
    mean = x + lacking[["z"]].to_numpy() + effect(x)
    density = stats.norm.pdf(x) * stats.norm.pdf(lacking[["y"]].to_numpy() - mean)
    (batch,) = model._patients(None).take(lacking.index.to_numpy()).batches()
    for moment in (x, x**2):
        expected = density @ moment / density.sum(axis=1)
        found = np.interp(batch.coded[..., 0], x, moment).mean(axis=1)
        assert np.median(np.abs(found - expected)) < 0.1


@pytest.mark.parametrize("binary", [False, True])
def test_results_do_not_depend_on_what_is_kept_in_memory(monkeypatch, binary):
    table = curved(0)[0][:120]
    table = table.assign(y=table["y"] > 0) if binary else table
    model = fitted(table, imputations=4)
    first, again = model.ite().summary(), model.ite().summary()
    monkeypatch.setattr(kept_draws, "_MOST_VALUES", 2_000)
    monkeypatch.setattr(kept_draws, "_MOST_ROW_VALUES", 20_000)
    for other in (again, fitted(table, imputations=4).ite().summary()):
        pd.testing.assert_frame_equal(first, other)


def test_results_describe_the_fitted_model_after_set_params():
    table = curved(0)[0].dropna()[:200]
    changed = fitted(table, outcome_model="linear").set_params(outcome_model="shrinkage")
    expected = fitted(table, outcome_model="linear").policy_value()
    pd.testing.assert_frame_equal(changed.policy_value(), expected)
