from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import itecausal as ic
from itecausal import errors
from tests.reporting.studies import AWKWARD, awkward, fit, table, three_arms

close = np.testing.assert_allclose


@pytest.fixture
def ax():
    return Figure().subplots()


@cache
def swept():
    return three_arms()[0].sensitivity([1, 0, 0.5])


def line(ax, name):
    (found,) = [own for own in ax.lines if own.get_label() == name]
    return found.get_xydata()


def band(collection, x):
    corners = collection.get_paths()[0].vertices
    heights = corners[np.isclose(corners[:, 0], x), 1]
    return heights.min(), heights.max()


def test_ranked_draws_each_patient_with_their_own_interval(ax):
    posterior = three_arms()[0].ite()
    assert ic.plots.ranked(posterior, contrast=(2, 1), level=0.8, unit="mmHg", ax=ax) is ax
    expected = posterior.summary(0.8, contrast=(2, 1)).sort_values("mean")
    close(line(ax, "Expected effect")[:, 1], expected["mean"])
    close(np.array(ax.collections[0].get_segments())[..., 1], expected[["lower", "upper"]])
    assert ax.get_ylabel() == "Effect on y (mmHg)"
    assert ax.get_title() == "Arm 2 minus arm 1, rho 0.65"


def test_ranked_takes_a_table_without_intervals_and_ranks_each_contrast(ax):
    effects = three_arms()[2].cate()
    ic.plots.ranked(effects, ax=ax)
    for arm, own in effects.groupby("arm"):
        close(line(ax, f"Arm {arm} minus arm 0")[:, 1], np.sort(own["mean"]))
    assert not ax.collections


def test_a_million_rows_are_drawn_with_few_points_and_their_extremes(ax):
    mean = np.random.default_rng(0).standard_normal(1_000_000)
    effects = pd.DataFrame({"mean": mean, "lower": mean - 1, "upper": mean + 2})
    ic.plots.ranked(effects.assign(arm=1, versus=0), ax=ax)
    ranks, values = line(ax, "Expected effect").T
    assert (ranks[0], ranks[-1]) == (1, 1_000_000)
    close(values, np.sort(mean)[ranks.astype(int) - 1])
    close(band(ax.collections[0], 500_000.5), (-1, 2), atol=0.02)
    assert len(ranks) + len(ax.collections[0].get_paths()[0]) < 3_000


def test_one_patients_curve_is_their_summary_at_each_rho(ax):
    posterior = three_arms()[0].ite(contrast=(1, 0))
    ic.plots.patient(posterior, 4, rho=[0.9, 0, 0.4], ax=ax)
    for (x, y), rho in zip(line(ax, "Expected effect"), (0, 0.4, 0.9), strict=True):
        own = posterior.summary(rho=rho).iloc[4]
        close([x, y, *band(ax.collections[0], rho)], [rho, *own[["mean", "lower", "upper"]]])
    assert ax.get_title().startswith("Patient P0004")


def test_a_fan_starts_at_the_observed_outcome_and_spreads_as_the_posterior_does(ax):
    model, data, _ = three_arms()
    ic.plots.fan(model.ite(), 3, draws=1000, rho=0.2, ax=ax)
    outcomes = np.array(ax.collections[0].get_segments())[..., 1]
    close(line(ax, "Observed"), [[0, data["y"].iloc[3]]])
    close(outcomes[:, 0], data["y"].iloc[3])
    own, effects = model.ite(rho=0.2).take(3).summary(), outcomes[:, 1:] - outcomes[:, :1]
    close(effects.mean(axis=0), own["mean"], atol=4 * own["sd"].max() / np.sqrt(1000))
    close(effects.std(axis=0), own["sd"], rtol=0.1)


def test_a_fan_names_levels_and_marks_censoring_and_new_patients():
    data = table(40)
    levels, censored, new = Figure().subplots(3)
    binary = fit(data.assign(y=np.where(data["y"] > 0.5, "yes", "no")))
    ic.plots.fan(binary.ite(), 0, draws=200, ax=levels)
    assert [tick.get_text() for tick in levels.get_yticklabels()] == ["no", "yes"]
    assert len(levels.collections[0].get_segments()) == 2
    times = data.assign(y=np.exp(data["y"] / 3), seen=np.arange(40) > 0)
    times.loc["P0000", "y"] = 0.6
    ic.plots.fan(fit(times, roles={"event": "seen", "horizon": 1.2}).ite(), 0, ax=censored)
    close(line(censored, "Censored"), [[0, 0.6]])
    assert (np.array(censored.collections[0].get_segments())[:, 0, 1] >= 0.6).all()
    ic.plots.fan(binary.predict(data), 0, ax=new)
    assert new.get_legend_handles_labels()[1] == ["Imputed"]


def test_the_sweep_is_drawn_in_order_inside_its_bounds(ax):
    assert swept().plot(ax=ax, contrast=(2, 0)) is ax
    own = swept().table.query("arm == 2").sort_values("rho")
    close(line(ax, "Helped"), own[["rho", "share_benefit"]])
    close(line(ax, "Harmed"), own[["rho", "share_harm"]])
    close(band(ax.collections[0], 0), own[["share_benefit_lower", "share_benefit_upper"]].iloc[0])
    close(ax.patches[0].get_bbox().intervaly, own[["bound_lower", "bound_upper"]].iloc[0])


def test_a_sweep_over_matrices_is_drawn_by_scenario(ax):
    sensitivity = three_arms()[0].sensitivity([[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], 0.5])
    sensitivity.plot(ax=ax)
    assert list(ax.get_xticks()) == [0, 1]
    for points, (_, own) in zip(ax.containers, sensitivity.table.groupby("arm"), strict=True):
        close(points[0].get_ydata().astype(float), own["share_benefit"])


def test_calibration_draws_the_checks_curve(ax):
    check = three_arms()[0].check()
    ic.plots.calibration(check, arm=1, ax=ax)
    ((points, _, (bars,)),), own = ax.containers, check.calibration_curve.query("arm == 1")
    close(points.get_xydata(), own[["predicted", "observed"]])
    close(np.array(bars.get_segments())[..., 1], own[["lower", "upper"]])
    assert ax.get_xlim() == ax.get_ylim()


def test_comparison_draws_both_methods(ax):
    model, _, tmle = three_arms()
    ic.plots.comparison(model, tmle, level=0.9, ax=ax)
    assert [bars.get_label() for bars in ax.containers] == ["SPC", "TMLE"]
    for (points, _, (bars,)), estimator in zip(ax.containers, (model, tmle), strict=True):
        own = estimator.ate(level=0.9)
        close(points.get_xydata()[:, 0], own["estimate"])
        close(np.array(bars.get_segments())[..., 0], own[["lower", "upper"]])


@pytest.mark.parametrize(
    "draw",
    [
        lambda model, _: ic.plots.ranked(model.ite(), unit="$_$"),
        lambda model, _: ic.plots.patient(model.ite(), 0, rho=[0, 1]),
        lambda model, _: ic.plots.fan(model.ite(), 0),
        lambda model, _: ic.plots.sweep(model.sensitivity(0.5)),
        lambda model, _: ic.plots.calibration(model),
        lambda model, tmle: ic.plots.comparison(model, tmle),
    ],
)
def test_labels_that_look_like_mathematics_stay_text(draw):
    figure = draw(*awkward()).figure
    figure.draw_without_rendering()
    pyplot.close(figure)
    written = " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())
    assert AWKWARD["arms"][1] in written


@pytest.mark.parametrize(
    ("draw", "error"),
    [
        (lambda model: ic.plots.ranked(model), errors.SettingError),
        (lambda model: ic.plots.ranked(model.cate().head(0)), errors.DataError),
        (lambda model: ic.plots.ranked(model.cate(), contrast=(2, 1)), errors.TreatmentError),
        (lambda model: ic.plots.ranked(model.cate(), ax=Figure()), errors.SettingError),
        (lambda model: ic.plots.fan(model.ite(), "P0001"), errors.SettingError),
        (lambda model: ic.plots.fan(model.ite(), 150), errors.SettingError),
        (lambda model: ic.plots.fan(model, 0), errors.SettingError),
        (lambda model: ic.plots.patient(model.ite(), 0, rho=0.5), errors.RhoError),
        (lambda model: ic.plots.sweep(model), errors.SettingError),
        (lambda _: swept().plot(contrast=(2, 1)), errors.TreatmentError),
        (lambda model: ic.plots.calibration(model, arm=9), errors.TreatmentError),
        (lambda model: ic.plots.calibration(model.ite()), errors.SettingError),
    ],
)
def test_a_wrong_argument_gets_a_named_error_and_opens_no_figure(draw, error):
    before = pyplot.get_fignums()
    with pytest.raises(error):
        draw(three_arms()[0])
    assert pyplot.get_fignums() == before
