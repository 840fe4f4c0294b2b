import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

from itecausal.inference.cox import RiskSets


def test_tied_times_give_the_fit_of_statsmodels():
    rng = np.random.default_rng(0)
    design, event = rng.normal(size=(300, 2)), rng.random(300) < 0.7
    times = np.ceil(5 * rng.exponential(np.exp(design[:, 0])))
    sets = RiskSets.of(np.searchsorted(np.unique(times[event]), times, side="right"), event)
    slopes, theirs = sets.fit(design, 0.0), PHReg(times, design, event, ties="breslow").fit()
    assert slopes == pytest.approx(theirs.params, abs=1e-5)
    information = sets.derivatives(design, design @ slopes)[1]
    assert np.linalg.inv(information) == pytest.approx(theirs.cov_params(), rel=1e-4)
    assert sets.expected(design @ slopes).sum() == pytest.approx(event.sum())
