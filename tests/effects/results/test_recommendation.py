import numpy as np
import pandas as pd
import pytest

from itecausal.errors import RhoError, SettingError
from tests.effects.trials import THREE_ARMS, brute_force, correlation_draws, fitted, linear_trial

TABLE = linear_trial(np.random.default_rng(0), 200)[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("rho", "sds"),
    [(0.6, (1, 2)), (THREE_ARMS, (1, 2, 1)), (0.9, (1, 2, 1, 1, 3)), (1.0, (1, 1, 1))],
)
def test_the_best_arm_matches_brute_force(rho, sds, sign):
    rng = np.random.default_rng(1)
    table, _ = linear_trial(rng, 30 * len(sds), sds=sds)
    model = fitted(table, rho, higher_is_better=sign > 0)
    new = pd.DataFrame({"x": [-2.5, -0.7, 1.0], "z": 0.0})
    found = pd.concat([model.recommend()[:9], model.recommend(new)])
    correlations = correlation_draws(rho, len(sds), 200_000, rng)
    outcomes = sign * brute_force(table, pd.concat([table[:9], new]), correlations, rng)
    gains = (outcomes - outcomes[:, :1]).mean(axis=2)
    chances = (outcomes == outcomes.max(axis=1, keepdims=True)).mean(axis=2)
    np.testing.assert_array_equal(found["recommended"], gains.argmax(axis=1))
    np.testing.assert_allclose(found["expected_gain"], gains.max(axis=1), atol=0.02)
    np.testing.assert_allclose(found.filter(like="p_best["), chances, atol=0.005)
    np.testing.assert_allclose(found["p_best"], chances[range(12), gains.argmax(1)], atol=0.005)


def test_patients_stay_with_the_control_below_either_hurdle():
    model = fitted(TABLE)
    summary = model.predict(TABLE).summary(margin=0.5)
    by_margin = model.recommend(TABLE, margin=0.5)
    by_both = model.recommend(TABLE, margin=0.5, min_probability=0.8)
    np.testing.assert_array_equal(by_margin["recommended"], summary["mean"] > 0.5)
    np.testing.assert_array_equal(by_both["recommended"], summary["p_benefit"] >= 0.8)
    assert (by_both["expected_gain"][by_both["recommended"] == 0] == 0).all()
    assert by_margin["robust"].all()
    assert not by_both["robust"].all()


def test_a_narrower_range_makes_more_choices_robust():
    model = fitted(TABLE)
    wide, narrow = (model.recommend(rho_range=ends)["robust"] for ends in [(0, 1), (0.5, 0.7)])
    assert narrow[wide].all()
    assert narrow.sum() > wide.sum()


def test_bad_hurdles_are_named():
    model = fitted(TABLE)
    with pytest.raises(SettingError, match="min_probability=80"):
        model.recommend(min_probability=80)
    with pytest.raises(RhoError, match="must be a pair"):
        model.recommend(rho_range=0.5)
