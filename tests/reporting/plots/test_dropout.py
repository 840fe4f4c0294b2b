import numpy as np
import pytest
from matplotlib.figure import Figure

import itecausal as ic
from itecausal.errors import SettingError, TreatmentError
from itecausal.reporting.plots.dropout import dropout, dropout_shares
from tests.dropout.trials import trial


def test_the_plots_draw_the_sweeps_own_numbers():
    table = trial(np.random.default_rng(0), 200)[0]
    sweep = ic.SPC(0.5).fit(table, "y", "arm", ["x"]).dropout_sensitivity(rho=[0, 0.9])
    _, estimate, tipping = dropout(sweep, ax=Figure().subplots()).lines
    np.testing.assert_array_equal(estimate.get_ydata(), sweep["estimate"][::2])
    assert tipping.get_xdata()[0] == sweep["tipping_delta"][0]
    lines = dropout_shares(sweep, ax=Figure().subplots()).lines
    np.testing.assert_array_equal(lines[1].get_ydata(), sweep["share_benefit"][1::2])
    with pytest.raises(TreatmentError, match="no contrast"):
        dropout(sweep, contrast=(0, 1))
    with pytest.raises(SettingError, match="dropout_sensitivity"):
        dropout(table)
