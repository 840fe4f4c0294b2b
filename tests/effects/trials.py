"""Simulated trials whose potential outcomes are all known, and a naive SPC to compare with."""

import numpy as np
import pandas as pd

import itecausal as ic

NUMBERS = ["mean", "sd", "lower", "upper", "p_benefit"]

THESIS_RHO = (0.8 - 0.5 * 0.5) / (1 - 0.5**2)
THREE_ARMS = np.array([[1, 0.7, 0.3], [0.7, 1, 0.5], [0.3, 0.5, 1]])


def thesis_trial(rng, n=5000):
    """Chapter 4 of Cai (2022). Returns the table and the outcomes under both arms."""
    covariance = [[1, 0.8, 0.5], [0.8, 1, 0.5], [0.5, 0.5, 1]]
    values = rng.multivariate_normal([0, 1, 2], covariance, n)
    arm = np.arange(n) % 2
    table = pd.DataFrame({"y": values[np.arange(n), arm], "arm": arm, "x": values[:, 2]})
    return table, values[:, :2]


def linear_trial(rng, n, rho=0.6, sds=(1.0, 1.5), shifts=None):
    """Arm a has the mean a + (1 + a) * x + z / 2, with `shifts` (3, arms) added to these three."""
    arms = np.arange(len(sds))
    correlation = np.where(np.eye(len(sds)), 1, rho)
    x, z = rng.standard_normal((2, n))
    noise = rng.multivariate_normal(0 * arms, correlation * np.outer(sds, sds), n)
    outcomes = arms + np.outer(x, 1 + arms) + z[:, None] / 2 + noise
    if shifts is not None:
        outcomes += np.column_stack([np.ones(n), x, z]) @ shifts
    arm = np.arange(n) % len(sds)
    return pd.DataFrame({"y": outcomes[np.arange(n), arm], "arm": arm, "x": x, "z": z}), outcomes


def fitted(table, rho=0.6, *, control=None, terms=None, **settings):
    """Fit the per-arm linear model, which `brute_force` repeats, unless another is named."""
    settings = {"outcome_model": "linear", **settings}
    covariates = [label for label in table if label not in ("y", "arm")]
    return ic.SPC(rho, **settings).fit(table, "y", "arm", covariates, control=control, terms=terms)


def effects_of(outcomes):
    """The true effects, in the order of a summary's rows."""
    return (outcomes[:, 1:] - outcomes[:, :1]).ravel()


def covered(summary, truth):
    return ((summary["lower"] <= truth) & (truth <= summary["upper"])).to_numpy()


def brute_force(table, patients, correlations, rng):
    """Simulate (patients, arms, draws) outcomes, one draw for each matrix of `correlations`.

    A patient is conditioned on the columns y and arm if y is there.
    """
    draws, arms, _ = correlations.shape
    covariates = [label for label in table if label not in ("y", "arm")]

    def design(rows):
        return np.column_stack([np.ones(len(rows)), rows[covariates]])

    means, sds = np.empty((len(patients), arms, draws)), np.empty((arms, draws))
    for arm in range(arms):
        rows = table[table["arm"] == arm]
        x = design(rows)
        beta, rss, rank, _ = np.linalg.lstsq(x, rows["y"], rcond=None)
        sds[arm] = np.sqrt(rss / rng.chisquare(len(rows) - rank, draws))
        spread = rng.multivariate_normal(0 * beta, np.linalg.inv(x.T @ x), draws)
        means[:, arm] = design(patients) @ (beta + sds[arm, :, None] * spread).T

    roots = np.linalg.cholesky(correlations + 1e-12 * np.eye(arms))
    free = np.einsum("dab,db->ad", roots, rng.standard_normal((draws, arms)))
    outcomes = np.empty_like(means)
    for row, (_, patient) in enumerate(patients.iterrows()):
        scores = free
        if not np.isnan(patient.get("y", np.nan)):
            seen = int(patient["arm"])
            score = (patient["y"] - means[row, seen]) / sds[seen]
            scores = free + correlations[:, :, seen].T * (score - free[seen])
        outcomes[row] = means[row] + sds * scores
    return outcomes


def correlation_draws(rho, arms, draws, rng):
    values = rho.rvs((draws, 1, 1), random_state=rng) if hasattr(rho, "rvs") else rho
    return np.broadcast_to(np.where(np.eye(arms), 1, values), (draws, arms, arms))
