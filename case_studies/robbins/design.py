"""The simulated data of Robbins (2021), section A.1."""

import numpy as np
import pandas as pd
from scipy.special import expit

SHIFTS = np.array([1 / 3, 1 / 5, -1 / 3, -1 / 5])
LOGITS = np.array([1 / 3, 1 / 5, -1 / 3, -1 / 3])
LOGIT_SLOPES = np.array([1 / 2, -1 / 2, -1 / 3, 1 / 3])
CUTS = [-1.5, 0, 1.5]
MISSINGNESS_SLOPES = {"X1": 1 / 2, "X3": 1, "X4": -1, "X5": 3 / 4, "X6": -1 / 2}


def complete_data(rng, n=2500):
    category = rng.integers(4, size=n)
    psi = (rng.normal(size=(n, 1)) + rng.normal(size=(n, 4))) * np.sqrt(0.5)
    latent = SHIFTS[category, None] + psi
    chance = expit(LOGITS[category] + psi @ LOGIT_SLOPES)
    return pd.DataFrame(
        {
            "X1": pd.Categorical.from_codes(category, [1, 2, 3, 4]),
            "X2": latent[:, 0],
            "X3": latent[:, 1],
            "X4": (latent[:, 2] <= 0) * 1.0,
            "X5": pd.Categorical.from_codes(np.digitize(latent[:, 3], CUTS), [1, 2, 3, 4], True),
            "X6": (rng.random(n) < chance) * 1.0,
        }
    )


def with_missing(data, mechanism, rng):
    """Remove about a third of each column but X2, at random or depending on X2."""
    driver = data["X2"].to_numpy() * (mechanism == "MAR")
    return data.assign(
        **{
            name: data[name].mask(rng.random(len(data)) < expit(slope * driver - np.log(2)))
            for name, slope in MISSINGNESS_SLOPES.items()
        }
    )
