"""Chained normal regressions under a joint informative prior."""

import numpy as np
import pandas as pd
from scipy import stats

import itecausal as ic
from case_studies.cells import Cell
from itecausal.imputation import Normal, NormalInverseWishart

TITLE = "Cai (2022), chapter 5: Table 5.1 and the order effect"
REPETITIONS = 500

ROWS, MEANS = 200, {"x": 1, "y": 4, "z": 9}
COVARIANCE = [[4, 2, 2], [2, 4, 2], [2, 2, 9]]
METHOD = Normal(NormalInverseWishart(dict.fromkeys(MEANS, 0), 60 * np.eye(3), df=3, weight=1))
MECHANISMS = {"MCAR": "mcar", "MARr": "right"}
BURN_IN, ITERATIONS, BATCHES = 10, 1_000, 20


def repeat(rng):
    values = rng.multivariate_normal(list(MEANS.values()), COVARIANCE, ROWS)
    data, results = pd.DataFrame(values, columns=list(MEANS)), {}
    amputed = {row: ic.ampute(data, mechanism=name, rng=rng) for row, name in MECHANISMS.items()}
    for row, incomplete in amputed.items():
        pooled = ic.impute(incomplete, method=METHOD, rng=rng).pool("y ~ 1").iloc[0]
        results["Table 5.1", row, "bias"] = pooled["estimate"] - MEANS["y"]
        results["Table 5.1", row, "coverage"] = pooled["lower"] < MEANS["y"] < pooled["upper"]
        results["Table 5.1", row, "width"] = pooled["upper"] - pooled["lower"]
    return results | _order_effect(amputed["MCAR"], rng)


def _slope_of_x(table):
    """The coefficient of x in the regression of y on x and z."""
    values = table.to_numpy()
    centred = values - values.sum(axis=0) / len(values)
    (xx, xy, xz), (_, _, yz), (_, _, zz) = (centred.T @ centred).tolist()
    return (xy * zz - yz * xz) / (xx * zz - xz**2)


def _order_effect(incomplete, rng):
    chain = ic.impute(
        incomplete, 1, BURN_IN + ITERATIONS, METHOD, rng=rng, order=list("zxy"), monitor=_slope_of_x
    )
    traces = chain.check().traces
    kept = traces[(traces["statistic"] == "monitor") & (traces["iteration"] > BURN_IN)]
    after_z, after_x = (kept["value"][kept["column"] == name].to_numpy() for name in "zx")
    differences = after_z - after_x
    batches = differences.reshape(BATCHES, -1).mean(axis=1)
    return {
        ("Order effect", "after z minus after x", "mean"): differences.mean(),
        ("Order effect", "batch means", "excludes 0"): _excludes_zero(batches),
        ("Order effect", "independent draws", "excludes 0"): _excludes_zero(differences),
    }


def _excludes_zero(values):
    n = len(values)
    return abs(values.mean()) > stats.t.ppf(0.975, n - 1) * values.std(ddof=1) / np.sqrt(n)


_PRINTED = {"MCAR": ("0.00", "0.95", "0.74"), "MARr": ("-0.01", "0.97", "0.73")}
CELLS = [
    Cell("Table 5.1", row, column, paper, paper_repetitions=500)
    for row, printed in _PRINTED.items()
    for column, paper in zip(("bias", "coverage", "width"), printed, strict=True)
]
CELLS += [
    Cell("Table 5.1", row, "SD of the estimate", statistic="sd", key=("Table 5.1", row, "bias"))
    for row in MECHANISMS
]
CELLS += [
    Cell("Order effect", "after z minus after x", "mean"),
    Cell("Order effect", "batch means", "excludes 0", "0.006", paper_repetitions=500),
    Cell("Order effect", "independent draws", "excludes 0"),
]

NOTES = {"width": "the printed widths are those of a y that lacks half its values"}
