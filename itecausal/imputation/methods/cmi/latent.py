"""Draws of CMI's latent scores, given the parameters and what the data say of them.

A table here has a row for each variable and a column for each patient: first the predictors,
starting with the intercept, and then the latent scores.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from itecausal.imputation.base.row_random import RowRandom
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.truncated_normal import truncated_normal

# Past this variance inflation, latents drawn one at a time hold each other in place.
_ENTANGLED = 4.0
_NEW_ROW_SWEEPS = 20


class Evidence:
    """What the data say of each latent: nothing, an interval, or its value."""

    def __init__(self, low: Floats, high: Floats) -> None:
        free = low < high
        self.unknown = np.isneginf(low) & np.isposinf(high)
        self.n_known = (~self.unknown).sum(axis=1)
        self.n_bounded = (free & ~self.unknown).sum(axis=1)
        self._free = [slice(None) if row.all() else np.flatnonzero(row) for row in free]
        self._intervals = [(low[j, at], high[j, at]) for j, at in enumerate(self._free)]

    def redraw(
        self, j: int, latent: Floats, mean: Floats, spread: float, rng: np.random.Generator
    ) -> None:
        """Draw latent `j` in place from a normal, wherever its value is not known."""
        at, (low, high) = self._free[j], self._intervals[j]
        mean = mean[at]
        draws = mean + spread * rng.standard_normal(len(mean))
        if self.n_bounded[j]:
            # A plain draw that falls within its bounds is exact, and far cheaper than inversion.
            out = ((draws < low) | (draws > high)).nonzero()[0]
            centre, uniforms = mean[out], rng.uniform(2.0**-53, 1 - 2.0**-53, len(out))
            below, above = (low[out] - centre) / spread, (high[out] - centre) / spread
            draws[out] = centre + spread * truncated_normal(below, above, uniforms)
        latent[at] = draws

    @cached_property
    def by_count(self) -> list[tuple[Ints, Ints]]:
        """Patients with k > 1 unknown latents, and which those are, as (patients, k)."""
        counts, groups = self.unknown.sum(axis=0), []
        for k in np.unique(counts[counts > 1]):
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
    def _total_effects(self) -> Floats:
        """How far each latent moves when one of them is shifted by 1 and the later ones follow."""
        q = len(self.spreads)
        return dtrtri(np.eye(q) - self.coefficients[:, -q:], lower=True)[0]

    def sweep(self, table: Floats, evidence: Evidence, rng: np.random.Generator) -> None:
        """Redraw every latent that is not known exactly, given all the others."""
        q = len(self.spreads)
        errors = -self.coefficients
        errors[:, -q:] += np.eye(q)
        errors /= self.spreads[:, None]
        # Times the table, the gradient of the log density in each latent.
        pull = -errors[:, -q:].T @ errors
        variances = -1 / pull[:, -q:].diagonal()
        conditional = variances[:, None] * pull
        conditional[:, -q:] += np.eye(q)
        for j, latent in enumerate(table[-q:]):
            evidence.redraw(j, latent, conditional[j] @ table, variances[j] ** 0.5, rng)
        if (self._total_effects**2 @ self.spreads**2 > _ENTANGLED * variances).any():
            _redraw_unknown_jointly(table[-q:], pull @ table, -pull[:, -q:], evidence, rng)

    def sample(self, predictors: Floats, low: Floats, high: Floats, noise: RowRandom) -> Floats:
        """Draw the latents of new patients, given their predictors and the bounds."""
        q = len(self.spreads)
        mean = self._total_effects @ self.coefficients[:, :-q] @ predictors
        root = self._total_effects * self.spreads
        errors = noise.normal(q) @ root.T
        informed = np.flatnonzero((np.isfinite(low) | np.isfinite(high)).any(axis=0))
        for part in chunks(len(informed), q * q):
            at = informed[part]
            bounds = (low[:, at] - mean[:, at]).T, (high[:, at] - mean[:, at]).T
            errors[at] = _conditioned(errors[at], root @ root.T, *bounds, noise[at])
        return mean + errors.T


def _redraw_unknown_jointly(
    latents: Floats, pull: Floats, precision: Floats, evidence: Evidence, rng: np.random.Generator
) -> None:
    for patients, unknown in evidence.by_count:
        cells = unknown, patients[:, None]
        own = precision[unknown[:, :, None], unknown[:, None, :]]
        push = np.linalg.cholesky(own) @ rng.standard_normal((*unknown.shape, 1))
        latents[cells] += np.linalg.solve(own, pull[cells][..., None] + push)[..., 0]


def _conditioned(
    errors: Floats, covariance: Floats, low: Floats, high: Floats, noise: RowRandom
) -> Floats:
    """Turn (patients, latents) draws of a centred normal into draws between the bounds.

    The bounded latents are drawn with the unknown ones integrated out, so that those cannot hold
    them back. Each draw is then moved by the regression on what is known of it.
    """
    known = np.isfinite(low) | np.isfinite(high)
    pairs = known[:, :, None] & known[:, None, :]
    precision = np.linalg.inv(np.where(pairs, covariance, np.eye(len(covariance)))) * pairs
    bounded, scores = known & (low < high), np.clip(0.0, low, high)
    for sweeps, chosen in (
        (1, bounded.sum(axis=1) == 1),
        (_NEW_ROW_SWEEPS, bounded.sum(axis=1) > 1),
    ):
        turns = []
        for j in np.flatnonzero(bounded[chosen].any(axis=0)):
            at = np.flatnonzero(chosen & bounded[:, j])
            own = precision[at, j]
            turns.append((j, at, own / own[:, [j]], own[:, j] ** -0.5, noise[at].uniform(sweeps)))
        for sweep in range(sweeps):
            for j, at, weights, spread, uniforms in turns:
                centre = scores[at, j] - np.vecdot(weights, scores.take(at, axis=0))
                below, above = (low[at, j] - centre) / spread, (high[at, j] - centre) / spread
                scores[at, j] = centre + spread * truncated_normal(below, above, uniforms[:, sweep])
    return errors + np.vecdot(precision, (scores - errors)[:, None]) @ covariance
