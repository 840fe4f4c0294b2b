"""The simulated data of Robbins (2021), section A.1."""

from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit, ndtri
from scipy.stats import qmc

SHIFTS = np.array([1 / 3, 1 / 5, -1 / 3, -1 / 5])
LOGITS = np.array([1 / 3, 1 / 5, -1 / 3, -1 / 3])
LOGIT_SLOPES = np.array([1 / 2, -1 / 2, -1 / 3, 1 / 3])
CUTS = [-1.5, 0, 1.5]
MISSINGNESS_SLOPES = {"X1": 1 / 2, "X3": 1, "X4": -1, "X5": 3 / 4, "X6": -1 / 2}
INDICATORS = ["X12", "X13", "X14"]


def complete_data(rng, n=2500):
    return _from_uniforms(rng.random((n, 6)))


def _from_uniforms(uniforms):
    category = (4 * uniforms[:, 0]).astype(int)
    psi = ndtri(uniforms[:, 1:5]) @ np.linalg.cholesky((1 + np.eye(4)) / 2).T
    latent = SHIFTS[category, None] + psi
    return pd.DataFrame(
        {
            "X1": pd.Categorical.from_codes(category, [1, 2, 3, 4]),
            "X2": latent[:, 0],
            "X3": latent[:, 1],
            "X4": (latent[:, 2] <= 0) * 1.0,
            "X5": np.digitize(latent[:, 3], CUTS) + 1.0,
            "X6": (uniforms[:, 5] < expit(LOGITS[category] + psi @ LOGIT_SLOPES)) * 1.0,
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


def as_numbers(data):
    """Replace X1 by its indicators X11 to X14."""
    return pd.get_dummies(data, columns=["X1"], prefix_sep="", dtype=float)


@cache
def truth():
    """The population's means, and its coefficients by outcome and predictor.

    They are those of an evenly spread (Sobol) sample, fitted by statsmodels.
    """
    data = _from_uniforms(qmc.Sobol(6, rng=0).random(2**18) + 2.0**-31)
    numbers = as_numbers(data)
    design = numbers.drop(columns="X11").assign(Intercept=1.0)
    multinomial = sm.MNLogit(data["X1"].cat.codes, design.drop(columns=INDICATORS)).fit(disp=0)
    coefficients = {name: multinomial.params[k] for k, name in enumerate(INDICATORS)}
    for name in ("X2", "X3", "X5"):
        coefficients[name] = sm.OLS(design[name], design.drop(columns=name)).fit().params
    for name in ("X4", "X6"):
        coefficients[name] = sm.Logit(design[name], design.drop(columns=name)).fit(disp=0).params
    return numbers.mean(), coefficients
