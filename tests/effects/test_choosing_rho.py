import numpy as np
import pandas as pd
import pytest

import itecausal as ic
from itecausal import errors
from tests.effects.trials import THESIS_RHO, fitted, linear_trial, thesis_trial


@pytest.fixture(scope="module")
def model():
    return fitted(thesis_trial(np.random.default_rng(0), 8000)[0], 0.0)


@pytest.mark.parametrize(
    "known", [{"rho": THESIS_RHO}, {"marginal_correlation": 0.8}, {"sd_effect": np.sqrt(0.4)}]
)
def test_each_quantity_gives_the_other_two(model, known):
    found = ic.convert_rho(model, **known)
    np.testing.assert_allclose(found, [THESIS_RHO, 0.8, np.sqrt(0.4)], atol=0.02)
    assert found[list(known)].item() == pytest.approx(*known.values())


def test_conversion_with_heterogeneity_and_three_arms():
    table, outcomes = linear_trial(np.random.default_rng(1), 9000, sds=(1, 2, 1.5))
    found = ic.convert_rho(fitted(table), rho=0.6, contrast=(2, 1))
    first, second = outcomes[:, 2], outcomes[:, 1]
    assert found["marginal_correlation"] == pytest.approx(
        np.corrcoef(first, second)[0, 1], abs=0.02
    )
    assert found["sd_effect"] == pytest.approx(np.std(first - second), rel=0.04)
    with pytest.raises(errors.TreatmentError, match="contrast="):
        ic.convert_rho(fitted(table), rho=0.6)


def test_impossible_values_are_refused_with_the_range(model):
    with pytest.raises(errors.RhoError, match=r"allow -0\.[45]\d* to (0\.99\d*|1)\."):
        ic.convert_rho(model, marginal_correlation=-0.8)
    with pytest.raises(errors.RhoError, match=r"sd_effect=5.*to 1\.7"):
        ic.convert_rho(model, sd_effect=5)
    with pytest.raises(errors.RhoError, match="exactly one"):
        ic.convert_rho(model, rho=0.5, sd_effect=1)


def crossover(rng, n):
    table, outcomes = linear_trial(rng, n)
    return pd.DataFrame(outcomes, columns=["a", "b"]).join(table[["x", "z"]])


def test_the_estimate_from_pairs_covers():
    rng = np.random.default_rng(2)
    found = pd.DataFrame(
        [ic.estimate_rho(crossover(rng, 30), ["a", "b"], ["x", "z"]) for _ in range(500)]
    )
    assert found["estimate"].median() == pytest.approx(0.6, abs=0.02)
    assert 0.925 < ((found["lower"] < 0.6) & (found["upper"] > 0.6)).mean() < 0.975


def test_unusable_pairs_are_named():
    pairs = crossover(np.random.default_rng(3), 30)
    with pytest.warns(ic.ItecausalWarning, match="3 of 30 rows are incomplete"):
        found = ic.estimate_rho(pairs.assign(a=pairs["a"][3:]), ["a", "b"])
    assert found["estimate"] == pytest.approx(pairs["a"][3:].corr(pairs["b"]))
    with pytest.raises(errors.OutcomeError, match="tetrachoric"):
        ic.estimate_rho(pairs.assign(a=pairs["a"] > 0), ["a", "b"])
    with pytest.raises(errors.DataError, match="Only 4 rows"):
        ic.estimate_rho(pairs[:4], ["a", "b"])
    with pytest.raises(errors.ColumnError, match="two different columns"):
        ic.estimate_rho(pairs, ["a", "a"])
