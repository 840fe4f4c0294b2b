"""Shrinkage, flexible, auto and users' regressors, against known potential outcomes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import itecausal as ic
from itecausal.errors import DataError, ModelFileError, SettingError
from tests.effects.trials import covered, effects_of, fitted, linear_trial

SPLINES = make_pipeline(SplineTransformer(n_knots=6), Ridge(0.1))
every_model = pytest.mark.parametrize(
    "model", ["shrinkage", "flexible", "auto", SPLINES], ids=lambda model: str(model)[:9]
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def trial(rng, n, surface, covariates=3):
    """`surface` gives the control's mean, the effect and the residual SD; rho is 0.6."""
    x = rng.uniform(-2, 2, (covariates, n))
    base, effect, sd = surface(*x[:3])
    noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n).T
    outcomes, arm = (np.array([base, base + effect]) + sd * noise).T, np.arange(n) % 2
    table = pd.DataFrame(x.T).add_prefix("x").assign(arm=arm, y=outcomes[np.arange(n), arm])
    return table, effects_of(outcomes), effect


def straight(a, b, c):
    return a + b / 2, 0.3 + 0.8 * a, 1


def constant(a, b, c):
    return a + b - c, np.ones(len(a)), 1


def curved(a, b, c):
    return 2 * np.sin(2 * a) + b, b**2 - 1.2, 1


def error(model, truth):
    return np.sqrt(np.mean((model.cate()["mean"] - truth) ** 2))


def oracle(table, surface):
    """The error and SE of the average effect for someone who knew the means but for their level."""
    base, effect, _ = surface(*table[["x0", "x1", "x2"]].to_numpy().T)
    noise = (table["y"] - base - table["arm"] * effect).groupby(table["arm"])
    se = np.sqrt(noise.var().sum() * 2 / len(table) + effect.var() / len(table))
    return effect.mean() + noise.mean().diff().iloc[1], se


@pytest.mark.parametrize(
    ("model", "surface"),
    [("shrinkage", straight), ("flexible", curved), ("auto", curved), (SPLINES, curved)],
    ids=["shrinkage", "flexible", "auto", "regressor"],
)
def test_intervals_and_probabilities_are_calibrated(rng, model, surface):
    rows, gaps, ratios = [], [], []
    for _ in range(12):
        table, effects, _ = trial(rng, 400, surface)
        new, new_effects, _ = trial(rng, 1000, surface)
        fit = fitted(table, outcome_model=model)
        for posterior, truth in (fit.ite(), effects), (fit.predict(new), new_effects):
            summary = posterior.summary()
            hits = {"wide": covered(summary, truth), "half": covered(posterior.summary(0.5), truth)}
            rows.append(summary.assign(**hits, helped=truth > 0))
        (estimate, se), found = oracle(table, surface), fit.ate().iloc[0]
        gaps.append((found["estimate"] - estimate) / se)
        ratios.append(found["se"] / se)
    for part in pd.concat(rows[::2]), pd.concat(rows[1::2]):
        assert 0.93 < part["wide"].mean() < 0.97
        assert 0.47 < part["half"].mean() < 0.54
        bins = part.groupby(np.digitize(part["p_benefit"], [0.2, 0.5, 0.8]))
        assert_allclose(bins["helped"].mean(), bins["p_benefit"].mean(), atol=0.05)
    # The oracle's error is one of its SEs, and the gap adds to that independently.
    assert 0.93 < np.sqrt(1 + np.mean(np.square(gaps))) / np.mean(ratios) < 1.07


def test_the_default_does_not_mistake_noise_for_heterogeneity(rng):
    spreads, gaps, ratios = [], [], []
    for _ in range(40):
        table = trial(rng, 80, constant, covariates=12)[0]
        models = [fitted(table, outcome_model=name) for name in (None, "linear")]
        spreads.append([model.cate()["mean"].std() for model in models])
        (estimate, se), found = oracle(table, constant), models[0].ate().iloc[0]
        gaps.append((found["estimate"] - estimate) / se)
        ratios.append(found["se"] / se)
    shrunk, separate = np.mean(spreads, axis=0)
    assert shrunk < separate / 4
    assert 0.9 < np.sqrt(1 + np.mean(np.square(gaps))) / np.mean(ratios) < 1.1


@pytest.mark.parametrize(
    "modifier",
    [lambda a, b, c: b**2, lambda a, b, c: 2 * (c > 0.7), lambda a, b, c: a * b],
    ids=["square", "step", "product"],
)
def test_the_default_follows_a_modifier_that_is_no_line(rng, modifier):
    table, _, effect = trial(rng, 2000, lambda *x: (x[0] + x[1], modifier(*x), 1), covariates=6)
    model = fitted(table, outcome_model=None)
    assert error(model, effect) < error(fitted(table), effect) / 2
    assert covered(model.cate(), effect).mean() > 0.8


def test_benefit_in_proportion_to_a_diffuse_risk_is_found(rng):
    errors = []
    for _ in range(8):
        x, arm = rng.normal(size=(400, 16)), rng.random(400) < 0.3
        risk = x.sum(axis=1) / 2
        y = risk - 0.3 * risk * arm + rng.normal(size=400)
        table = pd.DataFrame(x).add_prefix("x").assign(arm=arm, y=y)
        errors.append(
            [error(fitted(table, outcome_model=m), -0.3 * risk) for m in (None, "linear")]
        )
    shrunk, separate = np.mean(errors, axis=0)
    assert shrunk < 0.6 * separate


def test_shrinkage_takes_more_covariates_than_patients(rng):
    covers = []
    for _ in range(15):
        table, effects, _ = trial(rng, 60, constant, covariates=100)
        covers.append(covered(fitted(table, outcome_model="shrinkage").ite().summary(), effects))
    assert 0.92 < np.mean(covers) < 0.99
    with pytest.raises(DataError, match="shrinkage"):
        fitted(table)


@pytest.mark.filterwarnings("ignore:.*9,?999")
@pytest.mark.parametrize("model", [None, "flexible", Ridge()], ids=str)
def test_one_wild_value_moves_the_others_little(rng, model):
    table, _, effect = trial(rng, 400, straight)
    wild = table.copy()
    wild.loc[0, "x0"] = 9999
    found = fitted(wild, outcome_model=model).cate()["mean"]
    assert np.sqrt(np.mean((found - effect)[1:] ** 2)) < 0.25
    assert abs(found[0]) < 3


def test_a_very_large_study_keeps_the_terms_that_matter(rng):
    table, _, effect = trial(rng, 30_000, lambda a, b, c: (a + np.abs(c), b**2, 1), covariates=6)
    model = fitted(table, outcome_model=None)
    assert error(model, effect) < 0.05
    assert covered(model.cate(), effect).mean() > 0.8


def test_flexible_intervals_follow_unequal_variances(rng):
    table, effects, _ = trial(rng, 4000, lambda a, b, c: (a, b, np.exp(c / 2)))
    hits = covered(fitted(table, outcome_model="flexible").ite().summary(), effects)
    noisy = table["x2"] > 0
    assert 0.93 < hits[noisy].mean() < 0.97
    assert 0.93 < hits[~noisy].mean() < 0.97
    assert covered(fitted(table).ite().summary(), effects)[noisy].mean() < 0.92


def test_auto_says_what_it_chose_and_beats_a_wrong_model(rng):
    table, _, effect = trial(rng, 600, lambda a, b, c: (3 * np.sin(2 * a) * (b > 0), b * c, 1))
    model = fitted(table, outcome_model="auto")
    assert "auto chose 'flexible'" in model.outcome_model_
    assert error(model, effect) < error(fitted(table), effect) / 3
    model = fitted(table[:18], outcome_model="auto")
    assert "auto chose 'shrinkage' as an arm has under 10" in model.outcome_model_


@every_model
def test_three_arms_with_missing_outcomes_and_covariates(rng, model):
    table, outcomes = linear_trial(rng, 900, sds=(1, 1.5, 1))
    table.loc[:59, "y"], table.loc[40:160, "x"] = np.nan, np.nan
    fit = fitted(table, outcome_model=model, imputations=3, iterations=3)
    assert 0.92 < covered(fit.ite().summary(), effects_of(outcomes)).mean() < 0.98
    assert_allclose(fit.ate()["estimate"], [1, 2], atol=0.35)
    assert fit.complete(2)[0][["x", "y[0]", "y[1]", "y[2]"]].notna().all(axis=None)
    assert fit.predict(table[35:45]).summary()["sd"].gt(0).all()
    spread = fit.sensitivity([0, 0.9]).table.groupby("rho")["sd_effect"].mean()
    assert spread[0] > spread[0.9]


@every_model
def test_the_outcomes_units_change_only_the_units(rng, model):
    table = trial(rng, 200, curved)[0]
    plain = fitted(table, outcome_model=model).ite().summary()
    moved = table.assign(y=100 * table["y"] - 7, x0=table["x0"] / 10 + 5)
    scaled = fitted(moved, outcome_model=model).ite().summary()
    assert_allclose(scaled[["mean", "sd"]] / 100, plain[["mean", "sd"]], atol=1e-3)


def test_a_users_regressor_is_left_unfitted_and_is_not_saved(rng, tmp_path):
    table, regressor = trial(rng, 100, straight)[0], Ridge()
    model = fitted(table, outcome_model=regressor)
    assert not hasattr(regressor, "coef_")
    with pytest.raises(ModelFileError, match="pickle"):
        model.save(tmp_path / "model.itc")
    with pytest.raises(SettingError, match="classifier"):
        ic.SPC(0.6, outcome_model=LogisticRegression()).fit(table, "y", "arm", ["x0"])
