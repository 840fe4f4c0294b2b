import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import itecausal as ic
from itecausal.reporting.answer.compose import paragraphs
from itecausal.reporting.findings import sampling
from itecausal.reporting.findings.gather import STEPS, gather
from itecausal.reporting.summary import summary as summarise
from tests.reporting.studies import fit, of_kind, table, three_arms


def test_the_findings_are_the_librarys_own_results():
    model, data, tmle = three_arms()
    hurdles, new, steps = {"margin": 0.3, "min_probability": 0.6}, data.head(7), []
    found = gather(model, tmle, new_patients=new, progress=steps.append, **hurdles)
    same = pd.testing.assert_frame_equal
    same(found.effects(found.patients), model.ite().summary(margin=0.3))
    same(found.effects(found.new_patients), model.predict(new).summary(margin=0.3))
    same(found.recommendations(found.patients), model.recommend(**hurdles))
    same(found.recommendations(found.new_patients), model.recommend(new, **hurdles))
    same(found.averages.comparison, ic.compare(model, tmle))
    same(found.personalising.policy, model.policy_value(margin=0.3))
    same(found.sweep.drop(columns="specified"), model.sensitivity(found.numbers, **hurdles).table)
    same(found.risk_groups, model.risk_groups())
    same(found.subgroups, model.subgroups())
    assert list(found.advised) == list(model.recommend(data, **hurdles)["recommended"])
    assert set(found.sweep.query("specified")["rho"]) == {0.65}
    assert tuple(steps) == STEPS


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
    summary = json.loads(json.dumps(summarise(found), allow_nan=False))
    assert summary["seed"] == 0
    assert summary["versions"]["itecausal"] == ic.__version__
    assert {"rho": 0.65, "covariates": ["x", "z"], "a": "b"}.items() <= summary["settings"].items()
    first = summary["results"]["average_effects"][0]
    assert first["estimate"] == model.ate()["estimate"].iloc[0]
    assert summary["results"]["counts"][-1]["arm"] is None
    given, no_arm, extrapolation = summary["warnings"][:3]
    assert (given, no_arm) == ("Read as text.", model.notes_[0])
    assert "far outside the study's range" in extrapolation
    assert sum(no_arm in message for message in summary["warnings"]) == 1


def test_only_a_quick_sweep_of_a_simulated_model_takes_a_sample_and_it_says_so(monkeypatch):
    monkeypatch.setattr(sampling, "_QUICK_PAIRS", 30)
    monkeypatch.setattr(sampling, "_FEWEST_SWEPT", 30)
    ordinal = of_kind("ordinal")[0]
    quick = gather(ordinal, quick=True)
    assert (len(quick.swept), len(gather(ordinal).swept), len(quick.advised)) == (30, 80, 30)
    assert "of a random 30 patients" in str(paragraphs(quick)[3])
    assert len(gather(fit(table(60)), quick=True).swept) == 60
