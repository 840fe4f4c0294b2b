"""CMI on the mixed columns of Robbins (2021), beside R mice with its default methods."""

import tempfile
from pathlib import Path

import numpy as np

import itecausal as ic
from benchmarks.common import Row, growth, r_seconds, seconds
from case_studies.robbins.design import complete_data, with_missing


def table(rows):
    rng = np.random.default_rng(0)
    data = with_missing(complete_data(rng, rows), "MAR", rng)
    data = data.astype(dict.fromkeys(["X4", "X5", "X6"], "category"))
    return data.assign(X5=data["X5"].cat.as_ordered())


def _ours(data, m, iterations):
    return list(ic.impute(data, m, iterations, "cmi"))


def _mice(data, m, iterations):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data.to_csv(path, index=False)
        setup = f"""data <- transform(read.csv('{path.as_posix()}'),
            X1 = factor(X1), X4 = factor(X4), X5 = ordered(X5), X6 = factor(X6))"""
        work = f"mice(data, m = {m}, maxit = {iterations}, printFlag = FALSE)"
        return r_seconds("mice", setup, work)


def run(options):
    rows, m, iterations, their_iterations = (200, 2, 2, 1) if options.quick else (2500, 10, 25, 5)
    data = table(rows)
    ours = seconds(lambda: _ours(data, m, iterations), 5)
    return [
        Row(
            f"CMI, {rows:,} x 6, m={m}, {iterations} iterations",
            "s",
            ours,
            f"R mice, {their_iterations} iterations",
            _mice(data, m, their_iterations),
        ),
        *growth("CMI", table, rows, lambda d, i: _ours(d, m, i), iterations, ours),
    ]
