import numpy as np
import pytest

import itecausal as ic
from case_studies.outcome_models.trials import simulate
from itecausal.errors import OutcomeError


@pytest.mark.parametrize(
    ("shape", "possible"),
    [
        ("count", lambda y: (y >= 0) & (y == np.round(y))),
        ("bounded", lambda y: (y > 0) & (y < 100)),
        ("zero-heavy", lambda y: (y >= 0) & np.isfinite(y)),
    ],
)
def test_no_value_is_impossible_even_far_from_the_study(shape, possible):
    trial = simulate(shape, 200, np.random.default_rng(0))
    model = trial.fit()
    with pytest.warns(ic.ItecausalWarning, match="far outside"):
        far = model.predict(trial.data[["x0", "x1"]] * 4)
    assert possible(far.sample_outcomes(50)).all()
    assert possible(model.ite().sample_outcomes(50)).all()


def test_each_arm_keeps_its_share_of_zeros():
    trial = simulate("zero-heavy", 1000, np.random.default_rng(0))
    drawn = trial.fit().predict(trial.data).sample_outcomes(200)
    for arm, own in trial.data.groupby("arm"):
        assert np.mean(drawn[own.index, arm] == 0) == pytest.approx(np.mean(own.y == 0), abs=0.015)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1.8, 32)])
def test_units_do_not_matter(scale, shift):
    trial = simulate("count", 120, np.random.default_rng(0))
    plain = trial.fit().ite().summary()
    other = trial.fit(trial.data.assign(y=scale * trial.data.y + shift)).ite().summary()
    columns = ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(other[columns] / scale, plain[columns], atol=1e-6)
    np.testing.assert_allclose(other.p_benefit, plain.p_benefit, atol=1e-6)


def test_the_transformation_is_as_uncertain_as_a_sample_mean():
    # Without covariates, all the uncertainty is the transformation's.
    trial = simulate("skewed", 600, np.random.default_rng(0))
    means = trial.fit(trial.data[["arm", "y"]]).arm_means()
    plain = trial.data.groupby("arm").y.agg(["mean", "sem"])
    np.testing.assert_allclose(means.estimate, plain["mean"], rtol=0.002)
    np.testing.assert_allclose(means.se, plain["sem"], rtol=0.2)


def test_a_small_trial_is_told_that_its_range_is_a_limit():
    trial = simulate("skewed", 50, np.random.default_rng(0))
    with pytest.warns(ic.ItecausalWarning, match="only 50 values of 'y'"):
        trial.fit()
    # Ties at both ends show that the range is the outcome's own.
    assert trial.fit(trial.data.assign(y=trial.data.y.clip(0.7, 2))).notes_ == ()


def test_text_is_refused():
    trial = simulate("skewed", 100, np.random.default_rng(0))
    with pytest.raises(OutcomeError, match="needs numbers"):
        trial.fit(trial.data.assign(y=np.where(trial.data.y > 1, "yes", "no")))
