"""Incomplete tables, and what must hold of any imputation of them."""

import numpy as np
import pandas as pd
from pandas.testing import assert_series_equal


def correlated(rng, n, names="xyz", correlation=0.5):
    covariance = np.where(np.eye(len(names)), 1, correlation)
    values = rng.multivariate_normal(np.zeros(len(names)), covariance, n)
    return pd.DataFrame(values, columns=list(names))


def with_holes(data, rng, columns=None, share=0.25):
    data = data.copy()
    for label in data.columns if columns is None else columns:
        data[label] = data[label].mask(rng.random(len(data)) < share).array
    return data


def mixed(rng, n=120):
    """A complete table with a column of every kind."""
    x, y, a, b, c = correlated(rng, n, "xyabc").to_numpy().T
    grades = ["low", "mid", "high"]
    columns = {
        "x": x,
        "y": y,
        "flag": pd.array(a > 0, dtype="boolean"),
        "grade": pd.cut(b, [-9, -0.5, 0.5, 9], labels=grades),
        "site": np.array(["north", "east", "south"])[np.digitize(c, [-0.5, 0.5])],
    }
    return pd.DataFrame(columns)


def assert_completes(imputations, data):
    """No cell is left missing, and nothing else has changed."""
    for table in imputations:
        assert table.columns.equals(data.columns)
        assert not table.isna().any(axis=None)
        for position in range(data.shape[1]):
            before, after = data.iloc[:, position], table.iloc[:, position]
            known = before.notna().to_numpy()
            assert after.index.equals(before.index)
            assert_series_equal(after[known], before[known], check_exact=True)


def drawn(imputations, data, label):
    """The (imputations, missing cells) of one column."""
    holes = data[label].isna().to_numpy()
    return np.array([table[label].to_numpy()[holes] for table in imputations])
