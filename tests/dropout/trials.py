"""Simulated trials with two earlier visits, in which those who do badly drop out."""

import numpy as np
import pandas as pd

VISITS = ["first", "second"]
RHO = 0.5
COVARIANCE = 0.8 ** np.abs(np.subtract.outer(range(3), range(3)))
EFFECTS = np.array([0.4, 0.7, 1.0])


def trial(rng, n, kind="numeric"):
    """Return the table, and the final outcomes under both arms."""
    x, arm = rng.standard_normal(n), np.arange(n) % 2
    noise = rng.multivariate_normal(np.zeros(6), np.kron([[1, RHO], [RHO, 1]], COVARIANCE), n)
    latent = noise.reshape(n, 2, 3) + x[:, None, None] / 2 + np.outer([0, 1], EFFECTS)
    cuts = {"numeric": None, "binary": [0.5], "ordinal": [-0.5, 0.5, 1.5]}[kind]
    values = latent if cuts is None else np.digitize(latent, cuts).astype(float)
    own = values[np.arange(n), arm]
    for visit in (0, 1):
        leaves = rng.random(n) < np.where((own[:, visit] < 0.5) & (arm == 1), 0.6, 0.08)
        own[leaves, visit + 1 :] = np.nan
    table = pd.DataFrame(own, columns=[*VISITS, "y"]).assign(arm=arm, x=x)
    if kind == "ordinal":
        table = table.astype(dict.fromkeys([*VISITS, "y"], pd.CategoricalDtype(range(4), True)))
    return table, values[..., -1]
