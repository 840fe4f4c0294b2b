"""Coverage of the averages, subgroups and risk groups, with the default outcome model."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.duration.hazard_regression import PHReg

import itecausal as ic
from case_studies.cells import Cell

TITLE = "Coverage of averages, subgroups and risk groups (no paper's table)"
REPETITIONS = 300
PATIENTS, HORIZON, TIME = 480, 2.0, 1.0
COVARIATES = ["x", "sex", "site", "z1", "z2"]
# The share of the latent residual variance that lies between clusters.
INTRACLASS = 0.1

KINDS = ("numeric", "binary", "censored")
SETTINGS = [(kind, clusters) for kind in KINDS for clusters in (None, 12)]
MEASURES = ["ate", "ratio", "arm_means", "expected", "subgroups", "subgroups, raw", "risk_groups"]
CENSORED_MEASURES = ["survival", "kaplan_meier", "hazard_ratio"]


def name(kind, clusters):
    return f"{kind}, {clusters or 'no'} clusters"


def location(table, arm):
    """The latent mean, on which the arm's effect is twice as large for one sex."""
    prognosis = 0.7 * table["x"] + 0.3 * table["sex"] + 0.2 * (table["site"] == "b") - 0.6
    return (prognosis - arm * (0.25 + 0.25 * table["sex"])).to_numpy()


def true_means(kind, table):
    """Each patient's expected outcome in both arms."""
    latent = np.column_stack([location(table, arm) for arm in (0, 1)])
    if kind != "censored":
        return ndtr(latent) if kind == "binary" else latent + 5
    end = np.log(HORIZON) + latent
    return np.exp(0.5 - latent) * ndtr(end - 1) + HORIZON * ndtr(-end)


def true_survival(table):
    return ndtr(-np.column_stack([location(table, arm) for arm in (0, 1)]) - np.log(TIME))


def simulate(kind, patients, clusters, rng):
    x, z1, z2, noise = rng.standard_normal((4, patients))
    sex, site = rng.integers(2, size=patients), rng.choice(["a", "b", "c"], patients)
    cluster = np.arange(patients)
    if clusters:
        sizes = rng.uniform(1, 4, clusters)
        cluster = rng.choice(clusters, patients, p=sizes / sizes.sum())
        shared = rng.standard_normal(clusters)[cluster]
        noise = np.sqrt(1 - INTRACLASS) * noise + np.sqrt(INTRACLASS) * shared
    table = pd.DataFrame({"x": x, "sex": sex, "site": site, "z1": z1, "z2": z2, "clinic": cluster})
    table["arm"] = cluster % 2
    latent = location(table, table["arm"]) + noise
    if kind != "censored":
        return table.assign(y=(latent > 0) * 1 if kind == "binary" else latent + 5)
    time, lost = np.exp(-latent), rng.uniform(0.5, 6, patients)
    return table.assign(y=np.minimum(time, lost), event=(time <= lost) * 1)


@cache
def truths(kind):
    """The population's values, from a large sample."""
    table = simulate(kind, 200_000, None, np.random.default_rng(0))
    means = true_means(kind, table)
    effects, overall = pd.Series(means[:, 1] - means[:, 0]), means.mean(axis=0)
    levels = np.concatenate([effects.groupby(table[by]).mean() for by in ("sex", "site")])
    found = {
        "ate": effects.mean(),
        "ratio": overall[1] / overall[0],
        "arm_means": overall,
        "subgroups": levels,
        "risk_groups": effects.groupby(pd.qcut(means[:, 0], 4, labels=False)).mean().to_numpy(),
        "kaplan_meier": true_survival(table).mean(axis=0),
    }
    if kind == "censored":
        cox = PHReg(np.ceil(table["y"] * 50), table[["arm"]], table["event"], ties="efron")
        found["hazard_ratio"] = np.exp(cox.fit().params[0])
    return found


def covers(table, truth, prefix=""):
    return np.mean((table[prefix + "lower"] <= truth) & (truth <= table[prefix + "upper"]))


def measure(kind, clusters, rng):
    table, truth = simulate(kind, PATIENTS, clusters, rng), truths(kind)
    roles = {"event": "event", "horizon": HORIZON} if kind == "censored" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.errors.ItecausalWarning)
        model = ic.SPC(0.5, rng=rng).fit(
            table, "y", "arm", COVARIATES, cluster="clinic" if clusters else None, **roles
        )
    new, subgroups = simulate(kind, 20, None, rng), model.subgroups(["sex", "site"])
    found = {
        "ate": covers(model.ate(), truth["ate"]),
        "ratio": covers(model.ate(scale="ratio"), truth["ratio"]),
        "arm_means": covers(model.arm_means(), truth["arm_means"]),
        "expected": covers(model.expected(new), true_means(kind, new).ravel()),
        "subgroups": covers(subgroups, truth["subgroups"]),
        "subgroups, raw": covers(subgroups, truth["subgroups"], "raw_"),
        "risk_groups": covers(model.risk_groups(), truth["risk_groups"]),
    }
    if kind == "censored":
        found["survival"] = covers(model.survival(TIME, new), true_survival(new).ravel())
        found["kaplan_meier"] = covers(model.kaplan_meier(TIME), truth["kaplan_meier"])
        found["hazard_ratio"] = covers(model.hazard_ratio(), truth["hazard_ratio"])
    return found


def repeat(rng):
    return {
        ("95% covers", name(*setting), column): value
        for setting in SETTINGS
        for column, value in measure(*setting, rng).items()
    }


CELLS = [
    Cell("95% covers", name(kind, clusters), column)
    for kind, clusters in SETTINGS
    for column in MEASURES + CENSORED_MEASURES * (kind == "censored")
]
