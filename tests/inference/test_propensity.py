import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks._studies import draw_arms
from itecausal.inference.propensity import FLAT_PRIOR_VARIANCE, fit_logit


def test_a_flat_prior_gives_maximum_likelihood_even_with_a_copied_column():
    rng = np.random.default_rng(0)
    x = rng.normal(3, 1, size=(500, 3))
    arm = draw_arms((x - 3) @ rng.normal(size=(3, 4)), rng)
    expected = sm.MNLogit(arm, sm.add_constant(x)).fit(disp=0).predict()
    design = np.c_[x, x[:, 0]]
    ours = fit_logit(design, arm, 4, FLAT_PRIOR_VARIANCE).predict(design)
    assert ours == pytest.approx(expected, abs=1e-4)


def test_the_learned_prior_follows_confounding_and_not_noise():
    rng = np.random.default_rng(0)
    patients = rng.normal(size=(20_000, 20))

    def error(x, slope, variance):
        arm = draw_arms(np.outer(x[:, 0], [0, slope]), np.random.default_rng(1))
        chance = fit_logit(x, arm, 2, variance).predict(x)[:, 1]
        return np.std(chance - 1 / (1 + np.exp(-slope * x[:, 0])))

    assert error(patients[:1000], 0, None) < error(patients[:1000], 0, FLAT_PRIOR_VARIANCE) / 2
    # Shrinkage costs a lone confounder some accuracy, which a larger study must win back.
    assert error(patients, 1, None) < 1.1 * error(patients, 1, FLAT_PRIOR_VARIANCE)
