"""Cai (2022), chapter 2: five ways to impute a covariate that enters with its square."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from case_studies.cells import Cell
from case_studies.mpmm.design import MECHANISMS, M, Model, joined, least_squares, lose, pooled
from itecausal.imputation import PolynomialCombination

TITLE = "Cai (2022), Tables 2.3 and 2.4"
REPETITIONS = 500

N = 100
STOPPED = "TTI stopped early"
MODEL = Model(("x", "x"))
METHODS = {
    "TTI": "TTI",
    "ITT": "ITT",
    "OPC": PolynomialCombination("y", augment=False),
    "MPC": PolynomialCombination("y"),
    "SMC-FCS": "SMC-FCS",
}
# By table, the location of x and the slant of its skewed form.
TABLES = {"Table 2.3": (0, 6), "Table 2.4": (2, -3)}
SHAPES = ("normal", "skewed", "mixture")
SETTINGS = list(product(TABLES, SHAPES, MECHANISMS))


@cache
def components(table, shape):
    """The equally likely distributions of x."""
    location, slant = TABLES[table]
    if shape == "mixture":
        return [stats.norm(location + side * 0.875, np.sqrt(0.234)) for side in (-1, 1)]
    return [stats.norm(location) if shape == "normal" else stats.skewnorm(slant, location)]


@cache
def residual_sd(table, shape):
    """The SD at which x and its square explain three quarters of the outcome's variance."""
    parts = components(table, shape)
    m1, m2, m3, m4 = (np.mean([part.moment(k) for part in parts]) for k in (1, 2, 3, 4))
    return np.sqrt((m2 + 2 * m3 + m4 - (m1 + m2) ** 2) / 3)


def sample(table, shape, rng):
    draws = [part.rvs(N, random_state=rng) for part in components(table, shape)]
    x = np.choose(rng.integers(len(draws), size=N), draws)
    y = x + x**2 + residual_sd(table, shape) * rng.normal(size=N)
    return pd.DataFrame({"x": x, "term": x**2, "y": y})


def repeat(rng):
    samples = {key: sample(*key, rng) for key in product(TABLES, SHAPES)}
    parts = [lose(samples[t, s], ("x", "term"), how, 0.3, "y", rng) for t, s, how in SETTINGS]
    data, found = joined(parts), {}
    fits = {name: MODEL.fit(data, method, rng) for name, method in METHODS.items()}
    for name, (coefficients, variances, _) in {**fits, STOPPED: stopped_early(data, rng)}.items():
        estimate, covered, width = pooled(coefficients, variances, N - 3, 1)
        figures = {"bias": estimate - 1, "coverage": covered, "width": width}
        for i, (table, shape, mechanism) in enumerate(SETTINGS):
            for j, (quantity, values) in product((1, 2), figures.items()):
                found[table, f"{shape}, {name}, b{j} {quantity}", mechanism] = values[i, j]
    return found


def stopped_early(data, rng):
    """Fit after five iterations of x given its square and back, without itecausal.

    This is a check on the thesis, whose figures for TTI are those of such unconverged chains.
    """
    table = data[["x", "term", "y"]].to_numpy().T.reshape(3, -1, 1, N)
    lost = np.isnan(table[0])
    counts = (~lost).sum(axis=-1, keepdims=True)
    seen_first = np.take_along_axis(table, lost.argsort(axis=-1)[None], axis=-1)
    start = rng.integers(counts, size=(2, len(lost), M, N))
    filled = np.where(lost, np.take_along_axis(seen_first[:2], start, axis=-1), table[:2])
    y = np.broadcast_to(table[2], filled[0].shape)
    for own in (0, 1) * 5:
        design = np.stack([np.ones_like(y), y, filled[1 - own]], axis=-1)
        donors = (design * ~lost[..., None]).swapaxes(-1, -2)
        inverse = np.linalg.inv(donors @ design)
        best = inverse @ (donors @ filled[own][..., None])
        squares = ((filled[own] - (design @ best)[..., 0]) ** 2 * ~lost).sum(-1, keepdims=True)
        sd = np.sqrt(squares / rng.chisquare(counts - 3, squares.shape))
        drawn = best + sd[..., None] * np.linalg.cholesky(inverse) @ rng.normal(size=best.shape)
        draws = (design @ drawn)[..., 0] + sd * rng.normal(size=y.shape)
        filled[own] = np.where(lost, draws, filled[own])
    return least_squares(y, list(filled))


def cells():
    paper = pd.read_csv(Path(__file__).with_name("paper.csv"), dtype=str)
    for row in paper.itertuples():
        for mechanism in MECHANISMS:
            if isinstance(figure := getattr(row, mechanism), str):
                for method in (row.method, STOPPED) if row.method == "TTI" else (row.method,):
                    name = f"{row.shape}, {method}, {row.quantity}"
                    yield Cell(row.table, name, mechanism, figure, paper_repetitions=1000)


CELLS = list(cells())

NOTES = {
    ", TTI, ": "the thesis's chains had not converged",
    "Table 2.4 . normal.*width": "the thesis's noise was probably larger than it states",
    "[OM]PC": "our polynomial combination has wider intervals, and coverage nearer 95%",
    "ITT|stopped early": "no reason confirmed; see the README",
    "SMC-FCS": "another sampler; R smcfcs does not give the printed widths either",
}
