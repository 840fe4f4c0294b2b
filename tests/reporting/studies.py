"""Small fitted models, and a reader of the page's source."""

import json
import re
import warnings
from functools import cache
from html import unescape

import numpy as np
import pandas as pd

import itecausal as ic
from tests.effects.trials import linear_trial

AWKWARD = {
    "outcome": "$x^$ </title><b>y</b>",
    "covariate": "</script><script>window.ran = 1</script>",
    "arms": ["<img src=x onerror='window.ran = 1'>", '{{ 7 * 7 }} & "$\\b$"'],
    "level": "<!-- <script>",
    "patient": "<i>$p^$</i>",
}


def table(n=120, arms=2, seed=0, modified=False):
    """A trial whose best arm depends strongly on x if `modified`, and otherwise is the last."""
    shifts = np.zeros((3, arms))
    shifts[1] = np.arange(arms) * (2 if modified else -1)
    trial, _ = linear_trial(np.random.default_rng(seed), n, sds=(1,) * arms, shifts=shifts)
    return trial.set_axis([f"P{number:04d}" for number in range(n)])


def fit(data, rho=0.65, outcome="y", covariates=("x", "z"), roles=None, **settings):
    with warnings.catch_warnings(action="ignore", category=ic.ItecausalWarning):
        return ic.SPC(rho, **settings).fit(data, outcome, "arm", covariates, **(roles or {}))


@cache
def three_arms():
    """A model, its table and its TMLE. One patient has no outcome and one no arm."""
    data = table(150, arms=3, modified=True)
    data.loc["P0005", "y"] = np.nan
    data["arm"] = data["arm"].mask(data.index == "P0006")
    with warnings.catch_warnings(action="ignore", category=ic.ItecausalWarning):
        tmle = ic.TMLE("glm").fit(data, "y", "arm", ["x", "z"])
    return fit(data), data, tmle


@cache
def awkward():
    """A model and its TMLE, in which every name looks like markup or mathematics."""
    trial = table(60)
    data = pd.DataFrame(
        {
            AWKWARD["outcome"]: trial["y"],
            "arm": trial["arm"].map(dict(enumerate(AWKWARD["arms"]))),
            AWKWARD["covariate"]: np.where(trial["x"] > 0, AWKWARD["level"], "plain"),
        }
    ).rename(index={"P0000": AWKWARD["patient"]})
    roles = data, AWKWARD["outcome"], "arm", [AWKWARD["covariate"]]
    control = AWKWARD["arms"][0]
    return ic.SPC(0.5).fit(*roles, control=control), ic.TMLE("glm").fit(*roles, control=control)


@cache
def of_kind(kind, direction=True):
    """A model of 80 patients; `direction` None leaves the direction of benefit open."""
    data, given = table(80), {} if direction is None else {"higher_is_better": direction}
    roles = {}
    if kind == "binary":
        data["y"] = np.where(data["y"] + 2 * data["arm"] > 1.5, "yes", "no")
    elif kind == "ordinal":
        data["y"] = pd.qcut(data["y"] + data["arm"], 3, labels=["mild", "marked", "severe"])
    elif kind == "survival":
        data = data.assign(
            y=100 * np.exp((data["y"] + data["arm"]) / 3), CNSR=np.arange(80) % 5 // 4
        )
        roles = {"event": "CNSR=0", "horizon": 200}
    return fit(data, roles=roles, **given), data


class Page:
    def __init__(self, path):
        self.source = path.read_text(encoding="utf-8")
        self.data = json.loads(re.search(r'id="data">(.*?)</script>', self.source, re.S)[1])
        self.patients = {patient["id"]: patient for patient in self.data["patients"]}
        self.code = unescape(re.search(r'<pre id="code">(.*?)</pre>', self.source, re.S)[1])
        main = re.search(r"<main>(.*)</main>", self.source, re.S)[1]
        words = re.sub(r"<[^>]*>", " ", re.sub(r"</?b>|</span>|<span data-[^>]*>", "", main))
        self.text = " ".join(unescape(words).split())

    def section(self, name):
        return re.search(rf'<(\w+) id="{name}".*?</\1>', self.source, re.S)[0]
