"""Gaffert, Meinfelder and Bosch (2016): coverage after matching, with 10 and with 200 donors."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd

import itecausal as ic
from case_studies.gaffert.paper import cells
from itecausal.imputation import PMM, MIDAStouch, Normal

TITLE = "Gaffert, Meinfelder and Bosch (2016), Tables 2 and 3"
REPETITIONS = 500
CELLS = cells()

TABLES = {"Table 2": 10, "Table 3": 200}
RECIPIENTS, IMPUTATIONS = 100, 25
METHODS = {
    "MIDAStouch": MIDAStouch(plf=True),
    "MIDAStouch kappa=3": MIDAStouch(kappa=3, plf=True),
    "normal": Normal(),
    "PMM": PMM(),
}


def simulate(rng, donors, mechanism, p, explained):
    """An incomplete table of equally correlated normals, and the true slope of y on x1."""
    half = (p - 1) * explained / (2 * p)
    correlation = half + np.sqrt(half**2 + explained / p)
    n = donors + RECIPIENTS
    values = np.sqrt(correlation) * rng.normal(size=(n, 1))
    values = values + np.sqrt(1 - correlation) * rng.normal(size=(n, p + 1))
    propensity = values[:, 1] * (mechanism == "MAR") + np.sqrt(3) * rng.normal(size=n)
    values[np.argsort(propensity)[donors:], 0] = np.nan
    table = pd.DataFrame(values, columns=["y", *(f"x{j + 1}" for j in range(p))])
    return table, correlation / (1 + (p - 1) * correlation)


def coverages(table, slope, rng):
    """Yield each row of the paper, an estimand, and whether its interval holds the truth."""
    for name, method in METHODS.items():
        imputations = ic.impute(table, IMPUTATIONS, 1, method, rng=rng)
        mean = imputations.pool("y ~ 1").iloc[0]
        covered = mean["lower"] <= 0 <= mean["upper"]
        if isinstance(method, MIDAStouch):
            yield f"{name} + PLF", "mean", covered
            # The correction scales the variance and leaves the degrees of freedom.
            margin = (mean["upper"] - mean["estimate"]) / imputations.variance_inflation("y") ** 0.5
            covered = abs(mean["estimate"]) <= margin
        yield name, "mean", covered
        fitted = imputations.pool("y ~ .").loc["x1"]
        yield name, "slope", fitted["lower"] <= slope <= fitted["upper"]


def repeat(rng):
    covered = defaultdict(list)
    for name, mechanism, p, explained in product(TABLES, ("MCAR", "MAR"), (1, 8), (0, 0.75)):
        table, slope = simulate(rng, TABLES[name], mechanism, p, explained)
        for row, estimand, hit in coverages(table, slope, rng):
            for part in (mechanism, f"p={p}", f"R2={explained}", "all"):
                covered[name, row, f"{estimand} {part}"].append(hit)
            covered[name, row, "both"].append(hit)
    return {key: np.mean(hits) for key, hits in covered.items()}


NOTES = {
    "Table 2 . (normal|PMM) ": "ten donors for nine coefficients get a ridge prior here",
    "Table 3.*slope MAR": "R mice's PMM also undercovers on our reading of the mechanism",
}
