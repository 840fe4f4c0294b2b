"""The missingness, methods and analysis that the studies of nonlinear terms share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import itecausal as ic
from itecausal.imputation import SMCFCS

M = 5
MECHANISMS = {
    "MCAR": "mcar",
    "MARleft": "left",
    "MARmid": "mid",
    "MARtail": "tail",
    "MARright": "right",
}


def lose(data, block, mechanism, proportion, cause, rng):
    """Remove the columns `block` together, with a chance that depends on the column `cause`."""
    return ic.ampute(
        data,
        [block],
        proportion=proportion,
        mechanism=MECHANISMS[mechanism],
        weights=None if mechanism == "MCAR" else {cause: 1},
        rng=rng,
    )


@dataclass(frozen=True)
class Model:
    """The regression of "y" on the `factors` and their product, which the column "term" holds."""

    factors: tuple[str, str]

    @property
    def mains(self):
        return list(dict.fromkeys(self.factors))

    def fit(self, data, method, rng):
        """Impute by a block method or by name, and fit as `least_squares` does."""
        options = {"method": method, "iterations": 1}
        keeps_term = method not in ("ITT", "SMC-FCS")
        block = [*self.mains, "term"] if keeps_term else self.mains
        if method == "SMC-FCS":
            options = {"method": SMCFCS("y", [self.factors])}
        elif method in ("TTI", "ITT"):
            options = in_turn("normal", block, ["y"])
        columns = imputed(data if keeps_term else data.drop(columns="term"), rng, **options)
        if not keeps_term:
            columns["term"] = columns[self.factors[0]] * columns[self.factors[1]]
        return least_squares(columns["y"], [columns[name] for name in (*self.mains, "term")])


def in_turn(method, block, complete):
    """Impute each column from the earlier ones, which for one pattern needs no iterating."""
    earlier = {column: [*complete, *block[:i]] for i, column in enumerate(block)}
    return {"method": method, "iterations": 1, "predictors": earlier}


def joined(tables):
    """Put tables of one size below each other, so that one call imputes each on its own."""
    data = pd.concat(tables, ignore_index=True)
    return data.assign(setting=np.arange(len(data)) // len(tables[0]))


def imputed(data, rng, **options):
    """Impute `joined` tables, and return each column as an array of shape (tables, M, rows)."""
    frames = list(ic.impute(data, m=M, by="setting", rng=rng, **options))
    count = data["setting"].iloc[-1] + 1
    return {
        name: np.stack([frame[name].to_numpy().reshape(count, -1) for frame in frames], axis=1)
        for name in data.columns.drop("setting")
    }


def least_squares(y, predictors):
    """Fit along the last axis. Return coefficients, their variances and the residual variance."""
    design = np.stack([np.ones_like(predictors[0]), *predictors], axis=-2)
    inverse = np.linalg.inv(design @ design.swapaxes(-1, -2))
    coefficients = inverse @ (design @ y[..., None])
    residuals = y - (coefficients.swapaxes(-1, -2) @ design)[..., 0, :]
    variance = (residuals**2).sum(axis=-1) / (y.shape[-1] - design.shape[-2])
    return coefficients[..., 0], variance[..., None] * inverse.diagonal(0, -2, -1), variance


def pooled(estimates, variances, df, truth):
    """Return Rubin's estimate, whether its 95% interval holds `truth`, and the width.

    This is `itecausal.pool_scalar` for many quantities at once, with the imputations on axis 1.
    """
    between = (1 + 1 / M) * estimates.var(axis=1, ddof=1)
    total = variances.mean(axis=1) + between
    share = between / total
    df = 1 / (share**2 / (M - 1) + (df + 3) / ((df + 1) * df * (1 - share)))
    estimate, half = estimates.mean(axis=1), stdtrit(df, 0.975) * np.sqrt(total)
    return estimate, np.abs(estimate - truth) <= half, 2 * half
