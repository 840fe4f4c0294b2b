import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from itecausal.errors import OutcomeError, SettingError
from tests.effects.averages import known

close = np.testing.assert_allclose


def test_expected_outcomes_are_those_of_least_squares():
    table, model = known.example("numeric", "linear", arms=3)
    found = model.expected(level=0.9)
    assert list(found) == ["arm", "mean", "lower", "upper"]
    assert found.index.equals(table.index.repeat(3))
    for arm, own in table.groupby("arm"):
        reference = smf.ols("y ~ x + z + site", own).fit().get_prediction(table).summary_frame(0.1)
        columns = ["mean", "mean_ci_lower", "mean_ci_upper"]
        close(found[found["arm"] == arm].iloc[:, 1:], reference[columns], atol=1e-3)


@pytest.mark.parametrize("kind", ["numeric", "binary"])
def test_a_missing_covariate_is_drawn_without_the_patients_outcome(kind):
    table, model = known.example(kind, "linear" if kind == "numeric" else kind, incomplete=True)
    found = model.expected(table[:40])
    pd.testing.assert_frame_equal(model.expected()[:80], found)
    close(np.diff(found["mean"])[::2], model.cate(table[:40])["mean"], atol=1e-12)
    widths = (found["upper"] - found["lower"]).to_numpy()[::2]
    assert widths[0] > 2 * np.median(widths)


def test_the_area_under_a_survival_curve_is_the_restricted_mean():
    table, model = known.example("survival", "survival", incomplete=True)
    times = np.linspace(0, known.HORIZON, 201)
    found = model.survival(times, table[:2])
    assert list(found) == ["arm", "time", "mean", "lower", "upper"]
    curves = found["mean"].to_numpy().reshape(4, -1)
    assert (curves[:, 0] == 1).all()
    assert (np.diff(curves) <= 0).all()
    assert (curves[:, -1] > 0.01).all()
    close(np.trapezoid(curves, times), model.expected(table[:2])["mean"], atol=0.005)


def test_risks_and_survival_cover_the_truth():
    rng, risks, curves = np.random.default_rng(0), [], []
    for _ in range(25):
        new = known.trial(rng, 10, "binary")
        truth = [[known.event_free(new, arm, t) for t in (0.5, 2)] for arm in (0, 1)]
        model = known.fit(known.trial(rng, 300, "survival"), "survival")
        curves.append(known.covers(model.survival([0.5, 2], new), np.moveaxis(truth, 2, 0).ravel()))
        model = known.fit(known.trial(rng, 300, "binary"), "binary")
        truth = np.transpose([known.risk(new, arm) for arm in (0, 1)])
        risks.append(known.covers(model.expected(new), truth.ravel()))
    assert 0.9 < np.mean(risks) < 0.985
    assert 0.9 < np.mean(curves) < 0.985


def test_survival_refuses_times_that_it_cannot_know():
    _, model = known.example("survival", "survival", incomplete=True)
    for times, words in (
        ([1, 3], "beyond 2"),
        (-1, "from 0"),
        ([], "one or more"),
        ("a", "number"),
    ):
        with pytest.raises(SettingError, match=words):
            model.survival(times)
    with pytest.raises(OutcomeError, match="event="):
        known.example("numeric", "linear")[1].survival(1)
