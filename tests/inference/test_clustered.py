import numpy as np
import pytest

from itecausal.inference.clustered import mean_variance, regression_variance


def clustered_trial(rng, clusters, icc):
    cluster = np.repeat(np.arange(clusters), 3 + rng.geometric(1 / 15, clusters))
    shared = rng.normal(size=clusters)[cluster]
    y = np.sqrt(icc) * shared + np.sqrt(1 - icc) * rng.normal(size=len(cluster))
    return cluster, cluster % 2, y


def test_regression_variance_is_the_textbook_formula():
    rng = np.random.default_rng(0)
    cluster, arm, y = clustered_trial(rng, 9, 0.2)
    design = np.column_stack([np.ones(len(y)), arm, rng.normal(size=len(y))])
    solver = np.linalg.pinv(design)
    annihilator = np.eye(len(y)) - design @ solver
    residuals = annihilator @ y
    columns = []
    for own in cluster == np.unique(cluster)[:, None]:
        values, vectors = np.linalg.eigh(annihilator[np.ix_(own, own)])
        columns.append(
            annihilator[:, own] @ (vectors / np.sqrt(values)) @ vectors.T @ solver[1, own]
        )
    columns = np.transpose(columns)
    pairs = (cluster[:, None] == cluster) & ~np.eye(len(y), dtype=bool)
    icc = np.outer(residuals, residuals)[pairs].mean() / np.mean(residuals**2)
    roots = np.linalg.eigvalsh(columns.T @ (np.eye(len(y)) + max(icc, 0) * pairs) @ columns)

    found = regression_variance(design, residuals, 7 * cluster)
    assert found.covariance[1, 1] == pytest.approx(((y @ columns) ** 2).sum())
    assert found.df[1] == pytest.approx(roots.sum() ** 2 / (roots**2).sum())


@pytest.mark.parametrize("icc", [0.02, 0.2])
def test_a_difference_between_twelve_unequal_clusters_is_covered(icc):
    rng, covered = np.random.default_rng(1), []
    for _ in range(500):
        cluster, arm, y = clustered_trial(rng, 12, icc)
        means, shares = np.bincount(arm, y) / np.bincount(arm), np.bincount(arm) / len(y)
        influence = (2 * arm - 1) * (y - means[arm]) / shares[arm]
        half = mean_variance(influence[:, None], cluster, arm).half_width(0.95)
        covered.append(abs(means[1] - means[0]) < half[0])
    assert 0.925 < np.mean(covered) < 0.98


def test_clusters_of_one_give_the_usual_variance():
    values = np.random.default_rng(2).normal(size=(40, 2))
    alone, usual = mean_variance(values, np.arange(40)), mean_variance(values, None)
    assert alone.covariance == pytest.approx(np.cov(values.T) / 40)
    assert alone.covariance == pytest.approx(usual.covariance)
    assert alone.df == pytest.approx(usual.df)
