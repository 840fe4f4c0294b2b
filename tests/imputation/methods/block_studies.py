"""Small simulation studies for the block methods, with a pooling of their own."""

import numpy as np
import pandas as pd
from scipy import stats

import itecausal as ic


def quadratic(rng, n, linear=1.0, square=1.0, mean=0.0, sd=1.0):
    x = rng.normal(mean, size=n)
    y = linear * x + square * x**2 + sd * rng.normal(size=n)
    return pd.DataFrame({"x": x, "x_squared": x**2, "y": y})


def without_x(data, rng, mechanism="left", proportion=0.3):
    weights = None if mechanism == "mcar" else {"y": 1}
    return ic.ampute(
        data,
        [("x", "x_squared")],
        proportion=proportion,
        mechanism=mechanism,
        weights=weights,
        rng=rng,
    )


def least_squares(y, *predictors):
    design = np.column_stack([np.ones(len(y)), *predictors])
    inverse = np.linalg.inv(design.T @ design)
    beta = inverse @ design.T @ y
    variance = np.sum((y - design @ beta) ** 2) / (len(y) - len(beta))
    return beta[1:], variance * inverse.diagonal()[1:]


def logistic(y, *predictors):
    design = np.column_stack([np.ones(len(y)), *predictors])
    beta = np.zeros(design.shape[1])
    for _ in range(7):
        chance = 1 / (1 + np.exp(-design @ beta))
        inverse = np.linalg.inv(design.T * chance * (1 - chance) @ design)
        beta += inverse @ design.T @ (y - chance)
    return beta[1:], inverse.diagonal()[1:]


def quadratic_fit(columns):
    return least_squares(columns["y"], columns["x"], columns["x_squared"])


def average_fit(imputations, fit):
    fits = [fit({name: frame[name].to_numpy() for name in frame})[0] for frame in imputations]
    return np.mean(fits, axis=0)


def assert_valid(amputed, repetitions, fit, truth, bias, m=5, **options):
    """Impute each of the equal parts of `amputed` on its own, and judge bias and coverage.

    The bias may be `bias` beyond three Monte Carlo errors. Coverage must be within 3.3 of them
    of 95%.
    """
    parts = np.repeat(np.arange(repetitions), len(amputed) // repetitions)
    imputations = ic.impute(amputed.assign(part=parts), m=m, by="part", **options)
    fits = []
    for frame in imputations:
        table = frame.to_numpy(float).reshape(repetitions, -1, frame.shape[1])
        fits.append([fit(dict(zip(frame.columns, part.T, strict=True))) for part in table])
    estimates, variances = np.moveaxis(np.array(fits), 2, 0)
    error = estimates.mean(axis=0) - truth
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share, complete = between / total, len(amputed) // repetitions - len(truth) - 1
    df = 1 / (share**2 / (m - 1) + (complete + 3) / ((complete + 1) * complete * (1 - share)))
    covered = np.abs(error) < stats.t.ppf(0.975, df) * np.sqrt(total)
    noise = 3 * error.std(axis=0) / np.sqrt(repetitions)
    assert (np.abs(error.mean(axis=0)) < bias + noise).all(), error.mean(axis=0)
    margin = 3.3 * np.sqrt(0.95 * 0.05 / repetitions)
    assert (np.abs(covered.mean(axis=0) - 0.95) < margin).all(), covered.mean(axis=0)
