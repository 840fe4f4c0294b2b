"""The shared model through the protocol: its margins, and data that break plain regressions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from itecausal.errors import OutcomeError
from itecausal.outcomes.registry import resolve_model
from tests.outcomes.probit.fitting import fit, margins, training

NAMES = ["binary", "ordinal", "survival", "transformed"]


def awkward_study(name, seed, patients, columns, coarseness):
    rng = np.random.default_rng(seed)
    design, arm = rng.normal(size=(patients, columns)), np.arange(patients) % 2
    latent = design[:, :1].sum(axis=1) * rng.uniform(0, 5) + arm + rng.normal(size=patients)
    y = np.round(np.exp(latent / 2) / coarseness) * coarseness
    y[:2] = 0, y.max() + 1
    if name == "survival":
        horizon = y[1] / 2
        censored = (rng.random(patients) < 0.3) & (y < horizon) & (np.arange(patients) > 1)
        return design, arm, np.minimum(y, horizon), censored, horizon
    levels = {"binary": y > np.median(y[1:]) - 1e-9 * y[1], "ordinal": np.minimum(np.ceil(y), 8)}
    y = np.array(levels.get(name, y), dtype=float)
    y[0] = 0
    return design, arm, y, np.zeros(patients, dtype=bool), None


@given(
    st.sampled_from(NAMES),
    st.integers(0, 1000),
    st.sampled_from([4, 11, 40, 150]),
    st.sampled_from([0, 1, 3, 25]),
    st.sampled_from([1e-6, 0.3, 2.0]),
)
def test_margins_are_coherent_distributions(name, seed, patients, columns, coarseness):
    design, arm, y, censored, horizon = awkward_study(name, seed, patients, columns, coarseness)
    fitted = fit(name, design, arm, y, censored, horizon, draws=9)
    assert fitted.n_draws >= 9
    support = np.unique(y[~censored])
    for place, margin in enumerate(margins(fitted, design)):
        low, high = margin.scores(support[:, None, None])
        assert (low[0] == -np.inf).all()
        assert (high[-1] == np.inf).all()
        np.testing.assert_array_equal(low[1:], high[:-1])
        assert np.isfinite(low[1:]).all()
        assert (low <= high).all()
        summed = np.tensordot(support, ndtr(high) - ndtr(low), axes=1)
        np.testing.assert_allclose(margin.mean(), summed, atol=2e-3 * np.ptp(support))

        score = np.random.default_rng(seed).normal(size=(3, patients, 1)) * 2
        value = margin.quantile(score)
        assert np.isin(value, support).all()
        low, high = margin.scores(value)
        assert ((low <= score + 1e-6) & (score <= high + 1e-6)).all()
        assert (margin.quantile(np.array(-np.inf)) == support[0]).all()
        assert (margin.quantile(np.array(np.inf)) == support[-1]).all()

        low, high = margin.scores(y[:, None])
        assert (low < high)[(arm == place) & ~censored].all()
        assert (high[censored] < np.inf).all()


def test_a_row_depends_only_on_its_covariates_and_its_draw():
    design, arm, y, _, _ = awkward_study("transformed", 0, 80, 3, 1e-6)
    fitted, chosen = fit("transformed", design, arm, y, draws=20), np.array([7, 2, 7])
    whole = margins(fitted, design)[1]
    varying = np.stack([design[:5], design[5:10], design[10:15]], axis=1)
    part = fitted.margins(varying, chosen, np.full(5, -1))[1]
    cells = np.arange(15).reshape(3, 5).T, chosen
    np.testing.assert_allclose(part.mean(), whole.mean()[cells])
    np.testing.assert_allclose(part.quantile(np.array(0.3)), whole.quantile(np.array(0.3))[cells])


def test_coefficients_and_their_spread_agree_with_statsmodels():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    rng = np.random.default_rng(0)
    design = rng.normal(size=(1500, 2))
    y = np.digitize(design @ [0.8, -0.3] + rng.normal(size=1500), [-1, 0, 1.5])
    reference = OrderedModel(y, design).fit(method="bfgs", disp=False)
    slopes = fit("ordinal", design, np.zeros(1500, dtype=int), y, draws=480).arms[0].slopes
    assert (np.abs(slopes.mean(axis=0) - reference.params[:2]) < 0.15 * reference.bse[:2]).all()
    np.testing.assert_allclose(slopes.std(axis=0), reference.bse[:2], rtol=0.08)


@pytest.mark.parametrize("events", [0, 1, 4])
def test_rare_events_give_about_jeffreys_interval(events):
    arm = np.repeat([0, 1], 100)
    y = np.r_[np.arange(100) < events, np.arange(100) < 10]
    fitted = fit("binary", np.empty((200, 0)), arm, y, draws=2000)
    risk, jeffreys = (
        margins(fitted, np.empty((1, 0)))[0].mean(),
        stats.beta(events + 0.5, 100.5 - events),
    )
    assert risk.mean() == pytest.approx(jeffreys.mean(), rel=0.01)
    assert np.quantile(risk, 0.975) == pytest.approx(jeffreys.ppf(0.975), rel=0.15)
    assert any("Everyone in arm 0" in note for note in fitted.notes) == (events == 0)


def test_separation_is_named_and_leaves_doubt_at_the_boundary():
    design, arm = np.linspace(-1.7, 1.7, 60)[:, None], np.arange(60) % 2
    fitted = fit("binary", design, arm, design[:, 0] > 0)
    assert ["separation" in note for note in fitted.notes] == [True, True]
    low, middle, high = margins(fitted, np.array([[-1.5], [0.0], [1.5]]))[0].mean()
    assert low.mean() < 0.01 < 0.99 < high.mean()
    assert np.quantile(middle, 0.025) < 0.3 < 0.7 < np.quantile(middle, 0.975)


def test_a_level_absent_from_an_arm_is_unlikely_but_possible():
    arm = np.repeat([0, 1], 100)
    y = np.r_[np.tile([0, 2], 50), np.tile([0, 1, 2, 3], 25)]
    margin = margins(fit("ordinal", np.empty((200, 0)), arm, y), np.empty((1, 0)))[0]
    low, high = margin.scores(np.array([[1.0], [3.0]]))
    chances = (ndtr(high) - ndtr(low)).mean(axis=1)
    assert ((chances > 0.001) & (chances < 0.02)).all()


@pytest.mark.parametrize("flaw", ["constant", "collinear"])
def test_patients_unlike_any_in_an_arm_get_wide_intervals(flaw):
    rng = np.random.default_rng(0)
    design, arm = rng.normal(size=(2000, 12)), np.arange(2000) % 2
    design[arm == 0, 0] = 0 if flaw == "constant" else design[arm == 0, 1]
    fitted = fit("binary", design, arm, rng.random(2000) < 0.5)
    (note,) = fitted.notes
    assert "arm 0" in note
    assert "'x0'" in note
    assert "'x2'" not in note
    blind, sighted = (m.mean().std(axis=1) for m in margins(fitted, np.eye(1, 12) * [[0], [2]]))
    assert blind[1] > 0.2
    assert max(blind[0], *sighted) < 0.05


@pytest.mark.parametrize("columns", [58, 150])
def test_as_many_columns_as_patients_give_calibrated_risks(columns):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(2060, columns))
    y = design[:, :3].sum(axis=1) / 2 + rng.normal(size=2060) > 1
    risk = margins(fit("binary", design[:60], np.zeros(60, dtype=int), y[:60]), design[60:])[
        0
    ].mean()
    assert abs(risk.mean() - y[60:].mean()) < 3 * np.sqrt(y.var() / 60)
    assert np.mean((risk.mean(axis=1) - y[60:]) ** 2) < 1.1 * y.var()


def test_a_wrong_model_still_gives_back_the_mean_of_an_arm():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(4000, 2))
    y = np.exp(design[:, 0]) + design[:, 1] ** 2 + rng.normal(size=4000)
    fitted = fit("transformed", design, np.zeros(4000, dtype=int), y)
    assert abs(margins(fitted, design)[0].mean().mean() - y.mean()) < 0.1 * stats.sem(y)


@pytest.mark.parametrize("name", NAMES)
def test_an_outcome_of_another_kind_is_refused(name):
    kind = "numeric" if name == "survival" else "survival"
    data = training(kind, np.empty((4, 0)), np.arange(4) % 2, [1, 2, 3, 4], horizon=4.0)
    with pytest.raises(OutcomeError, match=f"'y' is {kind}, but the {name} model"):
        resolve_model(name).fit(data, 10, np.random.default_rng(0), None)


def test_an_outcome_that_never_varies_and_an_empty_arm_are_refused():
    with pytest.raises(OutcomeError, match="only the value 3"):
        fit("transformed", np.empty((4, 0)), np.arange(4) % 2, [3, 3, 3, 3])
    with pytest.raises(OutcomeError, match="Arm 0 has no observed value"):
        fit("binary", np.empty((4, 0)), np.ones(4, dtype=int), [0, 1, 0, 1])
