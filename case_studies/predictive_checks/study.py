"""Posterior predictive checks of right and wrong imputation models."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import itecausal as ic
from case_studies.cells import Cell
from case_studies.predictive_checks import paper
from itecausal.imputation import SMCFCS, PolynomialCombination

TITLE = "Cai (2022), chapter 6: Tables 6.1 to 6.5"
REPETITIONS = 500

ROWS, REPLICATES = 1_000, 50
SETTINGS = {
    f"{name} {percent}%": (mechanism, percent / 100)
    for (name, mechanism), percent in product([("MCAR", "mcar"), ("MARr", "right")], [30, 50, 80])
}
BLOCK = ("x", "x_squared")


def repeat(rng):
    results = {}
    for scenario in (_incomplete_outcome, _incomplete_covariate, _binary_outcome):
        results |= scenario(rng)
    return results


def _quadratic(x, rng):
    return pd.DataFrame({"x": x, "x_squared": x**2, "y": x + x**2 + rng.normal(size=ROWS)})


def _amputed(data, pattern, causes, rng):
    for row, (mechanism, share) in SETTINGS.items():
        weights = None if mechanism == "mcar" else dict.fromkeys(causes, 1)
        options = {"proportion": share, "mechanism": mechanism, "weights": weights}
        yield row, ic.ampute(data, [pattern], rng=rng, **options)


def _cells(incomplete, column, rng, m=1, iterations=1, **options):
    """With one incomplete block, only SMC-FCS fits to imputed cells and needs a real chain."""
    imputations = ic.impute(incomplete, m, iterations, rng=rng, **options)
    return imputations.check(draws=REPLICATES).cells(column)


def _figures(observed, mean, sd, level):
    """The thesis's intervals are the replicates' mean plus or minus a multiple of their SD."""
    distance = np.abs(np.asarray(observed) - np.asarray(mean))
    reach = ndtri(0.5 + level / 200) * np.asarray(sd)
    return {
        "coverage": np.mean(distance <= reach),
        "distance": distance.mean(),
        "width": 2 * reach.mean(),
    }


def _incomplete_outcome(rng):
    results = {}
    for row, incomplete in _amputed(_quadratic(rng.uniform(-3, 3, ROWS), rng), "y", ["x"], rng):
        for model, predictors in (("linear", ["x"]), ("quadratic", list(BLOCK))):
            cells = _cells(incomplete, "y", rng, method="normal", predictors=predictors)
            for level in (75, 95):
                figures = _figures(cells["observed"], cells["mean"], cells["sd"], level)
                for name, value in figures.items():
                    column = f"{model}, {name}" + ("" if name == "distance" else f" {level}%")
                    results["Table 6.1", row, column] = value
    return results


def _incomplete_covariate(rng):
    results = {}
    for row, incomplete in _amputed(_quadratic(rng.normal(size=ROWS), rng), BLOCK, ["y"], rng):
        found = {
            "PC": _cells(incomplete, "x", rng, method={BLOCK: PolynomialCombination("y")}),
            "SMC-FCS": _cells(incomplete, "x", rng, 1, 5, method={BLOCK: SMCFCS("y", ["x^2"])}),
            "PMM": _cells(incomplete, "x", rng, method="pmm"),
        }
        for (model, cells), (table, level) in product(found.items(), paper.LEVELS.items()):
            figures = _figures(cells["observed"], cells["mean"], cells["sd"], level)
            results |= {(table, row, f"{model}, {name}"): value for name, value in figures.items()}
        if row == "MCAR 30%":
            pooled = ic.impute(incomplete, method="pmm", rng=rng).pool("y ~ x + x_squared")
            for name, term in zip(("beta 1", "beta 2"), BLOCK, strict=True):
                estimate, lower, upper = pooled.loc[term, ["estimate", "lower", "upper"]]
                results["Table 6.4", name, "estimate"] = estimate
                results["Table 6.4", name, "coverage"] = lower < 1 < upper
    return results


def _binary_outcome(rng):
    x, z = rng.uniform(-3, 3, ROWS), rng.normal(1, 1, ROWS)
    data = pd.DataFrame({"x": x, "z": z, "y": 1.0 * (rng.random(ROWS) < expit(x + z))})
    results = {}
    for row, incomplete in _amputed(data, "y", ["x", "z"], rng):
        for model, predictors in (("with x", ["x", "z"]), ("without x", ["z"])):
            cells = _cells(incomplete, "y", rng, method="logistic", predictors=predictors)
            results["Table 6.5", row, model] = np.mean(cells["residual"].to_numpy() ** 2)
    return results


CELLS = [
    Cell(table, row, column, None if figure == "-" else figure, paper_repetitions=1)
    for table, columns in paper.ONE_DATA_SET.items()
    for column, figures in columns.items()
    for row, figure in zip(SETTINGS, figures.split(), strict=True)
]
CELLS += [
    Cell("Table 6.4", row, column, figure, paper_repetitions=500)
    for row, figures in paper.TABLE_6_4.items()
    for column, figure in figures.items()
]
CELLS.sort(key=lambda cell: cell.table)

NOTES = {"Table 6.4.*estimate": "R mice gives our figure on this design"}
