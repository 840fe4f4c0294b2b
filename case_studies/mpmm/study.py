"""Cai, van Buuren and Vink (2022): MPMM beside four other ways to keep a relation."""

from pathlib import Path

import numpy as np
import pandas as pd

from case_studies.cells import Cell
from case_studies.mpmm.design import (
    MECHANISMS,
    M,
    Model,
    imputed,
    in_turn,
    joined,
    lose,
    pooled,
)
from itecausal.imputation import MPMM, PolynomialCombination

TITLE = "Cai, van Buuren and Vink (2022), Tables 1 to 4"
REPETITIONS = 500

PUBLISHED = MPMM(components=1)
AUTO = "MPMM auto"
BOTH = ("MCAR", "MARright")
BROKEN = "share of imputed rows with x1 + x2 < 3"
SLOPES = np.array([[3, 1, 2], [1, 5, 2], [5, 3, 1]])


def repeat(rng):
    square = {"PC": PolynomialCombination("y", augment=False), "MPMM": PUBLISHED}
    return {
        **three_outcomes(rng),
        **regression("Table 2", Model(("x", "x")), square, rng),
        **regression("Table 3", Model(("x1", "x2")), {"MPMM": PUBLISHED}, rng),
        **inequality(rng),
    }


def matching(block, complete):
    return {"PMM": in_turn("pmm", block, complete), "MPMM": {"method": PUBLISHED, "iterations": 1}}


def three_outcomes(rng, n=2000):
    settings, truth, tables = [], [], []
    for rho in (0, 0.5, 0.8):
        residual = 4 * (rho + (1 - rho) * np.eye(3))
        x = rng.normal(2, np.sqrt(12), (n, 3))
        y = x @ SLOPES.T + rng.multivariate_normal(np.zeros(3), residual, n)
        data = pd.DataFrame(np.hstack([x, y]), columns=["x1", "x2", "x3", "y1", "y2", "y3"])
        covariance = 12 * SLOPES @ SLOPES.T + residual
        for mechanism in BOTH:
            settings.append((rho, mechanism))
            truth.append(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))
            tables.append(lose(data, ("y1", "y2", "y3"), mechanism, 0.4, "x1", rng))
    data, found = joined(tables), {}
    methods = matching(["y1", "y2", "y3"], ["x1", "x2", "x3"])
    for name, options in {**methods, AUTO: {"method": MPMM(), "iterations": 1}}.items():
        columns = imputed(data, rng, **options)
        mean, mean_covered = pooled_mean(columns["y1"], 12)
        pairs = zip(columns["y1"], columns["y2"], strict=True)
        fisher = np.arctanh([np.corrcoef(*pair).diagonal(M) for pair in pairs])
        z, covered, _ = pooled(fisher, np.full_like(fisher, 1 / (n - 3)), n - 3, np.arctanh(truth))
        for quantity, values in {
            "mean bias": mean - 12,
            "mean coverage": mean_covered,
            "correlation bias": np.tanh(z) - truth,
            "correlation coverage": covered,
        }.items():
            for (rho, mechanism), value in zip(settings, values, strict=True):
                found["Table 1", f"{name}, rho {rho}: {quantity}", mechanism] = value
    return found


def regression(table, model, block_methods, rng, n=5000):
    data = pd.DataFrame({name: rng.normal(size=n) for name in model.mains})
    data["term"] = data[model.factors[0]] * data[model.factors[1]]
    df = n - 1 - data.shape[1]
    data["y"] = y = data.to_numpy().sum(axis=1) + rng.normal(size=n)
    data = joined([lose(data, (*model.mains, "term"), how, 0.4, "y", rng) for how in MECHANISMS])
    found = {}
    for name in ("TTI", "ITT", *block_methods, "SMC-FCS"):
        coefficients, variances, residual = model.fit(data, block_methods.get(name, name), rng)
        estimate, covered, _ = pooled(coefficients, variances, df, 1)
        figures = {
            "intercept": estimate[:, 0],
            "residual SD": np.sqrt(residual).mean(axis=1),
            "R2": 1 - residual.mean(axis=1) * df / (n * y.var()),
        }
        for j in range(1, estimate.shape[1]):
            figures.update({f"b{j}": estimate[:, j], f"b{j} coverage": covered[:, j]})
        found.update(by_mechanism(table, name, figures, MECHANISMS))
    return found


def inequality(rng, n=2000):
    x1, x3 = rng.multivariate_normal([0, 1], [[4, 3.2], [3.2, 4]], n).T
    data = pd.DataFrame({"x1": x1, "x2": 3 - x1 + rng.random(n), "x3": x3})
    tables = [lose(data, ("x1", "x2"), mechanism, 0.3, "x3", rng) for mechanism in BOTH]
    data, found = joined(tables), {}
    lost = [table["x1"].isna().sum() for table in tables]
    for name, options in matching(["x1", "x2"], ["x3"]).items():
        columns = imputed(data, rng, **options)
        figures = {BROKEN: (columns["x1"] + columns["x2"] < 3).sum(axis=2).mean(axis=1) / lost}
        for column, truth in (("x1", 0), ("x2", 3.5)):
            mean, covered = pooled_mean(columns[column], truth)
            figures.update({f"{column} mean": mean, f"{column} coverage": covered})
        found.update(by_mechanism("Table 4", name, figures, BOTH))
    return found


def by_mechanism(table, method, figures, mechanisms):
    return {
        (table, f"{method}, {quantity}", mechanism): value
        for quantity, values in figures.items()
        for mechanism, value in zip(mechanisms, values, strict=True)
    }


def pooled_mean(values, truth):
    n = values.shape[2]
    return pooled(values.mean(axis=2), values.var(axis=2, ddof=1) / n, n - 1, truth)[:2]


def cells():
    paper = pd.read_csv(Path(__file__).with_name("paper.csv"), dtype=str)
    for row in paper.itertuples():
        for mechanism in MECHANISMS:
            if isinstance(figure := getattr(row, mechanism), str):
                also = [AUTO] if (row.table, row.method) == ("Table 1", "MPMM") else []
                for method in (row.method, *also):
                    name = f"{method}, {row.quantity}"
                    yield Cell(row.table, name, mechanism, figure, paper_repetitions=1000)
    for method in ("MPMM", "PMM"):
        for mechanism in BOTH:
            yield Cell("Table 4", f"{method}, {BROKEN}", mechanism)


CELLS = list(cells())

NOTES = {
    "Table 1 . MPMM auto": "matching in three dimensions finds less close donors",
    "Table 1 . MPMM,.*MARright": "one variate misses the cause of missingness, in R mice too",
    "Table 4 . PMM": "the paper's chains had not converged",
    "ITT": "R's ampute removes other shares than asked",
    "PC, b1 coverage": "we also draw the model that chooses the root",
    "SMC-FCS|Table 4 . MPMM, x1 mean|PMM.*correlation bias": "ours is nearer the true value",
}
