"""SMC-FCS for a squared term, beside R smcfcs, and on more rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import itecausal as ic
from benchmarks.common import Row, growth, r_seconds, seconds
from itecausal.imputation import SMCFCS

M = 5


def table(rows):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    data = pd.DataFrame({"y": x + x**2 + rng.normal(size=rows), "x": x, "xsq": x**2})
    return ic.ampute(data, [("x", "xsq")], proportion=0.4, rng=rng)


def _ours(data, iterations):
    return ic.impute(data, M, iterations, SMCFCS(outcome="y", terms=["x^2"]))


def run(options):
    rows, iterations = (200, 2) if options.quick else (5_000, 10)
    data = table(rows)
    ours = seconds(lambda: _ours(data, iterations), repeats=5)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        data.to_csv(path, index=False)
        theirs = r_seconds(
            "smcfcs",
            f'data <- read.csv("{path.as_posix()}"); set.seed(0)',
            'smcfcs(data, smtype = "lm", smformula = "y ~ x + xsq", '
            f'method = c("", "norm", "x^2"), m = {M}, numit = {iterations})',
        )
    work = f"SMC-FCS, quadratic, n={rows:,}, 40% missing, m={M}, {iterations} iterations"
    return [
        Row(work, "s", ours, "R smcfcs", theirs),
        *growth("SMC-FCS", table, rows, _ours, iterations, ours),
    ]
