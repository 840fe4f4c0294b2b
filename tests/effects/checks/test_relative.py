import numpy as np
import pytest
import statsmodels.api as sm

import itecausal as ic
from benchmarks._studies import trial
from benchmarks.checks import constant_effect
from itecausal.effects.checks.relative import relative_tests
from tests.effects.checks.held_out import least_squares


@pytest.mark.parametrize("scale", ["odds ratio", "risk ratio", "hazard ratio", "ratio of means"])
def test_a_constant_ratio_is_an_absolute_effect_that_varies_with_risk(scale):
    data, options = constant_effect(scale, 5000, np.random.default_rng(0))
    check = ic.SPC(0.5).fit(data, **options).check()
    assert check.heterogeneity.p_value[["overall", "baseline risk"]].max() < 0.001
    assert check.p_relative_heterogeneity > 0.05
    assert f"no clear evidence that the relative effect, the {scale}, varies" in check.reading[1]


def test_a_constant_difference_is_a_relative_effect_that_varies():
    data, options = constant_effect("risk difference", 5000, np.random.default_rng(0))
    check = ic.SPC(0.5).fit(data, **options).check()
    assert check.p_heterogeneity > 0.05
    assert check.p_relative_heterogeneity < 0.001
    assert check.modifiers.set_index("covariate").p_relative_adjusted["x1"] < 0.001


@pytest.mark.parametrize("scale", ["odds ratio", "hazard ratio"])
def test_p_values_are_uniform_under_a_constant_ratio(scale):
    rng = np.random.default_rng(0)
    tables = [
        relative_tests(*least_squares(*constant_effect(scale, 600, rng)))[1] for _ in range(60)
    ]
    p_values = np.concatenate([table.p_value for table in tables])
    assert np.mean(p_values < 0.2) == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / len(p_values)))


def test_an_interaction_has_the_statistic_of_a_logistic_regression():
    data, options = trial("binary", 3000, np.random.default_rng(0), modifier=0.2)
    _, modifiers = relative_tests(*least_squares(data, options))
    fit = sm.Logit.from_formula("y ~ arm * x1 + x2 + x3", data.astype(float)).fit(disp=0)
    assert modifiers.statistic[0] == pytest.approx(fit.tvalues["arm:x1"] ** 2, rel=0.05)


def test_a_number_that_can_be_negative_has_no_relative_effect():
    data, options = trial("numeric", 200, np.random.default_rng(0))
    check = ic.SPC(0.5).fit(data, **options).check()
    assert np.isnan(check.p_relative_heterogeneity)
    assert "relative" not in check.reading[1]
