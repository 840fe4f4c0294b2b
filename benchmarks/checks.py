"""How often `check` claims a gain, heterogeneity or a fault, where the truth is known."""

import numpy as np

import itecausal as ic
from benchmarks._studies import KINDS, trial
from benchmarks.common import Row

# Name: the outcome's kind, the patients, the rest of the design, and the number of trials.
SETTINGS = {
    "no effect": ("numeric", 400, {}, 1000),
    "constant effect": ("numeric", 400, {"shift": 0.2}, 500),
    "no effect, 30 an arm": ("numeric", 60, {}, 500),
    "no effect, four arms, 15 covariates": ("numeric", 800, {"arms": 4, "count": 15}, 300),
    **{f"no effect, {kind}": (kind, 400, {}, 200) for kind in KINDS[1:]},
    **{f"strong modifier, {kind}": (kind, 600, {"modifier": 1.2}, 50) for kind in KINDS},
}


def claims(kind, patients, design, trials):
    """The shares of trials with a gain shown, with heterogeneity at 5%, and with a fault named."""
    rng, found = np.random.default_rng(0), []
    for seed in range(trials):
        data, options = trial(kind, patients, rng, **design)
        check = ic.SPC(0.5, rng=seed).fit(data, **options).check()
        faulty = (check.calibration["concern"] != "").any()
        found.append((check.policy["gain_shown"].item(), check.p_heterogeneity < 0.05, faulty))
    return np.mean(found, axis=0)


def run(options):
    rows = []
    for name, (*setting, trials) in SETTINGS.items():
        shares = claims(*setting, 1 if options.quick else trials)
        for claim, share in zip(("gain", "heterogeneity", "fault"), shares, strict=True):
            rows.append(Row(f"{name}: {claim} claimed", "% of trials", 100 * share))
    return rows
