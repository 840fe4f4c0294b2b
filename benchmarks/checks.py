"""How often `check` claims a gain, heterogeneity or a fault, where the truth is known."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import itecausal as ic
from benchmarks._studies import KINDS, covariates, trial
from benchmarks.common import Row


def constant_effect(scale, patients, rng):
    """A trial in which risk varies widely, and the effect is constant on one scale."""
    data = covariates(patients, rng)
    options = {"outcome": "y", "treatment": "arm", "covariates": list(data)}
    arm, score = np.arange(patients) % 2, 1.2 * data.x1 + 0.7 * data.x2
    if scale == "hazard ratio":
        time, end = rng.exponential(np.exp(arm - score)), rng.exponential(3, patients)
        data = data.assign(arm=arm, y=np.minimum(time, end), event=time <= end)
        return data, {**options, "event": "event", "horizon": 1.0}
    if scale == "ratio of means":
        return data.assign(arm=arm, y=rng.poisson(np.exp(score / 2 - arm))), options
    risk = {
        "odds ratio": expit(score - 1.5 - arm),
        "risk ratio": expit(score - 0.5) * 0.4**arm,
        "risk difference": 0.6 * expit(1.5 * score - 1.5) + 0.25 * arm,
    }
    return data.assign(arm=arm, y=rng.random(patients) < risk[scale]), options


# Name: the simulation, and the number of trials.
SETTINGS = {
    "no effect": (partial(trial, "numeric", 400), 400),
    "no effect, 30 an arm": (partial(trial, "numeric", 60), 200),
    "no effect, binary, 15 covariates": (partial(trial, "binary", 300, count=15), 200),
    **{
        f"constant {scale}": (partial(constant_effect, scale, 1500), 200)
        for scale in ("odds ratio", "hazard ratio", "risk difference")
    },
    **{f"strong modifier, {k}": (partial(trial, k, 600, modifier=1.2), 25) for k in KINDS},
}


def claims(simulate, trials, **settings):
    """The share of trials in which each thing is claimed."""
    rng, found = np.random.default_rng(0), []
    for seed in range(trials):
        data, options = simulate(rng)
        check = ic.SPC(0.5, rng=seed, **settings).fit(data, **options).check()
        relative = check.p_relative_heterogeneity
        found.append(
            {
                "gain": check.policy["gain_shown"].item(),
                "absolute": check.p_heterogeneity < 0.05,
                "relative": np.nan if np.isnan(relative) else relative < 0.05,
                "targeting": check.targeting["lower"].iloc[-1] > 0,
                "fault": (check.calibration["concern"] != "").any(),
            }
        )
    return pd.DataFrame(found, dtype=float).mean().dropna()


def run(options):
    return [
        Row(f"{name}: {claim} claimed", "% of trials", 100 * share)
        for name, (simulate, trials) in SETTINGS.items()
        for claim, share in claims(simulate, 1 if options.quick else trials).items()
    ]
