import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import itecausal as ic
from itecausal.reporting.answer.compose import paragraphs
from itecausal.reporting.findings.gather import gather
from itecausal.reporting.wording import Wording
from tests.reporting.studies import fit, of_kind, table


def answer(model, *tmle, **more):
    return [str(paragraph) for paragraph in paragraphs(gather(model, *tmle, **more))]


@pytest.mark.parametrize("modified", [False, True])
def test_the_answer_tells_the_effect_for_whom_the_gain_and_then_rho(modified):
    data = table(200, modified=modified)
    if not modified:
        data["y"] = data["x"] + data["arm"] + np.random.default_rng(0).normal(size=200)
    effect, whom, gain, rho, *_ = answer(fit(data, higher_is_better=True))
    assert effect.startswith("Compared with arm 0, arm 1 gave")
    assert whom.startswith("The effect varies with" if modified else "There is no clear evidence")
    assert gain.startswith(f"The data show {'a' if modified else 'no'} gain")
    assert rho.startswith("With rho set to 0.65")


@pytest.mark.parametrize(("higher", "verdict"), [(True, "better"), (False, "worse")])
def test_the_direction_changes_the_verdict_and_not_the_amount(higher, verdict):
    model = fit(table().replace({"arm": {0: "placebo", 1: "drug"}}), higher_is_better=higher)
    effect, _, _, shares = answer(model, unit="mmHg")
    assert f"On average, arm 'drug' is {verdict} than arm 'placebo'" in effect
    assert f"{model.ate()['estimate'].iloc[0]:.1f} mmHg higher" in effect
    helped = model.sensitivity(0.65).table["share_benefit"].iloc[0]
    assert (helped > 0.5) == higher
    assert f"{helped:.0%} would do better on arm 'drug'" in shares


def test_events_are_named_and_counted_per_thousand_without_signs():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=4000), np.arange(4000) % 2
    died = rng.random(4000) < (1 - arm / 2) / (1 + np.exp(2 - 1.5 * x))
    data = pd.DataFrame({"x": x, "arm": arm, "y": died})
    model = fit(data, covariates=["x"], higher_is_better=False)
    text = answer(model, event_name="deaths")
    fewer, most, least = -1000 * model.ate()[["estimate", "lower", "upper"]].iloc[0]
    assert f"{fewer:.0f} fewer deaths per 1,000 (95% interval: {least:.0f} to {most:.0f}" in text[0]
    assert f"number needed to treat is {np.ceil(1000 / fewer):.0f} " in text[0]
    assert "baseline risk" in text[1]
    assert f"highest, {-1000 * model.risk_groups()['estimate'].iloc[-1]:.0f} fewer" in text[1]
    assert not re.search(r"[ (]-\d", " ".join(text))


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("binary", "more patients with y = yes"),
        ("survival", "more time"),
        ("ordinal", "higher levels"),
    ],
)
def test_without_a_direction_the_answer_says_which_arm_has_more(kind, more):
    text = " ".join(answer(of_kind(kind, None)[0]))
    assert f"On average, arm 1 has {more}" in text
    assert "--higher-is-better or --lower-is-better" in text


def test_for_a_number_the_assumed_direction_is_stated_with_the_verdict():
    assert "If a higher y is better, then on average, arm 1 is better" in answer(fit(table()))[0]


def test_an_interval_that_holds_zero_is_not_called_better():
    data = table().assign(y=lambda d: d["y"] - d["arm"])
    assert "is not clearly different from" in answer(fit(data))[0]


def test_of_many_arms_the_answer_tells_the_best():
    effect = answer(fit(table(140, arms=7), covariates=None))[0]
    assert "Of the 6 other arms, the 4 best" in effect
    assert "arms 3, 4, 5 and 6 are better" in effect


def test_a_reference_based_analysis_is_not_called_missing_at_random():
    data = table(60)
    data.loc[data.index[:9], "y"] = np.nan
    text = " ".join(answer(fit(data, roles={"dropout": "jump_to_reference"}, imputations=2)))
    assert "jump to reference" in text
    assert "at random" not in text


@given(st.integers(-999, 999), st.integers(-999, 999))
def test_an_interval_in_words_reads_back_as_its_limits(first, second):
    limits = sorted([first, second])
    text = Wording.of(of_kind("binary")[0]).interval(*np.divide(limits, 1000), 0)
    near, own, far, shared = re.fullmatch(r"(\d+) ?(\w*) to (\d+) ?(\w*)", text).groups()
    signed = [(near, own or shared), (far, shared)]
    assert sorted(int(size) * (-1 if word == "fewer" else 1) for size, word in signed) == limits


def test_a_gap_from_tmle_is_called_out():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(400)
    arm = (rng.random(400) < np.where(np.abs(x) > 1, 0.8, 0.2)).astype(int)
    data = pd.DataFrame({"x": x, "arm": arm, "y": 2 * x**2 + rng.standard_normal(400)})
    with warnings.catch_warnings(action="ignore", category=ic.ItecausalWarning):
        tmle = ic.TMLE("glm").fit(data, "y", "arm", ["x"], terms=["x^2"])
    caution = answer(fit(data, covariates=["x"], outcome_model="linear"), tmle)[-1]
    assert "TMLE gives a different average effect for arm 1" in caution
    assert "found fault with the outcome model" in caution
