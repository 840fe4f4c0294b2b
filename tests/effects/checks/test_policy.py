import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import itecausal as ic
from benchmarks import _studies as studies
from benchmarks._studies import trial
from itecausal.errors import DataError, SettingError

FIGURES = ["estimate", "se", "lower", "upper"]
# Treating those with x1 > 0 gains E max(0, x1) for each unit of the modifier.
BEST_GAIN = 0.375


def policies(trials, margin=0, **design):
    rng, rows = np.random.default_rng(0), []
    for seed in range(trials):
        data, options = trial("numeric", 500, rng, **design)
        rows.append(
            ic.SPC(0.5, outcome_model="linear", rng=seed)
            .fit(data, **options)
            .policy_value(margin=margin)
        )
    return pd.concat(rows)


def test_with_no_effect_neither_a_gain_nor_a_loss_is_claimed():
    table = policies(150)
    assert table.gain_shown.mean() <= 0.025
    assert (table.upper < 0).mean() <= 0.05


def test_a_strong_modifier_gives_the_known_gain():
    table, truth = policies(100, modifier=1.2), 1.2 * BEST_GAIN
    assert table.gain_shown.all()
    assert ((table.lower < truth) & (truth < table.upper)).mean() >= 0.95
    # Both arms are equally good here, which is where taking the better one biases most.
    assert -table.se.mean() < table.estimate.mean() - truth < 0
    assert table.se.mean() == pytest.approx(table.estimate.std(), rel=0.3)


def test_the_net_benefit_of_sparing_patients_is_known():
    # Everyone benefits, by 0.2 to 3.8. The 22% below the margin lose 0.4 on average by treatment.
    table, truth = policies(150, margin=1, shift=2, modifier=1.2), 0.8 / 3.6 * 0.4
    assert (table.estimate < 0).mean() > 0.9
    assert table.share_spared.mean() == pytest.approx(0.8 / 3.6, abs=0.02)
    assert table.net_benefit.mean() == pytest.approx(truth, abs=0.015)
    assert table.net_se.mean() == pytest.approx(table.net_benefit.std(), rel=0.2)
    # The upper limit is widened on purpose, so it is the lower one that must sometimes fail.
    assert 0.94 <= ((table.net_lower < truth) & (truth < table.net_upper)).mean() < 1


def test_the_net_benefit_is_the_gain_on_an_outcome_that_pays_the_margin():
    data, options = trial("numeric", 600, np.random.default_rng(0), arms=3, modifier=1.2)
    paying = data.assign(y=data.y - 0.4 * (data.arm != 0))
    net, plain = (
        ic.SPC(0.5, outcome_model="linear").fit(table, **options).policy_value(margin=margin)
        for table, margin in ((data, 0.4), (paying, 0))
    )
    names = ["net_benefit", "net_se", "net_lower", "net_upper"]
    assert net[names].to_numpy() == pytest.approx(plain[FIGURES].to_numpy())
    assert plain[names].to_numpy() == pytest.approx(plain[FIGURES].to_numpy())
    assert net.net_best_arm[0] == plain.best_arm[0]


def test_heterogeneity_that_never_changes_the_best_arm_is_no_gain():
    data, options = trial("numeric", 1000, np.random.default_rng(0), shift=2, modifier=0.6)
    check = ic.SPC(0.5).fit(data, **options).check()
    row = check.policy.iloc[0]
    assert check.p_heterogeneity < 0.001
    assert (row.estimate, row.gain_shown, row.best_arm, row.share_switched) == (0, False, 1, 0)
    assert check.reading[0].startswith("The data show no gain from personalising treatment.")


def test_a_wrong_outcome_model_with_confounding_and_dropout_still_gives_the_rules_value():
    rng = np.random.default_rng(0)
    data = studies.confounded(30_000, rng)
    shared = data.x1 + data.x2 + 2 * data.x1**2
    effect = data.x1 + 0.3
    data = studies.lose_outcomes(
        data.assign(y=shared + data.arm * effect + rng.normal(size=30_000)), rng
    )
    model = ic.SPC(0.5).fit(data, "y", "arm", studies.COVARIATES)
    row, treated = model.policy_value().iloc[0], model.cate()["mean"] > 0
    assert row.estimate == pytest.approx((effect * treated).mean() - 0.3, abs=3 * row.se)
    assert row.value_best_arm == pytest.approx((shared + effect).mean(), abs=0.06)


def test_a_model_that_memorises_its_patients_shows_no_gain():
    data, options = trial("numeric", 200, np.random.default_rng(0))
    model = ic.SPC(0.5, outcome_model=DecisionTreeRegressor()).fit(data, **options)
    row = model.policy_value().iloc[0]
    assert abs(row.estimate) < 4 * row.se
    assert not row.gain_shown


def test_imputed_covariates_do_not_leak_the_outcome_into_the_rule():
    rng = np.random.default_rng(0)
    data, options = trial("numeric", 4000, rng, modifier=1.2)
    data["x1"] = data.x1.mask(rng.random(4000) < 0.7)
    row = ic.SPC(0.5, imputations=2, iterations=2).fit(data, **options).policy_value().iloc[0]
    assert row.estimate == pytest.approx(0.3 * 1.2 * BEST_GAIN, abs=3 * row.se)


def test_direction_units_labels_margin_and_rho_change_only_what_they_should():
    data, options = trial("numeric", 600, np.random.default_rng(0), arms=3, modifier=1.2)
    model = ic.SPC(0).fit(data, **options)
    base = model.policy_value().iloc[0]
    turned = data.assign(y=5 - 10 * data.y, arm=data.arm.map(dict(enumerate("cab"))))
    other = ic.SPC(0.9, higher_is_better=False).fit(turned, **options, control="b")
    row = other.policy_value().iloc[0]
    assert row[FIGURES].tolist() == pytest.approx((10 * base[FIGURES]).tolist())
    assert row.best_arm == "cab"[base.best_arm]
    assert base.value_rule - base.value_best_arm == pytest.approx(base.estimate)
    assert model.policy_value(level=0.5).lower[0] > base.lower
    never = model.policy_value(margin=100).iloc[0]
    assert never.estimate <= 0
    assert never.value_rule == pytest.approx(model.arm_means().estimate[0], abs=0.02)


def test_bad_questions_and_tiny_arms_are_named():
    data, options = trial("numeric", 14, np.random.default_rng(0))
    model = ic.SPC(0.5, outcome_model="linear").fit(data, **options)
    with pytest.raises(SettingError, match="level"):
        model.policy_value(level=95)
    with pytest.raises(SettingError, match="margin"):
        model.policy_value(margin=-1)
    with pytest.raises(DataError, match="cannot be cross-validated"):
        model.policy_value()
    with pytest.raises(DataError, match="at least 5 in every arm"):
        ic.SPC(0.5).fit(data.groupby("arm").head(4), "y", "arm").policy_value()
