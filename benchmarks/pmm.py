"""Predictive mean matching on a wide table, beside R mice, statsmodels and scikit-learn."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from statsmodels.imputation.mice import MICEData

import itecausal as ic
from benchmarks.common import Row, growth, r_seconds, seconds


def table(rows, columns=20):
    """Normal columns that correlate 0.3; each of the first half lacks 20% of its cells."""
    rng = np.random.default_rng(0)
    values = np.sqrt(0.7) * rng.normal(size=(rows, columns))
    values += np.sqrt(0.3) * rng.normal(size=(rows, 1))
    values[:, : columns // 2][rng.random((rows, columns // 2)) < 0.2] = np.nan
    return pd.DataFrame(values, columns=[f"x{j}" for j in range(columns)])


def _ours(data, m, iterations):
    """Build every completed table too, although mice is not asked to."""
    for _ in ic.impute(data, m, iterations, "pmm"):
        pass


def _mice(data, m, iterations):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data.to_csv(path, index=False)
        work = f"mice(data, m = {m}, maxit = {iterations}, method = 'pmm', printFlag = FALSE)"
        return r_seconds("mice", f"data <- read.csv('{path.as_posix()}')", work)


def _statsmodels(data, m, iterations):
    for _ in range(m):
        MICEData(data, k_pmm=5).update_all(iterations)


def _scikit_learn(data, m, iterations):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for k in range(m):
            imputer = IterativeImputer(
                max_iter=iterations, sample_posterior=True, skip_complete=True, random_state=k
            )
            imputer.fit_transform(data)


def run(options):
    rows, m, iterations = (200, 2, 1) if options.quick else (10_000, 5, 10)
    data = table(rows)
    work = f"PMM, {rows:,} x 20, m={m}, {iterations} iterations"
    ours = seconds(lambda: _ours(data, m, iterations), 7)
    peers = {
        "R mice": _mice(data, m, iterations),
        "statsmodels MICEData": seconds(lambda: _statsmodels(data, m, iterations), 1),
        "scikit-learn IterativeImputer": seconds(lambda: _scikit_learn(data, m, iterations), 1),
    }
    results = [Row(work, "s", ours, peer, theirs) for peer, theirs in peers.items()]
    return results + growth("PMM", table, rows, lambda d, i: _ours(d, m, i), iterations, ours)
