"""Trials whose expected outcomes are known for every patient."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr

import itecausal as ic

COVARIATES = ["x", "z", "site"]
HORIZON = 2.0


def location(table, arm):
    """The latent mean: risk rises with x, each arm lowers it alike, and z does nothing."""
    return -0.4 + 0.7 * table["x"].to_numpy() + 0.3 * (table["site"] == "b").to_numpy() - 0.4 * arm


def risk(table, arm):
    return ndtr(location(table, arm))


def event_free(table, arm, time):
    return ndtr(-location(table, arm) - np.log(time))


def trial(rng, n, kind, arms=2):
    table = pd.DataFrame(
        {
            "x": rng.standard_normal(n),
            "z": rng.standard_normal(n),
            "site": rng.choice(["a", "b"], n),
            "arm": np.arange(n) % arms,
        }
    )
    latent = location(table, table["arm"].to_numpy()) + rng.standard_normal(n)
    if kind == "survival":
        time, lost = np.exp(-latent), rng.uniform(0.5, 6, n)
        return table.assign(y=np.minimum(time, lost), event=(time <= lost) * 1)
    return table.assign(y=(latent > 0) * 1 if kind == "binary" else latent)


def fit(table, model, covariates=COVARIATES, *, cluster=None, terms=None, **settings):
    times = {"event": "event", "horizon": HORIZON} if "event" in table else {}
    estimator = ic.SPC(0.5, outcome_model=model, **settings)
    return estimator.fit(table, "y", "arm", covariates, cluster=cluster, terms=terms, **times)


@cache
def example(kind, model, arms=2, incomplete=False, n=600):
    """A table and its fit, which tests share and must not change."""
    table = trial(np.random.default_rng(0), n, kind, arms).rename(index="p{}".format)
    if incomplete:
        table.loc[table.index[::37], "x"] = np.nan
    return table, fit(table, model, imputations=4, iterations=2)


def covers(table, truth, prefix=""):
    return ((table[prefix + "lower"] <= truth) & (truth <= table[prefix + "upper"])).to_numpy()
