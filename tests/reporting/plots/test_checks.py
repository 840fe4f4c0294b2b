import numpy as np
import pytest
from matplotlib.figure import Figure

import itecausal as ic
from benchmarks._studies import trial
from itecausal.errors import SettingError, TreatmentError
from itecausal.reporting.plots.checks import benefit_calibration, targeting


@pytest.fixture(scope="module")
def model():
    data, options = trial("binary", 900, np.random.default_rng(0), arms=3, modifier=1.2)
    data["arm"] = data.arm.map({0: "usual", 1: "_low", 2: r"$\high$"})
    return ic.SPC(0.5).fit(data, **options, control="usual")


def test_the_targeting_curve_is_the_tables_in_percentage_points(model):
    ax = targeting(model, arm=r"$\high$", ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    curve = model.check().targeting_curve
    assert ax.lines[0].get_ydata() == pytest.approx(100 * curve.estimate[curve.arm == r"$\high$"])
    assert "percentage points" in ax.get_ylabel()


def test_each_arms_groups_are_drawn_where_the_table_puts_them(model):
    check = model.check()
    ax = benefit_calibration(check, ax=Figure().subplots())
    drawn = np.vstack([series.lines[0].get_xydata() for series in ax.containers])
    assert drawn == pytest.approx(check.benefit_curve[["predicted", "observed"]].to_numpy())


def test_wrong_arguments_are_named(model):
    with pytest.raises(TreatmentError, match="face the control"):
        targeting(model.check(), arm="usual")
    with pytest.raises(SettingError, match="fitted SPC or its check"):
        benefit_calibration(model.check().benefit_curve)
