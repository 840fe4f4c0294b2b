import numpy as np
from scipy.special import ndtr

from itecausal.outcomes.probit.family import ShrunkenProbit
from itecausal.outcomes.probit.flexible import FlexibleProbit
from tests.outcomes.probit.fitting import effects, fit_data, latent_trial, training


def errors(modifier, seed):
    x, arm, noise = latent_trial(2500, 4, seed)
    data = training("binary", x, arm, 0.6 * x[:, 0] + arm * modifier(x) + noise > 0.3)
    truth = ndtr(0.6 * x[:, 0] + modifier(x) - 0.3) - ndtr(0.6 * x[:, 0] - 0.3)
    fits = [fit_data(model, data, 60) for model in (ShrunkenProbit(), FlexibleProbit())]
    return [np.sqrt(np.mean((effects(fit, x).mean(axis=1) - truth) ** 2)) for fit in fits]


def test_a_subgroup_is_found_that_lines_and_curves_blur():
    shrunken, flexible = errors(lambda x: 1.5 * ((x[:, 1] > 0) & (x[:, 2] > 0)), 0)
    assert flexible < 0.6 * shrunken


def test_it_falls_back_when_nothing_modifies_the_effect():
    shrunken, flexible = errors(lambda x: 0.4, 1)
    assert flexible < shrunken + 0.005


def test_a_few_events_buy_no_rule():
    for seed in range(3):
        x, arm, noise = latent_trial(300, 4, seed)
        data = training("binary", x, arm, arm * (0.5 * x[:, 0] + noise > 1.9))
        assert "rule" not in fit_data(FlexibleProbit(), data, 20).description
