"""Which latents, predictors and regressions CMI uses for a block."""

from collections.abc import Mapping, Set
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from itecausal.data.arrays import Bools, Floats, Ints
from itecausal.imputation.methods.cmi_latent import Equations, Evidence
from itecausal.imputation.methods.cmi_scales import Bounds, Scale
from itecausal.imputation.protocol import Visit
from itecausal.imputation.regression import regress

# Ridges in rows' worth of information: next to none for a score that is seen, and a prior SD of
# 2 on the slopes of one that is only bounded, which perfect prediction would send to infinity.
_FAINT, _WEAK = 1e-3, 0.25
_LEAST_DF = 3
_GRID = (np.arange(200) + 0.5) / 200
# A predictor that correlates less than this with its normal scores enters in both forms.
_NORMAL_ENOUGH = 0.98


@dataclass(frozen=True, eq=False)
class Latents:
    """The scales of a block's columns, whose latents follow each other in that order."""

    scales: tuple[Scale, ...]

    @property
    def owners(self) -> Ints:
        """For each latent, its column's place in the block."""
        return np.repeat(np.arange(len(self.scales)), [len(s.shares) for s in self.scales])

    @property
    def shares(self) -> Floats:
        """For each latent, its share of ones if it is a probit's, and NaN otherwise."""
        return np.array([share for scale in self.scales for share in scale.shares])

    def bounds(self, values: Floats, known: Bools) -> Bounds:
        """Bound the latents by the known cells of (rows, block columns) values."""
        lows, highs = zip(*(s.bounds(values[:, j]) for j, s in enumerate(self.scales)), strict=True)
        known = known.T[self.owners]
        return np.where(known, np.vstack(lows), -np.inf), np.where(known, np.vstack(highs), np.inf)

    def values(self, latents: Floats) -> Floats:
        """Return the (rows, block columns) values that the latents stand for."""
        parts = np.split(latents, np.cumsum([len(scale.shares) for scale in self.scales])[:-1])
        return np.array([s.values(part) for s, part in zip(self.scales, parts, strict=True)]).T


@dataclass(frozen=True, eq=False)
class Predictors:
    """The model columns to condition on, then the normal scores of the skewed ones.

    Attributes
    ----------
    skewed
        For each of those, its model column and the values and scores to interpolate between.
    sources
        For each predictor, the table column that it comes from; -1 for the intercept.
    """

    design: Ints
    skewed: tuple[tuple[int, Floats, Floats], ...]
    sources: Ints

    @classmethod
    def learn(cls, visit: Visit, rows: Ints, latents: Floats, empirical: bool) -> "Predictors":
        """Keep the predictors that are neither constant nor collinear in `rows`."""
        coding, matrix = visit.coding, visit.matrix.take(rows, axis=0)
        both = np.hstack([matrix, latents.T])
        responses = np.arange(matrix.shape[1], both.shape[1])

        def log(kind: str, message: str) -> None:
            if kind == "dropped":
                visit.log(kind, message)

        design = regress(both.T @ both, visit.design, responses, coding.names, log).kept
        widths = [span.stop - span.start for span in coding.spans]
        sources = np.repeat(np.arange(-1, len(widths)), [1, *widths])
        skewed = []
        for column in design[1:] if empirical and len(rows) >= 10 * len(design) else ():
            quantiles = np.sort(matrix[:, column])[(_GRID * len(rows)).astype(np.intp)]
            knots, which, counts = np.unique(quantiles, return_inverse=True, return_counts=True)
            scores = ndtri(np.bincount(which, _GRID) / counts)
            if len(knots) > 2 and np.corrcoef(quantiles, scores[which])[0, 1] < _NORMAL_ENOUGH:
                skewed.append((int(column), knots, scores))
        return cls(design, tuple(skewed), sources[[*design, *(own[0] for own in skewed)]])

    def table(self, matrix: Floats) -> Floats:
        """Return the (predictors, rows) table of a model matrix."""
        scores = [np.interp(matrix[:, column], *curve) for column, *curve in self.skewed]
        return np.vstack([matrix.T[self.design], *scores])


def lay_out_equations(
    visit: Visit,
    latents: Latents,
    predictors: Predictors,
    evidence: Evidence,
    chosen: Mapping[int, Set[int]],
) -> Equations:
    """Regress each latent on the predictors and on the latents of earlier columns.

    `chosen` gives, for some table columns, the only columns that they may be regressed on.
    """
    targets, owners = visit.block.targets, latents.owners
    sources = np.concatenate([predictors.sources, np.take(targets, owners)])
    # The latents of one column never predict each other.
    allowed = np.concatenate([np.full(len(predictors.sources), -1), owners]) < owners[:, None]
    for j, owner in enumerate(owners):
        if targets[owner] in chosen:
            allowed[j] &= np.isin(sources, [-1, *chosen[targets[owner]]])

    sizes, known = allowed.sum(axis=1), (~evidence.unknown).sum(axis=1)
    probit, bounded = ~np.isnan(latents.shares), 2 * evidence.bounded.sum(axis=1) > known
    crowded = known < sizes + _LEAST_DF
    for owner in np.unique(owners[crowded & (sizes > 1)]):
        label = visit.block.columns[targets[owner]].label
        visit.log("ridge", f"{label!r} has too few values for its predictors, so a ridge was used.")
    # The strong ridge expects the predictors to explain half of the variance.
    penalties = np.where(crowded, sizes[crowded].max(initial=1), np.where(bounded, _WEAK, _FAINT))
    lost_df = np.where(bounded | crowded, 0.0, sizes)
    prior_squares = np.where((bounded | crowded) & ~probit, 1.0, 1e-8)
    return Equations(allowed, penalties, lost_df, prior_squares, probit)
