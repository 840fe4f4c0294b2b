import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import itecausal as ic
from benchmarks import _studies as studies
from itecausal.errors import DataError, OutcomeError, SettingError

SIX = ["age", "wtkg", "karnof", "cd40", "cd80", "symptom"]
FIGURES = ["estimate", "se", "lower", "upper"]
STUDY = studies.confounded(300, np.random.default_rng(0))


def fit(data=STUDY, learners="glm", covariates=studies.COVARIATES, control=None, **settings):
    return ic.TMLE(learners, **settings).fit(data, "y", "arm", covariates, control=control)


@pytest.fixture(scope="module")
def actg():
    return ic.datasets.load_actg175().query("arms in (0, 3)")


# From R's tmle 2.0.1.1, with main-terms regressions and no cross-validation.
@pytest.mark.parametrize(
    ("outcome", "effect", "se"),
    [("cd420", 42.789, 6.408), ("cens", -0.11467, 0.02601), ("cd496", 53.407, 10.644)],
)
def test_glm_matches_r(actg, outcome, effect, se):
    row = ic.TMLE("glm").fit(actg, outcome, "arms", SIX).ate().iloc[0]
    assert row.estimate == pytest.approx(effect, abs=0.001 * se)
    assert row.se == pytest.approx(se, rel=0.01)


def test_ratios_match_r(actg):
    tmle = ic.TMLE("glm").fit(actg, "cens", "arms", SIX)
    assert tmle.ate(scale="risk_ratio").estimate[0] == pytest.approx(0.6626, abs=1e-4)
    assert tmle.ate(scale="odds_ratio").estimate[0] == pytest.approx(0.5645, abs=1e-4)


def test_without_covariates_ratios_are_those_of_the_two_by_two_table(actg):
    tmle = ic.TMLE().fit(actg, "cens", "arms")
    table = sm.stats.Table2x2(pd.crosstab(actg.arms, actg.cens).to_numpy()[::-1, ::-1])
    for scale, name in (("risk_ratio", "riskratio"), ("odds_ratio", "oddsratio")):
        ratio, se = getattr(table, name), getattr(table, f"log_{name}_se")
        expected = [ratio, se, *getattr(table, f"{name}_confint")()]
        assert tmle.ate(scale=scale)[FIGURES].iloc[0].tolist() == pytest.approx(expected, rel=0.003)


def test_restricted_means_match_kaplan_meier_in_r(actg):
    def means(covariates):
        return (
            ic.TMLE().fit(actg, "days", "arms", covariates, event="cens", horizon=1000).arm_means()
        )

    plain, adjusted = means(None), means(SIX)
    assert plain.estimate.tolist() == pytest.approx([827.9, 902.6], abs=0.05)
    assert plain.se.tolist() == pytest.approx([12.1, 9.1], abs=0.05)
    assert (abs(adjusted.estimate - plain.estimate) < plain.se / 2).all()
    assert (adjusted.se < plain.se).all()


def test_three_arms_match_a_naive_tmle():
    data = studies.confounded(600, np.random.default_rng(1), arms=3, curved_outcome=True)
    x, arms = sm.add_constant(data[studies.COVARIATES].to_numpy()), np.eye(3)[data.arm]
    low, width = data.y.min(), np.ptp(data.y)
    y = (data.y.to_numpy() - low) / width
    regression = sm.OLS(y, np.c_[x, arms[:, 1:]]).fit()
    weights = arms / sm.MNLogit(data.arm.to_numpy(), x).fit(disp=0).predict()
    curves = []
    for arm in range(3):
        initial = regression.predict(np.c_[x, np.tile(np.eye(3)[arm, 1:], (600, 1))])
        offset = sm.families.links.Logit()(initial.clip(5e-4, 1 - 5e-4))
        options = {"offset": offset, "var_weights": weights[:, arm] + 1e-12}
        targeted = sm.GLM(y, np.ones(600), sm.families.Binomial(), **options).fit().fittedvalues
        curves.append(width * (targeted + weights[:, arm] * (y - targeted)))
    row, effect = fit(data, truncation=0).ate((2, 1)).iloc[0], curves[2] - curves[1]
    assert (row.arm, row.versus) == (2, 1)
    assert row.estimate == pytest.approx(effect.mean(), abs=1e-4)
    assert row.se == pytest.approx(effect.std() / np.sqrt(600), rel=0.02)


def test_a_bounded_outcome_is_never_predicted_outside_its_range():
    data = STUDY.assign(y=(40 * STUDY.y).clip(0, 100))
    tmle = fit(data)
    expected = tmle.expected_outcomes(data.assign(x1=1.9 * data.x1))
    assert 0 < expected.min(axis=None) < 1
    assert 99 < expected.max(axis=None) < 100


def test_new_patients_in_other_units_are_pointed_out():
    with pytest.warns(ic.ItecausalWarning, match="far outside the study's range"):
        fit().cate(STUDY.assign(x1=1000 * STUDY.x1))


def test_predictions_keep_every_row_and_average_to_the_estimate():
    data = studies.confounded(300, np.random.default_rng(2), arms=3).set_axis(range(300, 0, -1))
    data.iloc[0, data.columns.get_loc("arm")] = np.nan
    before = data.copy()
    with pytest.warns(ic.ItecausalWarning, match="1 of 300 rows have no 'arm'"):
        tmle = fit(data)
    pd.testing.assert_frame_equal(data, before)
    cate = tmle.cate()
    assert cate.index.equals(data.index.repeat(2))
    assert cate.iloc[2:].groupby("arm")["mean"].mean().tolist() == pytest.approx(
        tmle.ate().estimate
    )
    pd.testing.assert_frame_equal(tmle.cate(data), cate)
    assert tmle.cate(data.head(0)).empty


def test_an_incomplete_new_patient_gets_the_average_over_what_is_missing():
    tmle, patient = fit(), STUDY.head(1).assign(x2=1.0)
    average = tmle.expected_outcomes(STUDY.assign(x2=1.0, x3=patient.x3[0])).mean()
    assert tmle.expected_outcomes(patient.assign(x1=np.nan)).iloc[0].tolist() == pytest.approx(
        average.tolist(), abs=0.3
    )


@given(st.sampled_from([1e-8, -0.5, 3.0, 1e9]), st.floats(-1e3, 1e3), st.booleans())
def test_units_labels_and_order_change_only_what_they_should(scale, shift, swap):
    changed = STUDY.assign(
        y=scale * (STUDY.y + shift), x1=STUDY.x1 / scale, arm=STUDY.arm.map({0: "z", 1: "a"})
    )
    row = fit(changed[::-1], covariates=["x3", "x1", "x2"], control="za"[swap]).ate().iloc[0]
    base = fit().ate().iloc[0]
    assert row.estimate / scale == pytest.approx((-1) ** swap * base.estimate, rel=1e-5)
    assert row.se / abs(scale) == pytest.approx(base.se, rel=1e-5)


def test_the_seed_decides_everything():
    tmle = ic.TMLE(folds=2, rng=1)
    with pytest.raises(NotFittedError):
        tmle.ate()
    first, again, other = (
        one.fit(STUDY, "y", "arm", studies.COVARIATES).ate().estimate[0]
        for one in (tmle, clone(tmle), clone(tmle).set_params(rng=2))
    )
    assert first == again != other


def test_known_propensities_in_every_form_weight_the_outcomes():
    chance = 1 / (1 + np.exp(-0.7 * STUDY.x1 + 0.4 * STUDY.x2))
    weights = 1 / chance.where(STUDY.arm == 1, 1 - chance)
    means = (weights * STUDY.y).groupby(STUDY.arm).sum() / weights.groupby(STUDY.arm).sum()
    table = pd.DataFrame({1: chance, 0: 1 - chance})
    for form in (chance, chance.to_numpy(), chance.tolist(), table, table.to_dict("series")):
        estimates = fit(covariates=None, propensity=form).arm_means().estimate
        assert estimates.tolist() == pytest.approx(means.tolist())
    swapped = fit(covariates=None, propensity=1 - chance, control=1).arm_means().estimate
    assert swapped.tolist() == pytest.approx(means.tolist())


def test_propensities_that_the_arms_belie_are_pointed_out():
    shares = fit(propensity="randomised")
    assert shares.overlap_.min_propensity.tolist() == pytest.approx(np.bincount(STUDY.arm) / 300)
    with pytest.warns(ic.ItecausalWarning, match="would put about"):
        wrong = fit(propensity={0: 0.8, 1: 0.2})
    pd.testing.assert_frame_equal(wrong.ate(), shares.ate())


def test_truncation_and_overlap_are_reported():
    rng = np.random.default_rng(3)
    data = STUDY.assign(arm=(3 * STUDY.x1 + rng.logistic(size=300) > 0).astype(int))
    chance = sm.Logit(data.arm, sm.add_constant(data[studies.COVARIATES])).fit(disp=0).predict()
    weights = 1 / np.maximum(chance[data.arm == 1], 0.1)
    with pytest.warns(ic.ItecausalWarning, match="Overlap is poor"):
        treated = fit(data, truncation=0.1).overlap_.iloc[1]
    assert treated.truncated == (chance < 0.1).sum()
    assert treated.min_propensity == pytest.approx(chance.min(), rel=1e-3)
    assert treated.effective_patients == pytest.approx(
        weights.sum() ** 2 / (weights @ weights), 1e-3
    )
    with pytest.warns(ic.ItecausalWarning, match="Overlap is poor"):
        assert fit(data, truncation=0).overlap_.truncated.sum() == 0


def test_an_arm_without_events_has_a_difference_but_no_ratio():
    with pytest.warns(ic.ItecausalWarning, match="In arm 0, 'y' is 1 for no patients"):
        tmle = fit(STUDY.assign(y=(STUDY.y > 1) * STUDY.arm))
    assert tmle.arm_means().estimate[0] == 0
    with pytest.raises(OutcomeError, match="no finite interval"):
        tmle.ate(scale="risk_ratio")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learners": "gml"}, "'glm'"),
        ({"learners": []}, "is empty"),
        ({"learners": None}, "not an instance"),
        ({"propensity": "x1"}, "the column itself"),
        ({"propensity": 1.0}, "above 0"),
        ({"propensity": [0.5, 0.5]}, "each of the 300 rows"),
        ({"propensity": {0: 0.5, 2: 0.5}}, "names the arms 0, 2"),
        ({"propensity": {0: 0.5, 1: 0.6}}, "make 1"),
        ({"propensity": STUDY.x1[::-1]}, "index"),
        ({"missingness": 0.5}, "missingness"),
        ({"truncation": 0.5}, "below 0.5"),
        ({"folds": 1}, "folds"),
        ({"imputations": 1}, "imputations"),
        ({"rng": -1}, "rng"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingError, match=message):
        fit(**settings)


def test_data_and_questions_that_do_not_suit_are_named():
    with pytest.raises(DataError, match="at least 5 in every arm"):
        fit(STUDY.groupby("arm").head(4))
    wide = STUDY.groupby("arm").head(5).assign(**{f"z{k}": np.arange(10) == k for k in range(5)})
    with pytest.raises(DataError, match="too few for a regression"):
        fit(wide, covariates=list(wide.drop(columns=["y", "arm"])))
    with pytest.raises(SettingError, match="which chance is whose"):
        fit(STUDY.assign(arm=np.arange(300) % 3), propensity=0.5)
    with pytest.raises(OutcomeError, match="needs an outcome with two values"):
        fit().ate(scale="odds_ratio")
    with pytest.raises(SettingError, match="risk_ratio"):
        fit().ate(scale="risk ratio")
    with pytest.raises(SettingError, match="level"):
        fit().ate(level=95)


@pytest.mark.parametrize(
    ("change", "horizon", "message"),
    [
        ({"y": -1.0}, 1, "negative"),
        ({"event": np.arange(300) % 3}, 1, "Which value"),
        ({}, 1e3, "beyond the follow-up"),
        ({"event": lambda data: data.event * data.arm}, 1, "no events"),
    ],
)
def test_bad_times_are_named(change, horizon, message):
    data = studies.censored(300, np.random.default_rng(0)).assign(**change)
    with pytest.raises(OutcomeError, match=message):
        ic.TMLE().fit(data, "y", "arm", event="event", horizon=horizon)
