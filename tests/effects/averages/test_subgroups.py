import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import itecausal as ic
from itecausal.data.columns import Column
from itecausal.effects.averages.levels import _levels
from itecausal.errors import ColumnError, ItecausalWarning, SettingError
from tests.effects.averages import known

close = np.testing.assert_allclose


def test_raw_estimates_are_welchs():
    table, model = known.example("numeric", "linear", arms=3)
    found = model.subgroups("site")
    assert found[["level", "arm"]].to_numpy().tolist() == [["a", 1], ["a", 2], ["b", 1], ["b", 2]]
    for row in found.itertuples():
        own = table[table["site"] == row.level]
        first, second = (own.loc[own["arm"] == arm, "y"] for arm in (row.arm, 0))
        limits = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
        close([row.raw_lower, row.raw_upper], limits)
        assert row.patients == len(own)


def test_a_shrunken_models_subgroups_average_its_conditional_effects():
    table, model = known.example("binary", "shrinkage")
    close(model.subgroups("site")["estimate"], model.cate()["mean"].groupby(table["site"]).mean())


def test_every_patient_is_in_one_level_of_each_covariate():
    table, model = known.example("binary", "binary", incomplete=True)
    found = model.subgroups()
    assert found.groupby("variable", sort=False)["patients"].sum().to_dict() == dict.fromkeys(
        known.COVARIATES, len(table)
    )
    assert found.loc[3, ["level", "patients"]].tolist() == ["(missing)", table["x"].isna().sum()]
    # Some of these few patients' arms have no event.
    assert (found["raw_upper"] > found["raw_lower"]).all()


@given(st.lists(st.floats(-1e6, 1e6).map(lambda value: round(value, 4)), min_size=6, unique=True))
def test_a_levels_label_says_who_is_in_it(values):
    levels = _levels(Column("x", "numeric"), np.array(values))
    for value, code in zip(values, levels.codes, strict=True):
        words = levels.labels[code].split()
        assert words[0] != "over" or value > float(words[1])
        assert "to" not in words or value <= float(words[-1])


def test_a_model_for_each_arm_still_gives_shrunken_estimates():
    rng, errors, covered = np.random.default_rng(0), [], []
    for _ in range(20):
        table = known.trial(rng, 200, "numeric")
        found = known.fit(table, "linear").subgroups()
        errors.append(found[["estimate", "raw_estimate"]] - found["estimate"].mean())
        covered.append([known.covers(found, -0.4, prefix) for prefix in ("", "raw_")])
    shrunken, raw = pd.concat(errors).std()
    assert shrunken < raw / 3
    assert 0.9 < np.mean(covered) < 0.995


def test_a_level_in_one_arm_has_no_raw_estimate():
    table = known.trial(np.random.default_rng(0), 200, "numeric")
    table.loc[[0, 2], "site"] = "c"
    with pytest.warns(ItecausalWarning, match="constant in arm 1"):
        model = known.fit(table, "shrinkage")
    found = model.subgroups(["site"]).iloc[-1]
    assert found[["raw_estimate", "raw_lower", "raw_upper"]].isna().all()
    assert found["lower"] < found["estimate"] < found["upper"]


def test_risk_groups_find_benefit_that_grows_with_risk():
    table = known.trial(np.random.default_rng(0), 8000, "binary")
    found = known.fit(table, "binary").risk_groups()
    control, effect = known.risk(table, 0), known.risk(table, 1) - known.risk(table, 0)
    quarters = pd.qcut(control, 4, labels=False)
    assert found["patients"].tolist() == [2000] * 4
    close(found["control_mean"], pd.Series(control).groupby(quarters).mean(), atol=0.03)
    assert (
        abs(found["estimate"] - pd.Series(effect).groupby(quarters).mean()) < 3 * found["se"]
    ).all()
    close(found["estimate"], found["arm_mean"] - found["versus_mean"])


def test_risk_groups_of_noise_show_no_gradient_and_cover():
    """Predictions in the same sample would sort the controls by their own outcomes."""
    rng, tables = np.random.default_rng(0), []
    for _ in range(40):
        table = pd.DataFrame(rng.standard_normal((160, 11)), columns=["y", *"abcdefghij"])
        model = known.fit(table.assign(arm=np.arange(160) % 2), "linear", list("abcdefghij"))
        tables.append(model.risk_groups())
    found = pd.concat(tables)
    assert found.groupby("group")["estimate"].mean().abs().max() < 0.15
    assert 0.9 < known.covers(found, 0).mean() < 0.985


def test_patients_with_the_same_covariates_share_a_risk_group():
    table = known.trial(np.random.default_rng(0), 2000, "numeric")
    with pytest.warns(ItecausalWarning, match="so there are 2"):
        found = known.fit(table, "linear", ["site"]).risk_groups()
    assert found["patients"].tolist() == table["site"].value_counts().sort_index().tolist()


def test_raw_estimates_and_risk_groups_use_earlier_visits():
    """Controls who did badly at the visit drop out, which hides the effect from the rest."""
    rng = np.random.default_rng(0)
    table = known.trial(rng, 1200, "numeric")
    table["visit"] = table["y"] + 0.3 * rng.standard_normal(len(table))
    table.loc[(table["arm"] == 0) & (table["visit"] > 0) & (rng.random(len(table)) < 0.8), "y"] = (
        None
    )
    roles = table, "y", "arm", known.COVARIATES
    for visits, low, high in ((["visit"], -0.6, -0.2), (None, -0.15, 1)):
        model = ic.SPC(0.5, imputations=3).fit(*roles, visits=visits)
        assert low < model.subgroups("site")["raw_estimate"].mean() < high
        if visits:
            groups = model.risk_groups()
            close(groups["estimate"].mean(), model.ate()["estimate"], atol=0.03)
            close(groups["estimate"], groups["arm_mean"] - groups["versus_mean"])


def test_impossible_groups_are_refused():
    _, model = known.example("numeric", "linear")
    with pytest.raises(ColumnError, match="Did you mean 'site'"):
        model.subgroups(["Site"])
    for groups, words in ((1, "at least 2"), (100, "at most 60")):
        with pytest.raises(SettingError, match=words):
            model.risk_groups(groups)
