import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itecausal as ic
from case_studies.outcome_models.trials import simulate
from itecausal.errors import OutcomeError


def test_helped_and_harmed_are_the_cells_of_a_bivariate_normal():
    events = np.r_[np.arange(5000) < 1500, np.arange(5000) < 2500]
    data = pd.DataFrame({"arm": np.repeat([0, 1], 5000), "y": events})
    found = ic.SPC(0.6).fit(data, "y", "arm").predict(data[:1]).summary().iloc[0]
    both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(stats.norm.ppf([0.3, 0.5]))
    assert found.p_benefit == pytest.approx(0.5 - both, abs=0.005)
    assert found.p_harm == pytest.approx(0.3 - both, abs=0.005)


def test_an_arm_without_events_gives_a_finite_answer_and_a_warning():
    trial = simulate("binary", 200, np.random.default_rng(0))
    data = trial.data.assign(y=trial.data.y * trial.data.arm)
    with pytest.warns(ic.ItecausalWarning, match="Everyone in arm 0"):
        model = trial.fit(data)
    assert 0.002 < model.arm_means().estimate[0] < 0.01
    assert model.ite().summary()[data.arm == 0].p_harm.max() == 0


@pytest.mark.parametrize("levels", [2, 4])
def test_separation_gives_finite_effects_that_follow_the_data(levels):
    data = simulate("binary", 120, np.random.default_rng(0)).data
    steps = np.linspace(-1.5, 1.5, levels + 1)[1:-1]
    truth = np.digitize(data.x0 + 1, steps) - np.digitize(data.x0, steps)
    data = data.assign(y=np.digitize(data.x0 + data.arm, steps))
    model = ic.SPC(0.6, outcome_model="binary" if levels == 2 else "ordinal")
    with pytest.warns(ic.ItecausalWarning, match="separation"):
        model.fit(data, "y", "arm", ["x0", "x1"])
    summary = model.ite().summary()
    assert np.isfinite(summary.to_numpy()).all()
    assert np.mean((summary.lower <= truth) & (truth <= summary.upper)) > 0.95
    assert np.mean(np.abs(summary["mean"] - truth)) < 0.2


def test_ordered_labels_count_as_steps_and_numbers_as_themselves():
    trial = simulate("ordinal", 200, np.random.default_rng(0))
    labels = pd.Categorical.from_codes(trial.data.y.astype(int), list("edcba"), ordered=True)
    steps = trial.fit(outcome_model=None).ate().estimate[0]
    by_label = ic.SPC(0.6).fit(trial.data.assign(y=labels), "y", "arm", ["x0", "x1"])
    assert "ordered probit" in by_label.outcome_model_
    assert by_label.ate().estimate[0] == pytest.approx(steps)
    tens = trial.fit(trial.data.assign(y=10 * trial.data.y + 5))
    assert tens.ate().estimate[0] == pytest.approx(10 * trial.fit().ate().estimate[0])


@pytest.mark.parametrize("name", ["binary", "ordinal"])
def test_a_continuous_outcome_is_refused(name):
    data = simulate("skewed", 100, np.random.default_rng(0)).data
    with pytest.raises(OutcomeError, match=f"the {name} model takes at most"):
        ic.SPC(0.6, outcome_model=name).fit(data, "y", "arm")
