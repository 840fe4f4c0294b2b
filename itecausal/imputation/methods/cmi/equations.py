"""CMI's sequence of regressions: their posterior, and a start near it.

Tables are laid out as in `cmi_latent`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import ndtri

from itecausal.imputation.methods.cmi.latent import Evidence, LatentModel
from itecausal.numerics.arrays import Bools, Floats, Ints

# Ridges in rows' worth of information: next to none for a score that is seen, and a prior SD of
# 2 on the slopes of one that is only bounded, which perfect prediction would send to infinity.
_FAINT, _WEAK = 1e-3, 0.25
_INTERCEPT_RIDGE = 0.1
_LEAST_DF = 3
_MOST_ROUNDS = 60


def is_crowded(allowed: Bools, evidence: Evidence) -> Bools:
    """Mark the latents that are known in too few rows for their predictors."""
    return evidence.n_known < allowed.sum(axis=1) + _LEAST_DF


@dataclass(frozen=True, eq=False)
class Equations:
    """The regression of each latent.

    Attributes
    ----------
    allowed : (latents, table rows)
        What each is regressed on.
    shares
        Its share of ones if it is a probit's, with a residual variance of 1, and NaN otherwise.
    penalties
        The ridge on its slopes: their prior is normal, with its variance over this.
    lost_df, prior_squares
        What its residual degrees of freedom lose, and what its sum of squares gains.
    """

    allowed: Bools
    shares: Floats
    penalties: Floats
    lost_df: Floats
    prior_squares: Floats

    @classmethod
    def with_priors(cls, allowed: Bools, shares: Floats, evidence: Evidence) -> "Equations":
        """Give each regression a flat prior, unless the data say too little for that."""
        sizes, crowded = allowed.sum(axis=1), is_crowded(allowed, evidence)
        bounded = 2 * evidence.n_bounded > evidence.n_known
        # The strong ridge expects the predictors to explain half of the variance.
        strong = sizes[crowded].max(initial=1)
        penalties = np.where(crowded, strong, np.where(bounded, _WEAK, _FAINT))
        lost_df = np.where(bounded | crowded, 0.0, sizes)
        prior_squares = np.where((bounded | crowded) & np.isnan(shares), 1.0, 1e-8)
        return cls(allowed, shares, penalties, lost_df, prior_squares)

    @cached_property
    def _families(self) -> list[tuple[Ints, Ints, Bools]]:
        """Latents that one Cholesky factor serves, its table rows, and those that each uses."""
        q = len(self.allowed)
        members: dict[object, list[int]] = {}
        for j, used in enumerate(self.allowed):
            leading = used[-q:][: used[-q:].sum()].all()
            members.setdefault(
                (used[:-q].tobytes(), self.penalties[j]) if leading else j, []
            ).append(j)
        rows = [np.flatnonzero(self.allowed[own].any(axis=0)) for own in members.values()]
        return [
            (np.array(own), at, self.allowed[own][:, at])
            for own, at in zip(members.values(), rows, strict=True)
        ]

    def draw(self, table: Floats, rng: np.random.Generator) -> LatentModel:
        """Draw the parameters given the complete table, and rescale its probit latents."""
        (q, width), gram = self.allowed.shape, table @ table.T
        coefficients, spreads = np.zeros((q, width)), np.empty(q)
        chi_squares = rng.chisquare(np.maximum(table.shape[1] - self.lost_df, 1.0))
        squares = gram.diagonal()[-q:] + self.prior_squares
        for own, rows, used in self._families:
            sums = gram.take(rows, 1)
            inverse = _inverse_factor(sums.take(rows, 0), self.penalties[own[0]])
            # The factor of the leading rows is the leading part of the factor.
            explained = (sums[-q:].take(own, 0) @ inverse.T) * used
            spread = np.sqrt((squares[own] - np.vecdot(explained, explained)) / chi_squares[own])
            explained += spread[:, None] * rng.standard_normal(used.shape) * used
            coefficients[own[:, None], rows], spreads[own] = explained @ inverse, spread
        # Drawing a probit's variance and then scaling it away converges much faster than
        # holding it at 1 (Liu and Wu 1999).
        units = np.where(np.isnan(self.shares), 1.0, spreads)
        table[-q:] /= units[:, None]
        coefficients[:, -q:] *= units
        return LatentModel(coefficients / units[:, None], spreads / units)

    def start(self, table: Floats, evidence: Evidence, rng: np.random.Generator) -> None:
        """Bring the latents near their posterior, by chained equations on the latent scale.

        Data augmentation fits to imputed cells too, so it leaves a poor start at the pace of the
        information that is not missing. These regressions use only the rows that know the latent.
        """
        q, width = self.allowed.shape
        itself = np.eye(q, width, width - q, dtype=bool)
        together = (self.allowed | itself).astype(np.float64)
        neighbours = (together[:, -q:].T @ together > 0) & ~itself
        # A first pass in order, from earlier columns alone, is exact for a monotone pattern.
        self._visit_each(table, evidence, np.ones(q, dtype=np.intp), rng)
        full = Equations.with_priors(neighbours, self.shares, evidence)
        for _ in range(2):
            full._visit_each(table, evidence, _rounds(self.shares, evidence), rng)
            self.draw(table, rng).sweep(table, evidence, rng)

    def _visit_each(
        self, table: Floats, evidence: Evidence, rounds: Ints, rng: np.random.Generator
    ) -> None:
        (q, width), gram = self.allowed.shape, table @ table.T
        for j, latent in enumerate(table[-q:]):
            rows, known = np.flatnonzero(self.allowed[j]), ~evidence.unknown[j]
            lacking = table.compress(evidence.unknown[j], axis=1)[rows]
            sums = gram[rows][:, rows] - lacking @ lacking.T
            inverse = _inverse_factor(sums, self.penalties[j])
            df, coefficients = max(evidence.n_known[j] - self.lost_df[j], 1.0), np.zeros(width)
            for _ in range(rounds[j]):
                seen = latent * known
                explained = inverse @ (table @ seen)[rows]
                squares = seen @ seen - explained @ explained + self.prior_squares[j]
                spread = np.sqrt(squares / rng.chisquare(df))
                coefficients[rows] = (explained + spread * rng.standard_normal(len(rows))) @ inverse
                evidence.redraw(j, latent, coefficients @ table, spread, rng)
                if not np.isnan(self.shares[j]):
                    latent /= spread
            gram[width - q + j] = gram[:, width - q + j] = table @ latent


def _inverse_factor(sums: Floats, penalty: float) -> Floats:
    """Add a ridge to a Gram matrix in place, and invert its lower Cholesky factor."""
    sums.flat[len(sums) + 1 :: len(sums) + 1] += penalty
    sums[0, 0] += min(penalty, _INTERCEPT_RIDGE)
    return dtrtri(np.linalg.cholesky(sums), lower=True)[0]


def _rounds(shares: Floats, evidence: Evidence) -> Ints:
    """Count the rounds that each latent needs: more, the less its bounds tell of it."""
    information = np.exp(-(ndtri(shares) ** 2)) / (2 * np.pi * shares * (1 - shares))
    rounds = np.nan_to_num(4.5 / information, nan=3).clip(max=_MOST_ROUNDS)
    return np.where(evidence.n_bounded, rounds, 1).astype(np.intp)
