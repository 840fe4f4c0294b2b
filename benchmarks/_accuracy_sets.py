"""Studies in which both potential outcomes are known, and have a partial correlation of zero."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr


@dataclass(frozen=True)
class KnownStudy:
    covariates: pd.DataFrame
    arm: np.ndarray
    outcomes: np.ndarray  # patients by arms
    means: np.ndarray  # their expectations given the covariates

    @property
    def y(self):
        return self.outcomes[np.arange(len(self.arm)), self.arm]

    @property
    def matrix(self):
        return pd.get_dummies(self.covariates, drop_first=True).to_numpy(dtype=float)


def ihdp(folder):
    for path in sorted((folder / "ihdp").glob("*.csv")):
        table = pd.read_csv(path)
        arm = table["treatment"].to_numpy(dtype=int)
        seen_first = table[["y_factual", "y_cfactual"]].to_numpy()
        outcomes = np.where(arm[:, None] == 0, seen_first, seen_first[:, ::-1])
        yield KnownStudy(table.filter(regex=r"^x\d"), arm, outcomes, table[["mu0", "mu1"]].values)


def acic(folder):
    for path in sorted((folder / "acic2016").glob("zymu_*.csv")):
        covariates, table = pd.read_csv(path.with_name("x.csv")), pd.read_csv(path)
        arm = table["z"].to_numpy(dtype=int)
        yield KnownStudy(covariates, arm, table[["y0", "y1"]].values, table[["mu0", "mu1"]].values)


# Each gives the control's mean, the effect and the residual SD.
def _no_heterogeneity(x):
    return x[:, :6] @ [1, 0.8, 0.6, 0.4, 0.3, 0.2], np.ones(len(x)), 1


def _friedman(x):
    u = ndtr(x)
    base = 10 * np.sin(np.pi * u[:, 0] * u[:, 1]) + 20 * (u[:, 2] - 0.5) ** 2 + 10 * u[:, 3]
    return base + 5 * u[:, 4], 4 * u[:, 0] + 2 * np.log1p(np.exp(x[:, 1])), 1


def _subgroups(x):
    base = 2 * (x[:, 0] > 0) + 1.5 * (x[:, 1] > 0.5) * (x[:, 2] < 0) - x[:, -1]
    return base, 3 * (x[:, 3] > 0.3) * x[:, -2] - (x[:, 0] < -1), 1


def _waves(x):
    base = 2 * np.sin(2 * x[:, 0]) + np.cos(1.5 * x[:, 1]) * x[:, 2] + np.tanh(2 * x[:, 3])
    return base, 3 * np.exp(-(x[:, 0] ** 2 + x[:, 4] ** 2) / 2), 1


def _unequal_variances(x):
    return x[:, 0] + np.abs(x[:, 1]), 1 + x[:, 2] * x[:, -1], np.exp(0.5 * x[:, [1]])


def _many_weak(x):
    base = np.sin(x[:, :12] + np.arange(12)).sum(axis=1) / 1.5
    return base, np.maximum(x[:, 4:12], 0).sum(axis=1) / 2.5, 1


SIMULATIONS = {
    "no heterogeneity": (200, _no_heterogeneity),
    "Friedman's surface": (600, _friedman),
    "subgroups": (600, _subgroups),
    "waves": (600, _waves),
    "unequal variances": (600, _unequal_variances),
    "many weak curves": (600, _many_weak),
}


def simulated(name, seed, patients=None):
    """Twelve correlated normal and three binary covariates; the first one sways the assignment."""
    size, surface = SIMULATIONS[name]
    size, rng = patients or size, np.random.default_rng([seed, list(SIMULATIONS).index(name)])
    x = np.sqrt(0.8) * rng.normal(size=(size, 15)) + np.sqrt(0.2) * rng.normal(size=(size, 1))
    x[:, 12:] = x[:, 12:] > 0
    base, effect, sd = surface(x)
    means = np.column_stack([base, base + effect])
    arm = (0.4 * x[:, 0] + rng.logistic(size=size) > 0).astype(int)
    outcomes = means + sd * rng.normal(size=means.shape)
    return KnownStudy(pd.DataFrame(x).add_prefix("x"), arm, outcomes, means)
