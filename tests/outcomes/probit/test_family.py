import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import itecausal as ic
from itecausal.outcomes.probit.family import ShrunkenProbit, needs_probit
from tests.outcomes.probit.fitting import effects, fit_data, latent_trial, margins, training

MODEL = ShrunkenProbit()
# Maps from a standard normal.
BOUNDED = {
    "zero-heavy": lambda z: np.maximum(z, 0) * 37.1,
    "count": lambda z: np.floor(np.exp(2.5 + 0.3 * z)),
    "skewed": np.exp,
    "loss": lambda z: -np.exp(z),
    "ceiling": lambda z: np.minimum(50 + 3 * z, 53),
    "percentage": lambda z: 100 * ndtr(1.5 + 0.4 * z),
    "short scale": lambda z: np.rint(1.3 * z),
}
UNBOUNDED = {
    "change": lambda z: 3 * z - 1,
    "whole change": lambda z: np.rint(7 * z - 5),
    "blood pressure": lambda z: np.rint(140 + 15 * z),
    "weight": lambda z: 170 + 25 * z,
}


@pytest.mark.parametrize("name", [*BOUNDED, *UNBOUNDED])
def test_numbers_get_the_family_when_a_normal_model_would_pass_a_limit(name):
    x, arm, noise = latent_trial(300, 1, 0)
    y = (BOUNDED | UNBOUNDED)[name](noise)
    assert (needs_probit(training("numeric", x, arm, y)) is not None) == (name in BOUNDED)


@pytest.mark.parametrize("name", ["zero-heavy", "count"])
def test_the_default_imputes_no_impossible_value(name):
    x, arm, noise = latent_trial(200, 1, 1)
    data = pd.DataFrame({"x": x[:, 0], "arm": arm, "y": BOUNDED[name](x[:, 0] - arm + noise)})
    model = ic.SPC(0.5).fit(data, "y", "arm", ["x"])
    assert np.isin(model.ite().sample_outcomes(20), data.y).all()


def test_a_constant_benefit_seldom_advises_the_worse_arm():
    worse = []
    for seed in range(8):
        x, arm, noise = latent_trial(300, 15, seed)
        y = x[:, :5].sum(axis=1) * 0.4 + 0.5 * arm + noise > 0.3
        fitted = fit_data(MODEL, training("binary", x, arm, y), 40)
        worse.append(np.mean(effects(fitted, x).mean(axis=1) < 0))
    # The promise for 300 patients.
    assert np.mean(worse) < 0.1


@pytest.mark.parametrize(
    "modifier", [lambda x: 0.6 * x[:, 1], lambda x: 0.5 * (x[:, 1] ** 2 - 1)], ids=["line", "curve"]
)
def test_a_modifier_is_found_in_the_one_of_three_arms_that_has_it(modifier):
    x, arm, noise = latent_trial(3000, 4, 2, arms=3)
    y = 0.7 * x[:, 0] + (arm == 2) * modifier(x) + noise > 0
    fitted = fit_data(MODEL, training("binary", x, arm, y), 60)
    truth = ndtr(0.7 * x[:, 0] + modifier(x)) - ndtr(0.7 * x[:, 0])
    assert np.std(effects(fitted, x, 2).mean(axis=1) - truth) < 0.3 * truth.std()
    assert np.std(effects(fitted, x, 1).mean(axis=1)) < 0.3 * truth.std()


def test_a_difference_in_proportion_to_a_spread_out_main_effect_is_found():
    x, arm, noise = latent_trial(2000, 20, 3)
    main = x.sum(axis=1) / np.sqrt(20)
    fitted = fit_data(
        MODEL, training("numeric", x, arm, np.exp((1 - 0.4 * arm) * main + noise)), 60
    )
    control, treated = (margin.location.mean(axis=1) for margin in margins(fitted, x))
    # Twenty differences estimated apart would give a correlation of about 0.88.
    assert np.corrcoef(treated - control, main)[0, 1] < -0.95
    assert np.polyfit(control, treated, 1)[0] == pytest.approx(0.6, abs=0.1)


def test_survival_curves_can_cross():
    x, arm, noise = latent_trial(1200, 2, 4)
    time = np.exp(0.3 * x[:, 0] + np.where(arm, 1.5, 0.6) * noise)
    follow_up = np.random.default_rng(0).uniform(0, 12, 1200)
    y = np.minimum(np.minimum(time, follow_up), 4)
    fitted = fit_data(MODEL, training("survival", x, arm, y, (y == follow_up), 4.0))
    times = np.array([0.3, 1.0, 3.0])
    for margin, sd in zip(margins(fitted, np.zeros((3, 2))), (0.6, 1.5), strict=True):
        found = ndtr(margin.scores(times[:, None])[1]).mean(axis=1)
        np.testing.assert_allclose(found, ndtr(np.log(times) / sd), atol=0.05)


def test_levels_that_nobody_has_are_possible_but_rare():
    x, arm, noise = latent_trial(200, 2, 5)
    y = np.array([1.0, 2, 4])[np.digitize(x[:, 0] + noise, [-0.5, 0.7])]
    fitted = fit_data(MODEL, training("ordinal", x, arm, y, support=tuple(np.arange(7.0))))
    for position, margin in enumerate(margins(fitted, x)):
        below, up_to = margin.scores(np.arange(7.0)[:, None, None])
        shares = (ndtr(up_to) - ndtr(below))[:, arm == position].mean(axis=(1, 2))
        seen = np.bincount(y[arm == position].astype(int), minlength=7) / 100
        assert (shares > 0).all()
        assert shares[seen == 0].sum() < 0.02
        np.testing.assert_allclose(shares, seen, atol=0.06)


def test_one_wild_value_barely_moves_the_other_patients():
    x, arm, noise = latent_trial(400, 3, 6)
    y = x[:, 0] + arm * (0.3 + 0.6 * x[:, 0]) + noise > 0
    wild = x.copy()
    wild[0, 0] = 9999
    wild = (wild - wild.mean(axis=0)) / wild.std(axis=0)
    clean, found = (
        effects(fit_data(MODEL, training("binary", own, arm, y)), own)[1:] for own in (x, wild)
    )
    assert np.abs(found.mean(axis=1) - clean.mean(axis=1)).mean() < 0.3 * clean.std(axis=1).mean()


@settings(max_examples=20)
@given(
    kind=st.sampled_from(["binary", "ordinal", "numeric", "survival"]),
    patients=st.integers(8, 60),
    columns=st.integers(0, 6),
    arms=st.integers(2, 4),
    strength=st.sampled_from([0, 1, 100]),
    clusters=st.sampled_from([None, 5, 60]),
)
def test_any_small_trial_gives_valid_margins(kind, patients, columns, arms, strength, clusters):
    x, arm, noise = latent_trial(patients, columns, patients, arms)
    ranks = np.argsort(np.argsort(strength * (x.sum(axis=1) + arm) + noise))
    y = {"binary": ranks > 0.7 * patients, "ordinal": 4 * ranks // patients}.get(kind, 1.1**ranks)
    times = (np.arange(patients) % 3 == 0, 2 * y.max()) if kind == "survival" else (None, None)
    cluster = clusters and np.arange(patients) % clusters
    fitted = fit_data(MODEL, training(kind, x, arm, y, *times, cluster), 20)
    for own, margin in zip(fitted.arms, margins(fitted, x), strict=True):
        support = own.transformation.support
        assert (np.diff(own.transformation.knots) >= 0).all()
        assert ((margin.mean() >= support[0]) & (margin.mean() <= support[-1])).all()


def test_a_refit_is_as_good_as_a_fresh_fit_and_a_fold_starts_afresh():
    x, arm, noise = latent_trial(600, 4, 7)
    y = np.exp(x[:, 0] + arm * (0.3 + 0.4 * x[:, 1]) + noise)
    refit = fit_data(MODEL, training("numeric", x, arm, y)).refit_model()
    x[::10, 0] = np.random.default_rng(0).normal(size=60)
    data = training("numeric", x, arm, y)
    warm, cold = (effects(fit_data(model, data), x) for model in (refit, MODEL))
    assert np.mean(np.abs(warm.mean(axis=1) - cold.mean(axis=1)) / cold.std(axis=1)) < 0.1
    fold = data.take(np.arange(500))
    np.testing.assert_array_equal(*(effects(fit_data(model, fold), x) for model in (refit, MODEL)))
