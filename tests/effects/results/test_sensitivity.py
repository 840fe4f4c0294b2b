import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from itecausal.errors import RhoError
from tests.effects.trials import THREE_ARMS, effects_of, fitted, linear_trial

TABLE, OUTCOMES = linear_trial(np.random.default_rng(0), 6000)
MODEL = fitted(TABLE)
SMALL = linear_trial(np.random.default_rng(1), 150, sds=(1, 1.5, 1))[0]


def test_the_spread_of_effects_follows_the_truth():
    rho = np.array([0, 0.6, 1])
    table = MODEL.sensitivity(rho).table
    residual = 1 + 1.5**2 - 2 * rho * 1.5
    np.testing.assert_allclose(table["rho"], rho)
    np.testing.assert_allclose(table["sd_systematic"], 1, atol=0.07)
    np.testing.assert_allclose(table["sd_idiosyncratic"], np.sqrt(residual), atol=0.05)
    np.testing.assert_allclose(table["sd_effect"], np.sqrt(1 + residual), atol=0.05)
    helped = stats.norm.cdf(1 / np.sqrt(1 + residual))
    np.testing.assert_allclose(table["share_benefit"], helped, atol=0.02)


@pytest.mark.parametrize("higher_is_better", [True, False])
def test_the_sweep_agrees_with_the_summaries_and_recommendations(higher_is_better):
    model = fitted(SMALL, higher_is_better=higher_is_better)
    grid = [0.1, THREE_ARMS, stats.uniform(0, 1)]
    table = model.sensitivity(grid, margin=0.4).table.set_index(["scenario", "arm"])
    own = model.recommend(margin=0.4)["recommended"]
    for scenario, rho in enumerate(grid):
        shares = model.ite(rho=rho).summary(margin=0.4).groupby("arm")["p_benefit"].mean()
        chosen = model.recommend(margin=0.4, rho=rho)["recommended"]
        rows = table.loc[scenario]
        np.testing.assert_allclose(rows["share_benefit"], shares)
        assert rows["recommended"].tolist() == [(chosen == arm).sum() for arm in (1, 2)]
        assert (rows["recommendations_changed"] == (chosen != own).sum()).all()
    np.testing.assert_allclose(table["rho"], [0.1, 0.1, 0.7, 0.3, 0.5, 0.5])


def test_intervals_cover_the_share_who_were_helped():
    rng = np.random.default_rng(2)
    hits = []
    for _ in range(150):
        table, outcomes = linear_trial(rng, 100)
        row = fitted(table).sensitivity(0.6, level=0.8).table.iloc[0]
        # Shares move in steps of 0.01, so a limit that the truth ties with counts half.
        share = (effects_of(outcomes) > 0).mean() + rng.uniform(-0.005, 0.005)
        hits.append(row["share_benefit_lower"] <= share <= row["share_benefit_upper"])
    assert 0.72 < np.mean(hits) < 0.88


def test_the_interval_of_a_large_study_is_that_of_its_samples():
    row = MODEL.sensitivity(0.6).table.iloc[0]
    limits = np.quantile((MODEL.ite().sample(1000) > 0).mean(axis=0), [0.025, 0.975])
    found = row[["share_benefit_lower", "share_benefit_upper"]].astype(float)
    np.testing.assert_allclose(found, limits, atol=0.15 * np.ptp(limits))


def test_makarov_bounds_match_a_direct_calculation():
    y = np.linspace(-12, 12, 601)[:, None]
    gap = stats.norm.cdf(y) - stats.norm.cdf(y, 1 + TABLE["x"], 1.5)
    bounds = MODEL.sensitivity(0.6).bounds.iloc[0]
    assert bounds["lower"] == pytest.approx(gap.max(axis=0).mean(), abs=0.025)
    assert bounds["upper"] == pytest.approx(1 + gap.min(axis=0).mean(), abs=0.015)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.floats(0.3, 3), st.floats(0, 2), st.booleans(), st.booleans())
def test_the_sweep_lies_inside_the_bounds(seed, sd, margin, higher_is_better, new):
    table, _ = linear_trial(np.random.default_rng(seed), 120, sds=(1, sd))
    model = fitted(table, higher_is_better=higher_is_better)
    sweep = model.sensitivity([-1, -0.5, 0, 0.5, 0.9, 1], table if new else None, margin=margin)
    table = sweep.table
    assert table["share_benefit"].between(table["bound_lower"], table["bound_upper"]).all()
    assert (table["share_benefit"] + table["share_harm"] <= 1 + 1e-12).all()


@pytest.mark.parametrize("hurdles", [{}, {"margin": 0.5, "min_probability": 0.8}])
def test_tipping_points_match_a_fine_grid(hurdles):
    model = fitted(SMALL)
    found = model.sensitivity([0, 1], **hurdles).tipping_points()
    grid = np.linspace(0, 1, 101)
    choices = []
    for rho in grid:
        summary = model.ite(rho=rho).summary(margin=hurdles.get("margin", 0))
        allowed = (summary["mean"] > hurdles.get("margin", 0)) & (
            summary["p_benefit"] >= hurdles.get("min_probability", 0)
        )
        gains = summary["mean"].where(allowed, -1).to_numpy().reshape(-1, 2)
        choices.append(np.column_stack([np.zeros(len(gains)), gains]).argmax(axis=1))
    choices = np.array(choices)
    changes = choices != choices[60]
    nearest = np.where(changes, np.abs(grid - 0.6)[:, None], np.inf).argmin(axis=0)
    tips = changes.any(axis=0)
    assert 10 < tips.sum() < 140
    np.testing.assert_array_equal(found["recommended"], choices[60])
    np.testing.assert_allclose(
        found["tipping_rho"], np.where(tips, grid[nearest], np.nan), 0, 0.011
    )
    assert found["switches_to"][tips].tolist() == choices[nearest, np.arange(150)][tips].tolist()
    np.testing.assert_array_equal(model.recommend(**hurdles)["robust"], ~tips)


def test_what_cannot_depend_on_rho_is_said_so():
    sweep = fitted(SMALL).sensitivity(data=SMALL)
    assert (sweep.table["recommendations_changed"] == 0).all()
    assert sweep.tipping_points()["tipping_rho"].isna().all()
    assert "cannot depend on rho either" in repr(sweep)


def test_tipping_points_need_numbers():
    with pytest.raises(RhoError, match="matrices and distributions have no order"):
        fitted(SMALL).sensitivity([THREE_ARMS, np.eye(3)]).tipping_points()
    with pytest.raises(RhoError, match="no values"):
        MODEL.sensitivity([])
