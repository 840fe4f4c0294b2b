"""Data augmentation for a sequence of normal regressions whose responses are partly known.

A table here has a row for each variable and a column for each patient: first the predictors,
starting with the intercept, and then the latent scores.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from itecausal.data.arrays import Bools, Floats, Ints, chunks
from itecausal.imputation.noise import Noise

# Past this variance inflation, latents drawn one at a time hold each other in place.
_ENTANGLED = 4.0
_NEW_ROW_SWEEPS = 12


def truncated_normal(low: Floats, high: Floats, uniforms: Floats) -> Floats:
    """Draw standard normals between bounds, however far out these lie."""
    # Probabilities are exact in the lower tail, so an upper interval is mirrored.
    sign = np.where(low > -high, -1.0, 1.0)
    low, high = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    below = ndtr(low)
    draws = ndtri(below + uniforms * (ndtr(high) - below))
    far = np.flatnonzero(high < -30)
    if len(far):
        top, share = log_ndtr(high[far]), uniforms[far]
        ratio = np.exp(log_ndtr(low[far]) - top)
        draws[far] = ndtri_exp(top + np.log(share + (1 - share) * ratio))
    return sign * np.minimum(np.maximum(draws, low), high)


class Evidence:
    """What the data say of each latent: nothing, an interval, or its value."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.unknown = np.isneginf(low) & np.isposinf(high)
        self.bounded = (low < high) & ~self.unknown
        self.unknown_at = [np.flatnonzero(row) for row in self.unknown]
        self.bounded_at = [np.flatnonzero(row) for row in self.bounded]
        self.intervals = [(low[j, at], high[j, at]) for j, at in enumerate(self.bounded_at)]

    def draw_bounded(
        self, j: int, latent: Floats, mean: Floats, spread: float, uniforms: Floats
    ) -> None:
        """Redraw latent `j` within its intervals."""
        at, (low, high) = self.bounded_at[j], self.intervals[j]
        if len(at):
            centre = mean.take(at)
            low, high = (low - centre) / spread, (high - centre) / spread
            latent[at] = centre + spread * truncated_normal(low, high, uniforms.take(at))

    def draw_unknown(
        self, j: int, latent: Floats, mean: Floats, spread: float, uniforms: Floats
    ) -> None:
        """Redraw latent `j` where nothing is known of it."""
        at = self.unknown_at[j]
        latent[at] = mean.take(at) + spread * ndtri(uniforms.take(at))

    @cached_property
    def by_count(self) -> list[tuple[Ints, Ints]]:
        """Patients with equally many unknown latents, and which those are, as (patients, k)."""
        counts, groups = self.unknown.sum(axis=0), []
        for k in np.unique(counts[counts > 0]):
            same = np.flatnonzero(counts == k)
            for part in chunks(len(same), k * k):
                latents = np.nonzero(self.unknown[:, same[part]].T)[1]
                groups.append((same[part], latents.reshape(-1, k)))
        return groups


@dataclass(frozen=True, eq=False)
class LatentModel:
    """One draw of the parameters: latent j is ``coefficients[j] @ table`` plus normal noise."""

    coefficients: Floats
    spreads: Floats

    @cached_property
    def _pull(self) -> Floats:
        """Times the table, the gradient of the log density in each latent."""
        q = len(self.spreads)
        errors = -self.coefficients
        errors[:, -q:] += np.eye(q)
        errors /= self.spreads[:, None]
        return -errors[:, -q:].T @ errors

    @cached_property
    def _precision(self) -> Floats:
        return -self._pull[:, -len(self.spreads) :]

    @cached_property
    def _entangled(self) -> bool:
        q = len(self.spreads)
        root = dtrtri(np.eye(q) - self.coefficients[:, -q:], lower=True)[0] * self.spreads
        return bool((np.vecdot(root, root) * self._precision.diagonal()).max() > _ENTANGLED)

    def forward(self, table: Floats, evidence: Evidence, uniforms: Floats) -> None:
        """Draw each latent given those before it, which is exact if none is known."""
        for j, latent in enumerate(table[-len(self.spreads) :]):
            mean = self.coefficients[j] @ table
            evidence.draw_bounded(j, latent, mean, self.spreads[j], uniforms[j])
            evidence.draw_unknown(j, latent, mean, self.spreads[j], uniforms[j])

    def sweep(self, table: Floats, evidence: Evidence, uniforms: Floats) -> None:
        """Redraw every latent that is not known exactly, given all the others."""
        for j, latent in enumerate(table[-len(self.spreads) :]):
            variance = 1 / self._precision[j, j]
            mean = latent + (variance * self._pull[j]) @ table
            evidence.draw_bounded(j, latent, mean, variance**0.5, uniforms[j])
            if not self._entangled:
                evidence.draw_unknown(j, latent, mean, variance**0.5, uniforms[j])
        if self._entangled:
            self._draw_jointly(table, evidence, uniforms)

    def sample(self, table: Floats, low: Floats, high: Floats, noise: Noise) -> Floats:
        """Draw the latents of new patients, given their predictors in `table` and the bounds."""
        q = len(self.spreads)
        table = np.vstack([table, np.where(low == high, low, 0.0)])
        evidence = Evidence(low, high)
        self.forward(table, evidence, noise.uniform(q).T)
        at = np.flatnonzero(~evidence.unknown.all(axis=0))
        if len(at):
            part = table.take(at, axis=1)
            self._draw_jointly(part, Evidence(low[:, at], high[:, at]), noise[at].uniform(q).T)
            table[:, at] = part
        at = np.flatnonzero(evidence.bounded.any(axis=0))
        if len(at):
            part, evidence = table.take(at, axis=1), Evidence(low[:, at], high[:, at])
            for _ in range(_NEW_ROW_SWEEPS):
                self.sweep(part, evidence, noise[at].uniform(q).T)
            table[:, at] = part
        return table[-q:]

    def _draw_jointly(self, table: Floats, evidence: Evidence, uniforms: Floats) -> None:
        latents, pull = table[-len(self.spreads) :], self._pull @ table
        for patients, unknown in evidence.by_count:
            cells = unknown, patients[:, None]
            precision = self._precision[unknown[:, :, None], unknown[:, None, :]]
            push = np.linalg.cholesky(precision) @ ndtri(uniforms[cells])[..., None]
            latents[cells] += np.linalg.solve(precision, pull[cells][..., None] + push)[..., 0]


@dataclass(frozen=True, eq=False)
class Equations:
    """The regression of each latent.

    Attributes
    ----------
    allowed : (latents, table rows)
        What each is regressed on.
    penalties
        The ridge on its slopes: their prior is normal, with its variance over this.
    lost_df, prior_squares
        What its residual degrees of freedom lose, and what its sum of squares gains.
    probit
        Whether its residual variance is 1.
    """

    allowed: Bools
    penalties: Floats
    lost_df: Floats
    prior_squares: Floats
    probit: Bools

    @cached_property
    def _families(self) -> list[tuple[Ints, Ints]]:
        """Latents that one Cholesky factor serves, and the table rows that it covers."""
        sizes = self.allowed.sum(axis=1)
        leading = (self.allowed == (np.arange(self.allowed.shape[1]) < sizes[:, None])).all(axis=1)
        groups = [leading & (self.penalties == p) for p in np.unique(self.penalties[leading])]
        members = [*map(np.flatnonzero, groups), *np.flatnonzero(~leading)[:, None]]
        return [(own, np.flatnonzero(self.allowed[own].any(axis=0))) for own in members]

    def draw(self, table: Floats, rng: np.random.Generator) -> LatentModel:
        """Draw the parameters given the complete table, and rescale its probit latents."""
        (q, width), gram = self.allowed.shape, table @ table.T
        coefficients, spreads = np.zeros((q, width)), np.empty(q)
        for own, rows in self._families:
            sums, responses = gram.take(rows, 0), own + width - q
            ridge = np.where(rows == 0, min(self.penalties[own[0]], 0.1), self.penalties[own[0]])
            lower = np.linalg.cholesky(sums.take(rows, 1) + np.diag(ridge))
            inverse = dtrtri(lower, lower=True)[0]
            # The factor of the leading rows is the leading part of the factor.
            used = self.allowed[own][:, rows]
            explained = (sums.take(responses, 1).T @ inverse.T) * used
            squares = np.maximum(gram[responses, responses] - np.vecdot(explained, explained), 0)
            df = np.maximum(table.shape[1] - self.lost_df[own], 1.0)
            spreads[own] = np.sqrt((squares + self.prior_squares[own]) / rng.chisquare(df))
            explained += spreads[own, None] * rng.standard_normal(used.shape) * used
            coefficients[own[:, None], rows] = explained @ inverse
        # Drawing a probit's variance and then scaling it away converges much faster than
        # holding it at 1 (Liu and Wu 1999).
        units = np.where(self.probit, spreads, 1.0)
        table[-q:] /= units[:, None]
        coefficients[:, -q:] *= units
        return LatentModel(coefficients / units[:, None], spreads / units)
