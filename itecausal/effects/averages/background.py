"""Synthetic patients who stand for the study's when an effect is explained."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from itecausal.effects.averages.group_averages import assigned_rows
from itecausal.effects.cache import once_per_fit
from itecausal.effects.fit import Fit
from itecausal.numerics.arrays import Floats
from itecausal.numerics.parallel import stream

# Apart from the keys of the fit's own random streams.
STREAM = 201
_MOST_ROWS, _IMPUTATIONS = 50_000, 5
# A number's distribution is kept as the means of equal slices, each of at least five patients.
_SLICES, _LEAST_PER_SLICE = (20, 10, 5, 4, 2, 1), 5


@dataclass(frozen=True, eq=False)
class CovariateDistribution:
    """A normal copula of the coded covariates, made of averages over patients alone.

    Attributes
    ----------
    margins
        For a number, the ascending means of equal slices; for a category, each level's share.
    correlation
        Of the covariates' normal scores.
    """

    numeric: tuple[bool, ...]
    margins: tuple[Floats, ...]
    correlation: Floats

    def patients(self, count: int, rng: np.random.Generator) -> Floats:
        """Return coded covariates whose margins are as exact as `count` rows allow."""
        width = len(self.margins)
        noise = rng.standard_normal((count, width))
        # Without chance correlations of its own, the noise takes on the study's.
        left, _, right = np.linalg.svd(noise - noise.mean(axis=0), full_matrices=False)
        values, vectors = np.linalg.eigh(self.correlation)
        scores = left @ right @ (vectors * np.sqrt(values.clip(1e-6))) @ vectors.T
        ranks = scores.argsort(axis=0).argsort(axis=0)
        coded = np.empty((count, width))
        for position, margin in enumerate(self.margins):
            if self.numeric[position]:
                coded[:, position] = margin[ranks[:, position] * len(margin) // count]
            else:
                shares = (ranks[:, position] + 0.5) / count
                coded[:, position] = np.searchsorted(np.cumsum(margin)[:-1], shares)
        return coded


@once_per_fit
def covariate_distribution(fit: Fit) -> CovariateDistribution:
    """Fit the copula to the assigned patients, with missing values as imputed."""
    study, rows = fit.study, assigned_rows(fit)
    slices = next(count for count in _SLICES if count <= max(1, len(rows) // _LEAST_PER_SLICE))
    if len(rows) > _MOST_ROWS:
        rows = stream(fit.seed, STREAM).choice(rows, _MOST_ROWS, replace=False)
    coded = study.covariates[rows]
    if study.incomplete[rows].any():
        count = min(fit.covariates.m, _IMPUTATIONS, _MOST_ROWS // len(rows))
        coded = np.vstack([fit.covariates.completed(study, k)[rows] for k in range(count)])
    numeric = tuple(column.kind == "numeric" for column in study.columns)
    margins = tuple(
        _slice_means(values, slices)
        if column.kind == "numeric"
        else np.bincount(values.astype(np.intp)) / len(values)
        for column, values in zip(study.columns, coded.T, strict=True)
    )
    scores = ndtri((pd.DataFrame(coded).rank().to_numpy() - 0.5) / len(coded))
    scores = scores - scores.mean(axis=0)
    scores = scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-9)
    return CovariateDistribution(numeric, margins, scores.T @ scores)


def _slice_means(values: Floats, slices: int) -> Floats:
    """Average equal slices of the sorted values, so that their mean is the values' own."""
    ordered = np.repeat(np.sort(values), slices).reshape(slices, -1)
    return ordered.mean(axis=1).clip(ordered[:, 0], ordered[:, -1])
