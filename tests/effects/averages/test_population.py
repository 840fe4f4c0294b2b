import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from scipy import stats

import itecausal as ic
from itecausal.effects.averages import group_averages
from itecausal.effects.averages.estimates import ArmMeans
from itecausal.errors import OutcomeError, SettingError
from tests.effects.averages import known

close = np.testing.assert_allclose


def counts(events, size):
    y = np.concatenate([np.arange(size) < count for count in events]) * 1
    return pd.DataFrame({"arm": np.repeat(range(len(events)), size), "y": y})


def test_ratios_agree_with_a_two_by_two_table():
    model = known.fit(counts([300, 200], 1000), "binary", [])
    for scale, estimate, variance in (
        ("risk_ratio", 2 / 3, 1 / 300 + 1 / 200 - 2 / 1000),
        ("ratio", 2 / 3, 1 / 300 + 1 / 200 - 2 / 1000),
        ("odds_ratio", 0.25 / (3 / 7), 1 / 300 + 1 / 700 + 1 / 200 + 1 / 800),
    ):
        found = model.ate(scale=scale).iloc[0]
        close(found["estimate"], estimate, rtol=0.01)
        close(found["se"], np.sqrt(variance), rtol=0.1)
        close(found["upper"] / found["estimate"], np.exp(1.96 * found["se"]), rtol=1e-3)


def test_a_scale_without_meaning_is_refused():
    _, model = known.example("numeric", "linear")
    with pytest.raises(OutcomeError, match="needs positive means"):
        model.ate(scale="ratio")
    with pytest.raises(OutcomeError, match="two values"):
        model.ate(scale="odds_ratio")
    with pytest.raises(SettingError, match="Did you mean 'risk_ratio'"):
        model.ate(scale="risk ratio")


def test_a_rare_risk_has_limits_like_jeffreys():
    found = known.fit(counts([2, 2], 500), "binary", []).arm_means()
    lower, upper = stats.beta(2.5, 498.5).interval(0.95)
    close(found["lower"], lower, atol=0.0005)
    close(found["upper"], upper, rtol=0.2)


@given(st.floats(1e-6, 1 - 1e-6), st.floats(1e-6, 1 - 1e-6), st.floats(1e-12, 1), st.floats(1, 1e6))
def test_limits_stay_in_range_around_the_estimate(first, second, variance, df):
    means = ArmMeans(
        np.array([[first, second]]), variance * np.eye(2)[None], np.full((2, 2), df), (0, 1)
    )
    for table, least in ((means.outcomes(0.95), 0), (means.effects([(1, 0)], 0.95), -1)):
        for estimate, _, lower, upper in table:
            assert least <= lower <= estimate <= upper <= 1


def test_sharing_out_the_draws_in_a_large_study_keeps_the_result(monkeypatch):
    table = known.trial(np.random.default_rng(1), 6000, "binary")
    table.loc[:59, "site"] = "rare"
    fit = known.fit(table, "binary")._fit
    quick = group_averages.average_by_level(fit, None)
    assert group_averages.average_by_level(fit, None) is quick
    monkeypatch.setattr(group_averages, "_BLOCK_ROWS", 10**9)
    full = group_averages.average_by_level.__wrapped__(fit, None)
    sds = [np.sqrt(np.einsum("mgaa->mga", found.parameters)) for found in (quick, full)]
    close(*sds, rtol=0.05)
    assert 0 < (np.abs(quick.means - full.means) / sds[1]).max() < 0.05


def test_averages_cover_in_a_trial_of_twelve_clusters():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        cluster = np.repeat(range(12), rng.integers(5, 40, 12))
        x = rng.standard_normal(12)[cluster] + rng.standard_normal(len(cluster))
        y = cluster % 2 + x + 0.5 * rng.standard_normal(12)[cluster] + rng.standard_normal(len(x))
        table = pd.DataFrame({"y": y, "arm": cluster % 2, "x": x, "clinic": cluster})
        model = known.fit(table, "linear", ["x"], cluster="clinic")
        covered.append([*known.covers(model.ate(), 1), *known.covers(model.arm_means(), [0, 1])])
    assert (np.mean(covered, axis=0) > 0.9).all()
    assert np.mean(covered) < 0.985


def test_summaries_are_the_same_for_any_workers_and_after_loading(tmp_path):
    table, model = known.example("binary", "binary", incomplete=True)
    model.save(tmp_path / "model.itc")
    loaded = ic.load(tmp_path / "model.itc").set_params(n_jobs=2)
    with parallel_config(backend="threading"):
        for name in ("ate", "arm_means", "subgroups", "risk_groups", "number_needed_to_treat"):
            pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(model, name)())
        pd.testing.assert_frame_equal(loaded.explain(table[:3]), model.explain(table[:3]))
