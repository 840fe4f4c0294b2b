import numpy as np
import pytest
from scipy import stats

from itecausal.outcomes.binary import Binary
from itecausal.outcomes.probit.baseline import SLOTS
from itecausal.outcomes.probit.family import ShrunkenProbit
from itecausal.outcomes.probit.flexible import FlexibleProbit
from tests.outcomes.probit.fitting import fit_data, latent_trial, training


@pytest.mark.parametrize("columns", [0, 3])
@pytest.mark.parametrize("model", [Binary(), ShrunkenProbit(), FlexibleProbit()])
def test_draws_take_the_copies_of_the_covariates_in_turn(model, columns):
    x, arm, noise = latent_trial(100, columns, 0)
    fitted = fit_data(model, training("binary", x, arm, x.sum(axis=1) + noise > 0), 20)
    copies, draws = x[:15].reshape(5, 3, columns), np.array([7, 0, 7, 3, 19, 2])
    # As when only some cells are missing.
    known = np.random.default_rng(0).random((5, 1, columns)) < 0.5
    copies = np.where(known, copies[:, :1], copies)
    together = fitted.margins(copies, draws, np.full(5, -1))[1].location
    for j, draw in enumerate(draws):
        alone = fitted.margins(copies[:, [j % 3]], np.array([draw]), np.full(5, -1))[1].location
        np.testing.assert_allclose(together[:, j], alone[:, 0])


def test_far_thresholds_leave_the_others_their_precision():
    # One value is far above the rest, so the arm without it puts the last threshold out of reach.
    x, arm, noise = latent_trial(80, 2, 0)
    y = np.exp(0.5 * x[:, 0] + noise)
    y[np.flatnonzero(arm == 1)[0]] = 3000
    fitted = fit_data(ShrunkenProbit(), training("numeric", x, arm, y), 200)
    draws, scores = np.arange(200), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    margin = fitted.margins(x[:3, None], draws, np.full(3, -1))[0]
    own = margin.transformation
    assert own.knots.max() > 200

    places, knots = own.places / SLOTS, np.arange(own.knots.shape[1])
    thresholds = np.array([np.interp(places, knots, draw) for draw in own.knots[draws]])
    above = stats.norm.sf(thresholds - margin.location[..., None])
    exact = (own.support[0] + above @ np.diff(own.support)).mean(axis=1)
    np.testing.assert_allclose(margin.mean().mean(axis=1), exact, rtol=0.002)
    drawn = margin.quantile(scores[:, None, None])
    passed = (drawn > own.support[40]).mean(axis=0)
    np.testing.assert_allclose(passed, above[..., 40], atol=0.01)
