"""Coverage and false claims in trials with clusters: `python -m case_studies.clusters.coverage`."""

import argparse
import math
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import itecausal as ic
from case_studies.clusters.trials import COVARIATES, HORIZON, RHO, simulate
from case_studies.outcome_models.trials import randomised_ranks
from itecausal.numerics.parallel import run_tasks, stream

# Trials by the number of clusters: most where intervals are hardest to get right.
TRIALS = {12: 300, 30: 200, 100: 160}
DRAWS = 100
# The slower results are taken from every second trial.
EVERY = 2
KINDS = ("numeric", "binary", "censored")
# The outcome, the number of clusters, their intraclass correlation, and what is randomised.
SETTINGS = [
    *product(KINDS, (12, 30, 100), (0.02, 0.2), ["clusters"]),
    *product(KINDS, [12], [0.2], ["patients"]),
]


def covers_zero(estimator):
    row = estimator.ate().iloc[0]
    return row.lower <= 0 <= row.upper


def measure(setting, number):
    """Analyse one trial of the setting with this position."""
    kind, clusters, icc, randomised = SETTINGS[setting]
    rng, size = stream(0, setting, number), 10 if clusters == 100 else 20
    data, effects = simulate(
        kind, clusters, icc, rng, within=randomised == "patients", mean_size=size
    )
    roles = {"event": "event", "horizon": HORIZON} if kind == "censored" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.ItecausalWarning)
        model = ic.SPC(RHO, rng=rng).fit(data, "y", "arm", COVARIATES, cluster="cluster", **roles)
        found = {"ate": covers_zero(model)}
        if number % EVERY:
            return found
        ranks = randomised_ranks(model.ite().sample(DRAWS), effects, rng)
        check = model.check()
        return found | {
            "tmle": covers_zero(ic.TMLE(rng=rng).fit_like(model)),
            "individual": np.mean(np.abs(ranks - 0.5) < 0.475),
            "heterogeneity": check.p_heterogeneity < 0.05,
            "relative": check.p_relative_heterogeneity < 0.05 if kind != "numeric" else np.nan,
            "gain": check.policy["gain_shown"].item(),
            "targeting": check.targeting["lower"].item() > 0,
            "fault": (check.calibration["concern"] != "").any(),
        }


def run(multiple, n_jobs):
    """Return the percentages of each setting."""
    rows = []
    for position, setting in enumerate(SETTINGS):
        trials = math.ceil(multiple * TRIALS[setting[1]])
        found = run_tasks(measure, [(position, number) for number in range(trials)], n_jobs)
        shares = (100 * pd.DataFrame(found).astype(float).mean()).round(1)
        rows.append({"trials": trials, **shares.to_dict()})
        print(*setting, rows[-1], flush=True)
    index = pd.MultiIndex.from_tuples(SETTINGS, names=["outcome", "clusters", "icc", "randomised"])
    return pd.DataFrame(rows, index)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--multiple", type=float, default=1, help="Of the number of trials.")
    parser.add_argument("--n-jobs", type=int)
    options = parser.parse_args()
    table = run(options.multiple, options.n_jobs)
    if options.multiple >= 1:
        table.to_csv(Path(__file__).with_name("results.csv"))
