"""Bias and coverage of TMLE in confounded studies."""

import warnings
from functools import partial

import numpy as np

import itecausal as ic
from benchmarks import _studies as studies
from benchmarks.common import Row

PATIENTS = 800
_curved_outcome = partial(studies.confounded, curved_outcome=True)
_both_curved = partial(_curved_outcome, curved_arm=True)


def _missing_outcomes(patients, rng):
    return studies.lose_outcomes(_curved_outcome(patients, rng), rng)


def _missing_covariate(patients, rng):
    return studies.lose_covariate(studies.confounded(patients, rng), rng)


# Name: the simulation, its true effect, the learners, and the share of the trials that it gets.
SETTINGS = {
    "both models right": (studies.confounded, 1, "glm", 1),
    "outcome model wrong": (_curved_outcome, 1, "glm", 1),
    "propensity model wrong": (partial(studies.confounded, curved_arm=True), 1, "glm", 1),
    "both models wrong": (_both_curved, 1, "glm", 1),
    "the same data, super learner": (_both_curved, 1, "auto", 0.2),
    "three arms": (partial(studies.confounded, arms=3), 2, "glm", 1),
    "binary outcome": (studies.binary, studies.binary_effects()["difference"], "glm", 1),
    "missing outcomes, outcome model wrong": (_missing_outcomes, 1, "glm", 1),
    "missing confounder": (_missing_covariate, 1, "glm", 0.2),
    "censoring that depends on risk": (studies.censored, studies.censored_effect(), "glm", 1),
}


def bias_and_coverage(name, trials, level=0.95):
    """The last arm's bias in SDs of its estimate, and the coverage of its interval."""
    simulate, truth, learners, _ = SETTINGS[name]
    rng, rows = np.random.default_rng(0), []
    for seed in range(trials):
        data = simulate(PATIENTS, rng)
        times = {"event": "event", "horizon": studies.HORIZON} if "event" in data else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Overlap is poor|.*being followed to horizon")
            tmle = ic.TMLE(learners, rng=seed).fit(data, "y", "arm", studies.COVARIATES, **times)
        rows.append(tmle.ate(level=level)[["estimate", "lower", "upper"]].iloc[-1])
    errors, lower, upper = np.transpose(rows) - truth
    return errors.mean() / errors.std(ddof=1), np.mean((lower <= 0) & (upper >= 0))


def run(options):
    rows = []
    for name, (*_, share) in SETTINGS.items():
        bias, coverage = bias_and_coverage(name, 2 if options.quick else round(1000 * share))
        rows += [Row(f"{name}: bias", "SDs", bias), Row(f"{name}: covers", "%", 100 * coverage)]
    return rows
