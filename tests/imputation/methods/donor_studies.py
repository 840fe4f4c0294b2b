"""A table with every kind of column, and a judge of repeated imputations."""

import numpy as np
import pandas as pd
from scipy.special import expit

import itecausal as ic
from itecausal.numerics.rubin import rubins_rules

KINDS = ["skewed", "dose", "flag", "grade", "site"]


def mixed(rng, n):
    """The complete column w, and one column of each of the five kinds that depend on it."""
    w, shared = rng.normal(size=(2, n))
    skewed, dosed, flag, grade, first, second = (
        0.6 * w + 0.4 * shared + 0.7 * rng.normal(size=(6, n))
    )
    amount = np.exp(0.2 * w + 0.3 * rng.normal(size=n))
    site = np.where(first > 0.6, 2, second < 0.2)
    return pd.DataFrame(
        {
            "w": w,
            "skewed": np.exp(skewed / 2),
            "dose": np.where(dosed > -0.2, amount, 0.0),
            "flag": flag > 0.4,
            "grade": pd.Categorical.from_codes(np.digitize(grade, [-1, 0, 0.7]), [*"abcd"], True),
            "site": pd.Categorical.from_codes(site, ["north", "east", "south"]),
        }
    ).astype({"flag": "boolean"})


def with_holes(data, rng, columns=KINDS):
    """Remove a third of each column, more often where w is high."""
    chance = expit(0.8 * data["w"].to_numpy() - 0.8)
    return data.assign(**{c: data[c].mask(rng.random(len(data)) < chance) for c in columns})


def errors_and_coverage(data, repetitions, measures, truth, m, **options):
    """Impute equal parts of `data` apart, and pool the means of the columns of `measures(table)`.

    Returns (repetitions, measures) arrays: errors in standard errors, and whether `truth` is
    within the 95% interval.
    """
    n = len(data) // repetitions
    parts = data.assign(part=np.repeat(np.arange(repetitions), n))
    values = np.array([measures(table) for table in ic.impute(parts, m, by="part", **options)])
    values = values.reshape(m, repetitions, n, -1)
    means, variances = values.mean(axis=2), values.var(axis=2, ddof=1) / n
    pooled = rubins_rules(means.reshape(m, -1), variances.reshape(m, -1), n - 1, 0.95)
    estimate, se, _, lower, upper, *_ = pooled.T.reshape(7, repetitions, -1)
    return (estimate - truth) / se.mean(axis=0), (lower < truth) & (truth < upper)
