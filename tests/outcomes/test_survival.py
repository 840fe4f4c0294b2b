import numpy as np
import pytest
from scipy import stats

import itecausal as ic
from case_studies.outcome_models.trials import HORIZON, event_time, simulate
from itecausal.errors import OutcomeError


@pytest.fixture(scope="module")
def trial():
    return simulate("survival", 300, np.random.default_rng(0))


def test_actg175_restricted_means_agree_with_r():
    data, covariates = ic.datasets.load_actg175(), ic.datasets.ACTG175_COVARIATES
    model = ic.SPC(0.7).fit(data, "days", "arms", covariates, event="cens", horizon=1000)
    means = model.arm_means().set_index("arm")
    # Kaplan-Meier, from R's survival package.
    for arm, estimate, se in [(0, 827.9, 12.1), (3, 902.6, 9.1)]:
        assert abs(means.estimate[arm] - estimate) < se
        assert 0.85 * se < means.se[arm] < 1.1 * se
    for arm, own in data.groupby("arms"):
        curve = stats.ecdf(stats.CensoredData.right_censored(own.days, own.cens == 0)).sf
        assert abs(means.estimate[arm] - curve.evaluate(np.arange(1000)).sum()) < means.se[arm]


def test_the_curve_follows_kaplan_meier_on_an_awkward_baseline():
    rng = np.random.default_rng(0)
    trial = simulate("survival", 1200, rng)
    time, follow_up = event_time(trial.data.x0 + rng.normal(size=1200)), rng.uniform(0, 4, 1200)
    data = trial.data.assign(
        y=np.minimum(time, follow_up), event=time < np.minimum(follow_up, HORIZON)
    )
    drawn = trial.fit(data).predict(data[data.arm == 0]).sample_outcomes(400)[:, 0]
    own = data[data.arm == 0]
    curve = stats.ecdf(stats.CensoredData.right_censored(own.y, ~own.event)).sf
    times = np.r_[0, 0.39, 0.59, 0.6, np.linspace(0.05, 1.99, 30)]
    fitted = [np.mean(drawn > time) for time in times]
    # Kaplan-Meier's own SE is about 0.02 over most of the curve.
    np.testing.assert_allclose(fitted, curve.evaluate(times), atol=0.02)


def test_a_censored_patient_outlasts_follow_up_by_an_uncertain_time(trial):
    data = trial.data
    own = trial.fit().ite().sample_outcomes(200)[np.arange(300), data.arm]
    censored = ((data.event == 0) & (data.y < HORIZON)).to_numpy()
    assert (own[censored] > data.y.to_numpy()[censored, None]).all()
    assert own.max() == HORIZON
    assert (np.ptp(own[censored & (data.y < 1)], axis=1) > 0).all()
    assert (own[~censored] == data.y.to_numpy()[~censored, None]).all()


@pytest.mark.parametrize("name", ["survival", "shrinkage"])
def test_the_unit_of_time_does_not_matter(trial, name):
    hours = trial.data.assign(y=24 * trial.data.y)
    model = ic.SPC(0.6, outcome_model=name)
    model.fit(hours, "y", "arm", ["x0", "x1"], event="event", horizon=24 * HORIZON)
    columns = ["mean", "sd", "lower", "upper", "p_benefit"]
    np.testing.assert_allclose(
        model.ite().summary()[columns] / [24, 24, 24, 24, 1],
        trial.fit(outcome_model=name).ite().summary()[columns],
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign(y=data.y - 1), "negative"),
        (lambda data: data.assign(event=data.event + data.arm), "Which value"),
        (lambda data: data.assign(y=data.y / 2), "beyond the follow-up"),
        (lambda data: data.assign(event=data.event * data.arm), "Arm 0 has no events"),
        (lambda data: data.assign(y=data.y + 2 * data.arm), "Arm 1 has no events before"),
    ],
)
def test_unusable_times_and_events_are_explained(trial, change, message):
    with pytest.raises(OutcomeError, match=message):
        trial.fit(change(trial.data))
