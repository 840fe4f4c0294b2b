"""Trials with clusters of unequal size, in which every patient's effect is known."""

import numpy as np
import pandas as pd

RHO, HORIZON = 0.5, 2.0
COVARIATES = ["severity", "age", "urban"]


def simulate(kind, clusters, icc, rng, *, within=False, mean_size=20):
    """Return a trial in which the treatment does nothing on average, and each patient's effect.

    Whole clusters are randomised, or with `within` the patients of each. `icc` is the clusters'
    share of the residual variance, on the latent scale unless the outcome is numeric.
    """
    sizes = 4 + rng.poisson(rng.gamma(2, (mean_size - 4) / 2, clusters))
    cluster = np.repeat(np.arange(clusters), sizes)
    patients = len(cluster)
    data = pd.DataFrame(
        {
            "cluster": cluster,
            "severity": 0.4 * rng.normal(size=clusters)[cluster] + rng.normal(size=patients),
            "age": rng.normal(size=patients),
            "urban": (rng.permutation(clusters) % 2)[cluster],
        }
    )
    arm = rng.permutation(patients) % 2 if within else (rng.permutation(clusters) % 2)[cluster]

    def pairs(count):
        return rng.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], count)

    residuals = np.sqrt(icc) * pairs(clusters)[cluster] + np.sqrt(1 - icc) * pairs(patients)
    latent = (0.6 * data["severity"] + 0.2 * data["urban"]).to_numpy()[:, None] + residuals
    outcomes = {
        "numeric": latent,
        "binary": (latent > 0.5).astype(int),
        "censored": np.minimum(np.exp(latent), HORIZON),
    }[kind]
    observed = outcomes[np.arange(patients), arm]
    if kind == "censored":
        lost = np.minimum(rng.exponential(6, patients), HORIZON)
        data, observed = data.assign(event=observed < lost), np.minimum(observed, lost)
    return data.assign(arm=arm, y=observed), outcomes[:, 1] - outcomes[:, 0]
