"""A normal linear regression in each arm, under Jeffreys' prior.

Per arm, sigma^2 ~ RSS / chi2(n - rank) and the coefficients are normal given sigma. Directions
that the arm's data cannot identify (constant or collinear columns) keep a wide prior around
zero. That changes nothing for patients like the arm's own, and widens the others' intervals.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.data.stored import stored
from itecausal.errors import DataError, OutcomeError
from itecausal.numerics.arrays import Floats, Ints, chunks, take_rows
from itecausal.numerics.parallel import seed_from, stream
from itecausal.outcomes.normal.least_squares import fit_clustered
from itecausal.outcomes.protocol import (
    Margin,
    NormalMargin,
    NormalMoments,
    NormalOutcome,
    TrainingData,
    linear_predictor,
)
from itecausal.outcomes.unseen import unseen_notes

# Below three, an effect's posterior has no variance.
_LEAST_DF = 3
_RANK_TOLERANCE = 1e-11
# Draws are nearly free here, so `sample` gets many more than the other models give it.
_DRAW_FACTOR = 64
_DRAW_CELLS_PER_DRAW = 2_000


@stored("linear.arm")
@dataclass(frozen=True, eq=False)
class _ArmRegression:
    """One arm's fit, centred at its means. The slopes' covariance is sigma^2 * root @ root.T."""

    size: int
    centre: Floats
    level: float
    slopes: Floats
    root: Floats
    scale: float
    df: int


@stored("linear")
@dataclass(frozen=True, eq=False)
class LinearFit:
    """The posterior of the linear model."""

    arms: tuple[_ArmRegression, ...]
    n_draws: int
    seed: int
    notes: tuple[str, ...]

    @property
    def description(self) -> str:
        """What was fitted."""
        return "a normal linear regression in each arm"

    @property
    def df(self) -> Floats:
        """Each arm's residual degrees of freedom."""
        return np.array([arm.df for arm in self.arms], dtype=float)

    def expected(self, design: Floats, rows: Ints) -> Floats:
        """Return each row's posterior mean."""
        levels = np.array([arm.level - arm.centre @ arm.slopes for arm in self.arms])
        return levels + design @ np.column_stack([arm.slopes for arm in self.arms])

    def moments(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior for each row."""
        count = len(self.arms)
        mean, cov = np.empty((count, len(design))), np.zeros((count, count, len(design)))
        for position, arm in enumerate(self.arms):
            centred = design - arm.centre
            whitened = centred @ arm.root
            mean[position] = arm.level + centred @ arm.slopes
            cov[position, position] = arm.scale**2 * (
                1 / arm.size + np.einsum("nq,nq->n", whitened, whitened)
            )
        return NormalMoments(mean.T, cov.T, np.array([[arm.scale for arm in self.arms]]))

    def average(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior of the arms' means averaged over the rows."""
        return self.moments(design.mean(axis=0, keepdims=True), rows[:1])

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the numbered draws."""
        return [
            NormalMargin(level[draws] + linear_predictor(design, slopes[draws]), sigma[draws])
            for level, slopes, sigma in self._draws
        ]

    def without_patients(self) -> Self:
        """Return the fit itself, which holds only sums over its patients."""
        return self

    @cached_property
    def _draws(self) -> list[tuple[Floats, Floats, Floats]]:
        """Each arm's intercepts, slopes and residual SDs, in antithetic pairs."""
        drawn = []
        pairs = -(-self.n_draws // 2)
        for position, arm in enumerate(self.arms):
            rng = stream(self.seed, position)
            sigma = np.repeat(arm.scale * np.sqrt(arm.df / rng.chisquare(arm.df, pairs)), 2)
            noise = np.repeat(rng.standard_normal((pairs, 1 + len(arm.slopes))), 2, axis=0)
            noise *= (np.tile([1, -1], pairs) * sigma)[:, None]
            slopes = arm.slopes + noise[:, 1:] @ arm.root.T
            level = arm.level + noise[:, 0] / np.sqrt(arm.size) - slopes @ arm.centre
            drawn.append((level, slopes, sigma))
        return drawn


class Linear:
    """The thesis's outcome model."""

    kind: OutcomeKind | None = "numeric"
    max_fits: int | None = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> NormalOutcome:
        """Fit each arm by least squares."""
        arms, unseen = zip(*(_fit_arm(data, a) for a in range(len(data.arms))), strict=True)
        affordable = _DRAW_CELLS_PER_DRAW // (len(arms) * (1 + len(data.names)))
        n_draws = draws * int(np.clip(affordable, 1, _DRAW_FACTOR))
        if data.cluster is not None:
            # The fits above have refused what no linear model can take.
            return fit_clustered(data, draws, seed_from(rng))
        return LinearFit(arms, n_draws, seed_from(rng), tuple(unseen_notes(data, unseen)))


def _fit_arm(data: TrainingData, position: int) -> tuple[_ArmRegression, Floats]:
    """Return the arm's fit, and as rows the directions that it never saw."""
    inside = data.arm == position
    rows = np.flatnonzero(inside)
    width = len(data.names)
    centre, level = inside @ data.design / len(rows), float(data.y[rows].mean())
    gram, cross = np.zeros((width, width)), np.zeros(width)
    for part in chunks(len(rows), width):
        centred = take_rows(data.design, rows[part]).T - centre[:, None]
        gram += centred @ centred.T
        cross += centred @ (data.y[rows[part]] - level)
    values, vectors = np.linalg.eigh(gram)
    floor = _RANK_TOLERANCE * max(len(rows), values.max(initial=0))
    known = values > floor
    df = len(rows) - 1 - int(known.sum())
    if df < _LEAST_DF:
        raise DataError(
            f"Arm {data.arms[position]!r} has {len(rows)} patients with an outcome, too few for "
            f"{width} covariate columns: the linear model needs {width + 1 + _LEAST_DF}. Use "
            "fewer covariates, or the default outcome model, 'shrinkage'."
        )
    slopes = vectors[:, known] @ (cross @ vectors[:, known] / values[known])
    residuals = data.y[rows] - level - ((data.design @ slopes)[rows] - centre @ slopes)
    scale, spread = float(np.sqrt(residuals @ residuals / df)), float(data.y.std())
    if scale <= 1e-10 * spread:
        raise OutcomeError(
            f"In arm {data.arms[position]!r} the outcome {data.outcome.label!r} is constant, or "
            "the covariates give it exactly, so it has no residual to correlate. Remove covariates "
            "that were derived from the outcome, or choose another outcome model."
        )
    # An unidentified slope may well move the outcome by one SD per standardised unit.
    sd_ratio = np.where(known, 1 / np.sqrt(np.maximum(values, floor)), spread / scale)
    arm = _ArmRegression(len(rows), centre, level, slopes, vectors * sd_ratio, scale, df)
    return arm, vectors.T[~known]
