import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itecausal as ic
from itecausal.reporting import findings as findings_module
from itecausal.reporting.findings import STEPS, gather
from tests.reporting.studies import fit, table, three_arms


def test_the_findings_are_the_librarys_own_results():
    model, data, tmle = three_arms()
    hurdles, new, steps = {"margin": 0.3, "min_probability": 0.6}, data.head(7), []
    found = gather(model, tmle, new_patients=new, progress=steps.append, **hurdles)
    same = pd.testing.assert_frame_equal
    same(found.effects, model.ite().summary(margin=0.3))
    same(found.new_effects, model.predict(new).summary(margin=0.3))
    same(found.recommendations, model.recommend(**hurdles))
    same(found.new_recommendations, model.recommend(new, **hurdles))
    same(found.comparison, ic.compare(model, tmle))
    same(found.policy, model.policy_value(margin=0.3))
    same(found.sweep.drop(columns="specified"), model.sensitivity(found.numbers, **hurdles).table)
    assert set(found.sweep.query("specified")["rho"]) == {0.65}
    assert tuple(steps) == STEPS


def test_the_answer_starts_with_whether_personalising_gains():
    assert gather(fit(table(200))).answer[0].startswith("The data show no gain")
    assert gather(fit(table(200, modified=True))).answer[0].startswith("The data show a gain")


@pytest.mark.parametrize(("higher", "verdict"), [(True, "better"), (False, "worse")])
def test_the_answer_gives_the_direction_and_which_arm_is_subtracted(higher, verdict):
    data = table().replace({"arm": {0: "placebo", 1: "drug"}})
    model = fit(data, higher_is_better=higher)
    _, averages, shares, *_ = gather(model, unit="mmHg").answer
    assert f"arm 'drug' is {verdict} than arm 'placebo'" in averages
    assert "minus arm 'placebo', in y (mmHg)" in averages
    assert f"effect is {model.ate()['estimate'].iloc[0]:.2f}" in averages
    helped = model.sensitivity(0.65).table["share_benefit"].iloc[0]
    assert (helped > 0.5) == higher
    assert f"is {helped:.0%} on arm 'drug'" in shares


def test_an_interval_that_holds_zero_is_not_called_better():
    data = table().assign(y=lambda d: d["y"] - d["arm"])
    assert "is not clearly better or worse than" in gather(fit(data)).answer[1]


def test_of_many_arms_the_answer_tells_the_best():
    averages = gather(fit(table(140, arms=7), covariates=None)).answer[1]
    assert "Of the 6 other arms, the 4 best" in averages
    assert "arms 3, 4, 5 and 6 are better" in averages


def test_a_gap_from_tmle_is_called_out():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(400)
    arm = (rng.random(400) < np.where(np.abs(x) > 1, 0.8, 0.2)).astype(int)
    data = pd.DataFrame({"x": x, "arm": arm, "y": 2 * x**2 + rng.standard_normal(400)})
    with warnings.catch_warnings(action="ignore", category=ic.ItecausalWarning):
        tmle = ic.TMLE("glm").fit(data, "y", "arm", ["x"], terms=["x^2"])
    caution = gather(fit(data, covariates=["x"]), tmle).answer[-1]
    assert "TMLE gives a different average effect for arm 1" in caution
    assert "found fault with the outcome model" in caution


@pytest.mark.parametrize(
    ("rho", "arms", "lowest", "stops"),
    [
        (0.7, 2, 0, 11),
        (-0.25, 2, -0.3, 15),
        (-1 / 3, 4, -1 / 3, 15),
        (stats.uniform(-0.2, 1), 2, -0.2, 13),
        ([[1, 0.2, -0.6], [0.2, 1, 0], [-0.6, 0, 1]], 3, -0.5, 16),
    ],
)
def test_the_sweep_holds_the_models_rho_and_reaches_down_to_it(rho, arms, lowest, stops):
    model = fit(table(15 * arms, arms), rho, covariates=None)
    found = gather(model)
    assert (found.numbers[0], found.numbers[-1], len(found.numbers)) == (lowest, 1, stops)
    own = found.sweep.query("specified")
    expected = model.ite().summary().groupby("arm")["p_benefit"].mean()
    np.testing.assert_allclose(own["share_benefit"], expected)
    assert (own["recommendations_changed"] == 0).all()


def test_the_summary_is_strict_json_with_settings_and_warnings():
    model, data, tmle = three_arms()
    far = data.head(2).assign(x=1e3)
    found = gather(model, tmle, new_patients=far, warnings=["Read as text."], settings={"a": "b"})
    summary = json.loads(json.dumps(found.summary(), allow_nan=False))
    assert summary["seed"] == 0
    assert summary["versions"]["itecausal"] == ic.__version__
    assert {"rho": 0.65, "covariates": ["x", "z"], "a": "b"}.items() <= summary["settings"].items()
    first = summary["results"]["average_effects"][0]
    assert first["estimate"] == model.ate()["estimate"].iloc[0]
    assert summary["results"]["counts"][-1]["arm"] is None
    given, extrapolation, no_arm = summary["warnings"][:3]
    assert (given, no_arm) == ("Read as text.", model.notes_[0])
    assert "far outside the study's range" in extrapolation
    assert sum(no_arm in message for message in summary["warnings"]) == 1


def test_only_a_quick_sweep_of_a_simulated_model_takes_a_sample_and_it_says_so(monkeypatch):
    monkeypatch.setattr(findings_module, "_QUICK_PAIRS", 30)
    monkeypatch.setattr(findings_module, "_FEWEST_SWEPT", 30)
    binary = fit(table(60).assign(y=lambda d: d["y"] > 0))
    quick = gather(binary, quick=True)
    assert (quick.swept, gather(binary).swept) == (30, 60)
    assert "of a random 30 patients" in quick.answer[2]
    assert gather(fit(table(60)), quick=True).swept == 60
