import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import itecausal as ic
from itecausal.errors import SettingError
from tests.effects.averages import known

close = np.testing.assert_allclose


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, along=0):
    """Each series of intervals as rows of estimate, lower and upper."""
    return [
        np.column_stack(
            [points.get_data()[along], np.array(bars.get_segments())[:, :, along]]
        ).astype(float)
        for points, _, (bars,) in ax.containers
    ]


def texts(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.figure.findobj(Text)]


def binary():
    return known.example("binary", "binary", incomplete=True)


def censored():
    return known.example("survival", "survival", incomplete=True)


@pytest.mark.parametrize(("scale", "factor"), [("difference", 100), ("risk_ratio", 1)])
def test_effects_are_drawn_as_tabulated(scale, factor):
    model, columns = binary()[1], ["estimate", "lower", "upper"]
    for name, along in (("ate", 0), ("risk_groups", 1), ("subgroups", 0)):
        ax = getattr(ic.plots, name)(model, scale=scale, ax=Figure().subplots())
        table = getattr(model, name)(scale=scale)
        close(drawn(ax, along)[0], factor * table[columns])
        assert (ax.get_xscale(), ax.get_yscale())[along] == ("log" if factor == 1 else "linear")
    close(ax.containers[1][0].get_xdata().astype(float), factor * table["raw_estimate"])


def test_numbers_needed_lie_on_the_side_of_their_direction(ax):
    model = censored()[1]
    ic.plots.number_needed_to_treat(model, ax=ax)
    found = model.number_needed_to_treat()
    close(drawn(ax)[0], 1 / found[["estimate", "upper", "lower"]])
    assert found["text"][0] in texts(ax)


def test_a_patients_prognosis_is_drawn_as_tabulated(ax):
    table, model = censored()
    ic.plots.expected(model, table[1:2], ax=ax)
    close(np.vstack(drawn(ax)), model.expected(table[1:2]).iloc[:, 1:])
    curves = ic.plots.survival(model, table[1:2], ax=Figure().subplots())
    close([line.get_ydata()[-1] for line in curves.lines], model.survival(2, table[1:2])["mean"])


def test_kaplan_meier_shows_the_numbers_at_risk_and_the_hazard_ratio(ax):
    model = censored()[1]
    shown = texts(ic.plots.kaplan_meier(model, ax=ax))
    assert {str(count) for count in model.kaplan_meier([0, 2])["at_risk"]} <= set(shown)
    assert f"hazard ratio {model.hazard_ratio()['estimate'][0]:.2f}" in " ".join(shown)


def test_an_explanation_steps_from_the_average_to_the_patient(ax):
    table, model = binary()
    ic.plots.explain(model, table[:1], ax=ax)
    ends = [model.ate()["estimate"][0], model.cate(table[:1])["mean"].iloc[0]]
    close(ax.lines[0].get_xdata(), 100 * np.array(ends))
    assert "x: not known" in texts(ax)


def test_labels_stay_text():
    name, table = r"$\bad{x}$", known.trial(np.random.default_rng(0), 120, "survival")
    table = table.rename(columns={"site": name}).assign(
        arm=lambda t: t["arm"].map({0: "placebo", 1: name})
    )
    model = known.fit(table, "survival", ["x", name])
    for plot in (ic.plots.subgroups, ic.plots.kaplan_meier, ic.plots.ate):
        assert name in " ".join(texts(plot(model, ax=Figure().subplots())))
    assert name in " ".join(texts(ic.plots.explain(model, table[:1], ax=Figure().subplots())))


def test_plots_of_one_patient_refuse_anything_else(ax):
    table, model = censored()
    for plot in (ic.plots.expected, ic.plots.survival, ic.plots.explain):
        with pytest.raises(SettingError, match="one patient, and 2 were"):
            plot(model, table[:2], ax=ax)
        with pytest.raises(SettingError, match="fitted SPC"):
            plot(table, table[:1], ax=ax)
