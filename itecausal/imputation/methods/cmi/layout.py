"""Which latents, predictors and regressions CMI uses for a block."""

from collections.abc import Mapping, Set
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from itecausal.imputation.base.protocol import Visit
from itecausal.imputation.methods.cmi.equations import Equations, is_crowded
from itecausal.imputation.methods.cmi.latent import Evidence
from itecausal.imputation.methods.cmi.scales import Bounds, Nested, Scale, learn_scale
from itecausal.imputation.models.linear import regress
from itecausal.numerics.arrays import Bools, Floats, Ints

_GRID = (np.arange(200) + 0.5) / 200
# A predictor that correlates less than this with its normal scores enters in both forms.
_NORMAL_ENOUGH = 0.98


@dataclass(frozen=True, eq=False)
class Latents:
    """The scales of a block's columns, whose latents follow each other in that order."""

    scales: tuple[Scale, ...]

    @classmethod
    def learn(
        cls, visit: Visit, empirical: bool, two_part: Set[int] | None, rng: np.random.Generator
    ) -> "Latents":
        """Learn each column's scale; `two_part` holds the semi-continuous ones, if it is known."""
        block, scales = visit.block, list[Scale]()
        for position in block.targets:
            observed, kind = visit.observed[:, position], block.columns[position].kind
            seen = visit.values[observed, position]
            if kind == "unordered":
                others = visit.coding.model_columns(
                    other for other in block.targets if other != position
                )
                matrix = visit.matrix.compress(observed, axis=0)[:, [*visit.design, *others]]
                scales.append(Nested.learn(seen, matrix))
            else:
                split = None if two_part is None else position in two_part
                scales.append(learn_scale(seen, kind == "ordered", empirical, split, rng))
        return cls(tuple(scales))

    @property
    def owners(self) -> Ints:
        """For each latent, its column's position in the block."""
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
        values, start = np.empty((len(self.scales), latents.shape[1])), 0
        for j, scale in enumerate(self.scales):
            values[j] = scale.values(latents[start : start + len(scale.shares)])
            start += len(scale.shares)
        return values.T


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
    def learn(cls, visit: Visit, rows: Ints, empirical: bool) -> "Predictors":
        """Find the skewed predictors among `rows`."""
        coding, design = visit.coding, visit.design
        widths = [span.stop - span.start for span in coding.spans]
        sources = np.repeat(np.arange(-1, len(widths)), [1, *widths])
        skewed = []
        for column in design[1:] if empirical and len(rows) >= 10 * len(design) else ():
            quantiles = np.sort(visit.matrix[rows, column])[(_GRID * len(rows)).astype(np.intp)]
            knots, which, counts = np.unique(quantiles, return_inverse=True, return_counts=True)
            scores = ndtri(np.bincount(which, _GRID) / counts)
            if len(knots) > 2 and np.corrcoef(quantiles, scores[which])[0, 1] < _NORMAL_ENOUGH:
                skewed.append((int(column), knots, scores))
        return cls(design, tuple(skewed), sources[[*design, *(own[0] for own in skewed)]])

    def table(self, matrix: Floats) -> Floats:
        """Return the (predictors, rows) table of a model matrix."""
        scores = [np.interp(matrix[:, column], x, y) for column, x, y in self.skewed]
        return np.vstack([matrix.T[self.design], *scores])


def lay_out_equations(
    visit: Visit,
    latents: Latents,
    predictors: Predictors,
    table: Floats,
    evidence: Evidence,
    chosen: Mapping[int, Set[int]],
) -> Equations:
    """Regress each latent on the predictors and on the latents of earlier columns.

    `chosen` gives, for some table columns, the only columns that they may be regressed on.
    """
    targets, owners, width = visit.block.targets, latents.owners, len(predictors.sources)
    sources = np.concatenate([predictors.sources, np.take(targets, owners)])
    labels = [visit.block.columns[targets[owner]].label for owner in owners]
    # The latents of one column never predict each other.
    allowed = np.concatenate([np.full(width, -1), owners]) < owners[:, None]
    for j, owner in enumerate(owners):
        if targets[owner] in chosen:
            allowed[j] &= np.isin(sources, [-1, *chosen[targets[owner]]])
        # A slope that no known score informs would wander without limit.
        offered = np.flatnonzero(allowed[j, :width])
        known = table[[*offered, width + j]].compress(~evidence.unknown[j], axis=1)
        for position in np.delete(offered, _informative(known)):
            allowed[j, position] = False
            if position < len(predictors.design):
                name = visit.coding.names[predictors.design[position]]
                reason = f"is constant or collinear in the rows that inform {labels[j]!r}"
                visit.log("dropped", f"The predictor {name!r} {reason}.")
    crowded = np.flatnonzero(is_crowded(allowed, evidence) & (allowed.sum(axis=1) > 1))
    for label in dict.fromkeys(labels[j] for j in crowded):
        visit.log("ridge", f"{label!r} has too few values for its predictors, so a ridge was used.")
    return Equations.with_priors(allowed, latents.shares, evidence)


def _informative(table: Floats) -> Ints:
    """Return the rows of `table` that a regression of its last row on the others keeps."""
    rows = np.arange(len(table))
    return regress(table @ table.T, rows[:-1], rows[-1:], [""] * len(rows), lambda *_: None).kept
