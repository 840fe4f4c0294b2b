"""SPC on large complete trials, beside statsmodels' prediction intervals."""

import sys
from functools import partial

import numpy as np
import pandas as pd

import itecausal as ic
from benchmarks.common import Row, in_new_process, seconds

COVARIATES = [f"x{j}" for j in range(20)]
PEER = "statsmodels OLS per arm, prediction intervals"


def trial(rows):
    rng = np.random.default_rng(0)
    x, arm = rng.standard_normal((20, rows)).T, rng.integers(2, size=rows)
    table = pd.DataFrame(x, columns=COVARIATES, copy=False)
    table["arm"] = arm
    table["y"] = x.sum(axis=1) + arm * (1 + x[:, 0]) + (1 + arm / 2) * rng.standard_normal(rows)
    return table


def fit(table, model):
    return ic.SPC(0.7, outcome_model=model).fit(table, "y", "arm", COVARIATES)


def ours(model, table):
    return fit(table, model).ite().summary()


def theirs(table):
    import statsmodels.api as sm

    x, y = sm.add_constant(table[COVARIATES].to_numpy()), table["y"].to_numpy()
    arms = [(table["arm"] == arm).to_numpy() for arm in (0, 1)]
    return [sm.OLS(y[on], x[on]).fit().get_prediction(x).conf_int(obs=True) for on in arms]


def run(options):
    found = []
    for rows in (2_000,) if options.quick else (10_000, 100_000, 1_000_000):
        table, measured = trial(rows), sys.platform == "linux" and not options.quick
        peer = seconds(partial(theirs, table))
        memory = in_new_process(theirs, trial, rows)[1] if measured else None
        for name, model in {"default": None, "linear": "linear"}.items():
            work, own = (
                f"{rows:,} x 20, {name}, fit and summary",
                seconds(partial(ours, model, table)),
            )
            found.append(Row(work, "s", own, PEER, peer))
            if measured:
                peak = in_new_process(partial(ours, model), trial, rows)[1]
                found.append(Row(work, "GB", peak, PEER, memory))
    sweep = seconds(partial(fit(table, "linear").sensitivity, np.linspace(0, 1, 21)))
    found.append(Row(f"{rows:,} x 20, linear, 21 rho", "s", sweep, "our fit and summary", own))
    return found
