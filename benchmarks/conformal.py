"""SPC's 95% intervals beside split-conformal ones, on ACTG175's covariates.

Outcomes are simulated from each arm's regression of cd420, so that both are known. The conformal
interval for an unseen outcome is a least-squares prediction plus or minus a quantile of held-out
absolute residuals. A new patient has two unseen outcomes, so each gets half of the 5%.
"""

from collections import defaultdict

import numpy as np

import itecausal as ic
from benchmarks.common import Row

RHOS = (0.0, 0.5, 0.9)
COVARIATES = ["age", "wtkg", "karnof", "preanti", "str2", "symptom", "cd40", "cd80"]


def conformal(x, y, rows, level, rng):
    """Return every patient's prediction from one arm's `rows`, and the intervals' half-width."""
    training, held_out = np.array_split(rng.permutation(rows), 2)
    predicted = x @ np.linalg.lstsq(x[training], y[training])[0]
    errors = np.sort(np.abs(y - predicted)[held_out])
    return predicted, errors[int(np.ceil(level * (len(errors) + 1))) - 1]


def conformal_limits(x, y, arm, rng):
    """Return the limits for the study's patients (arm 0 or 1) and for the new ones (arm -1)."""
    rows = [np.flatnonzero(arm == a) for a in (0, 1)]
    (control, control_half), (treated, treated_half) = (conformal(x, y, r, 0.95, rng) for r in rows)
    centre = np.where(arm == 1, y - control, treated - y)
    half = np.where(arm == 1, control_half, treated_half)
    (control, control_half), (treated, treated_half) = (
        conformal(x, y, r, 0.975, rng) for r in rows
    )
    centre = np.where(arm < 0, treated - control, centre)
    half = np.where(arm < 0, control_half + treated_half, half)
    return centre - half, centre + half


def run(options):
    rng, trial = np.random.default_rng(0), ic.datasets.load_actg175()
    x = np.column_stack([np.ones(len(trial)), trial[COVARIATES]])
    arm = trial["arms"].map({0: 0, 3: 1, 1: -1, 2: -1}).to_numpy()
    fits = [np.linalg.lstsq(x[arm == a], trial["cd420"][arm == a]) for a in (0, 1)]
    means = np.transpose([x @ fit[0] for fit in fits])
    sds = np.sqrt([fit[1][0] / ((arm == a).sum() - fit[2]) for a, fit in enumerate(fits)])
    scores = defaultdict(list)
    for true in RHOS:
        for _ in range(2 if options.quick else 200):
            outcomes = means + sds * rng.multivariate_normal([0, 0], [[1, true], [true, 1]], len(x))
            y, effect = outcomes[np.arange(len(x)), arm], outcomes[:, 1] - outcomes[:, 0]
            table = trial[COVARIATES].assign(y=y, arm=arm)
            model = ic.SPC(0).fit(table[arm >= 0], "y", "arm", COVARIATES)
            peer = np.array(conformal_limits(x, y, arm, rng))
            cases = [
                ("study", arm >= 0, model.ite()),
                ("new", arm < 0, model.predict(table[arm < 0])),
            ]
            for who, rows, posterior in cases:
                limits = {
                    r: posterior.summary(rho=r)[["lower", "upper"]].to_numpy().T for r in RHOS
                }
                for assumed, (lower, upper) in {**limits, "peer": peer[:, rows]}.items():
                    covered = (lower <= effect[rows]) & (effect[rows] <= upper)
                    scores[who, true, assumed].append(
                        [100 * covered.mean(), np.mean(upper - lower)]
                    )
    average = {key: np.mean(values, axis=0) for key, values in scores.items()}
    return [
        Row(
            f"{who} patients, true rho {true:g}, assumed {assumed:g}",
            unit,
            average[who, true, assumed][place],
            "split conformal",
            average[who, true, "peer"][place],
        )
        for place, unit in enumerate(["% covered", "width"])
        for who in ("study", "new")
        for true in RHOS
        for assumed in RHOS
    ]
