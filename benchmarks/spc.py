"""SPC with the linear model on large trials, beside statsmodels' prediction intervals."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import itecausal as ic
from benchmarks.common import Row, seconds

COVARIATES = [f"x{j}" for j in range(20)]
PEER = "statsmodels OLS per arm, prediction intervals"


def trial(rows):
    rng = np.random.default_rng(0)
    x, arm = rng.standard_normal((20, rows)).T, rng.integers(2, size=rows)
    table = pd.DataFrame(x, columns=COVARIATES, copy=False)
    table["arm"] = arm
    table["y"] = x.sum(axis=1) + arm * (1 + x[:, 0]) + (1 + arm / 2) * rng.standard_normal(rows)
    return table


def fit(table):
    return ic.SPC(0.7).fit(table, "y", "arm", COVARIATES)


def ours(table):
    return fit(table).ite().summary()


def theirs(table):
    import statsmodels.api as sm

    x, y = sm.add_constant(table[COVARIATES].to_numpy()), table["y"].to_numpy()
    arms = [(table["arm"] == arm).to_numpy() for arm in (0, 1)]
    return [sm.OLS(y[on], x[on]).fit().get_prediction(x).conf_int(obs=True) for on in arms]


def run_and_measure(work, rows):
    work(trial(rows))
    # Unlike getrusage, this peak is not inherited from the parent process.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024e-9


def peak_gigabytes(work, rows):
    """The peak memory of a new process, with its libraries and the table."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(run_and_measure, work, rows).result()


def run(options):
    found = []
    for rows in (2_000,) if options.quick else (10_000, 100_000, 1_000_000):
        table, work = trial(rows), f"{rows:,} x 20, fit and summary"
        own = seconds(partial(ours, table))
        found.append(Row(work, "s", own, PEER, seconds(partial(theirs, table))))
        if sys.platform == "linux":
            memory = [peak_gigabytes(side, rows) for side in (ours, theirs)]
            found.append(Row(work, "GB", memory[0], PEER, memory[1]))
    sweep = seconds(partial(fit(table).sensitivity, np.linspace(0, 1, 21)))
    found.append(Row(f"{rows:,} x 20, sweep of 21 rho", "s", sweep, "our fit and summary", own))
    return found
