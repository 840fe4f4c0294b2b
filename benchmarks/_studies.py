"""Simulated studies with known average effects, for TMLE and the model checks."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, softmax

COVARIATES = ["x1", "x2", "x3"]
HORIZON = 1.0
KINDS = ("numeric", "binary", "ordinal", "survival")


def covariates(patients, rng, count=3):
    names = [f"x{place + 1}" for place in range(count)]
    return pd.DataFrame(rng.uniform(-1.5, 1.5, (patients, count)), columns=names)


def draw_arms(logits, rng):
    chances = softmax(logits, axis=1)
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)).sum(axis=1)


def confounded(patients, rng, *, curved_outcome=False, curved_arm=False, arms=2):
    """Arm a adds a to the mean. A curve makes main-terms regression the wrong model."""
    data = covariates(patients, rng)
    x1, x2, _ = data.to_numpy().T
    bend = x1**2 - 0.75
    lean = 0.7 * x1 - 0.4 * x2 + curved_arm * 0.9 * bend
    arm = draw_arms(np.outer(lean, np.linspace(0, 1, arms)), rng)
    mean = x1 + x2 + arm + curved_outcome * (2 * bend + arm * (bend + x1))
    return data.assign(arm=arm, y=mean + rng.normal(size=patients))


def _risk(x1, x2, arm):
    return expit(-0.8 + x1 - 0.5 * x2 + arm * (0.7 + 0.5 * x2))


def binary(patients, rng):
    data = confounded(patients, rng)
    return data.assign(y=(rng.random(patients) < _risk(data.x1, data.x2, data.arm)).astype(int))


def binary_effects():
    risks = [_risk(*_grid(), arm).mean() for arm in (0, 1)]
    odds = [risk / (1 - risk) for risk in risks]
    return {
        "difference": risks[1] - risks[0],
        "risk_ratio": risks[1] / risks[0],
        "odds_ratio": odds[1] / odds[0],
    }


def lose_outcomes(data, rng):
    """Patients drop out when x1 is high, and the treated more so."""
    stays = expit(1.3 - 0.8 * data.x1 - 0.6 * data.arm)
    return data.assign(y=data.y.where(rng.random(len(data)) < stays))


def lose_covariate(data, rng):
    """A third of the confounder x1 goes missing, mostly where the outcome is high."""
    lost = expit(-0.8 + (data.y - data.y.mean()) / data.y.std())
    return data.assign(x1=data.x1.mask(rng.random(len(data)) < lost))


def _rate(x1, arm):
    return np.exp(x1 - 0.5 * arm)


def censored(patients, rng):
    """The treated patients at most risk are also the first to be lost."""
    data = confounded(patients, rng)
    time = rng.exponential(1 / _rate(data.x1, data.arm))
    end = rng.exponential(2 * np.exp(-0.8 * data.arm * data.x1))
    return data.assign(y=np.minimum(time, end), event=(time <= end).astype(int))


def censored_effect():
    rates = [_rate(_grid()[0], arm) for arm in (0, 1)]
    control, treated = (np.mean(-np.expm1(-rate * HORIZON) / rate) for rate in rates)
    return treated - control


def _grid():
    return np.meshgrid(*[(np.arange(300) + 0.5) / 100 - 1.5] * 2)


def trial(kind, patients, rng, *, arms=2, shift=0.0, modifier=0.0, count=3):
    """A randomised trial and the arguments of `fit`.

    On a latent scale with unit noise, the last arm adds `shift + modifier * x1`.
    """
    data = covariates(patients, rng, count)
    options = {"outcome": "y", "treatment": "arm", "covariates": list(data)}
    arm = rng.permutation(patients) % arms
    latent = 0.6 * data.x2 + (arm == arms - 1) * (shift + modifier * data.x1)
    latent += rng.normal(size=patients)
    if kind == "survival":
        time, end = np.exp(latent), rng.exponential(5, patients)
        data = data.assign(arm=arm, y=np.minimum(time, end), event=time <= end)
        return data, {**options, "event": "event", "horizon": 2.0}
    outcomes = {
        "numeric": latent,
        "binary": latent > 0,
        "ordinal": pd.Categorical(np.digitize(ndtr(latent), [0.2, 0.5, 0.8]), ordered=True),
    }
    return data.assign(arm=arm, y=outcomes[kind]), options
