"""The fitted form of every model here: normal margins around means with a normal posterior."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.parallel import stream
from itecausal.outcomes.protocol import Margin, NormalMargin, NormalMoments
from itecausal.outcomes.surfaces.preparation import Frame
from itecausal.outcomes.surfaces.residual_variance import Noise
from itecausal.outcomes.surfaces.surface import BLOCK_CELLS, Sample


class Means(Protocol):
    """The posterior of the arms' standardised means: ``mean + loadings @ z``, z ~ N(0, I)."""

    @property
    def rank(self) -> int:
        """The number of loadings."""

    def posterior(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the mean, (n, arms), and the loadings, (n, arms, rank)."""


@dataclass(frozen=True, eq=False)
class OwnPosterior:
    """Each patient's mean in the arm received, and its variance, `doubt`.

    `average_doubt` is the variance of each arm's mean, averaged over the patients of all arms.
    """

    mean: Floats
    doubt: Floats
    average_doubt: Floats


def own_posterior(means: Means, sample: Sample) -> OwnPosterior:
    """Evaluate the posterior at the patients of `sample`."""
    mean, doubt = np.empty((2, len(sample.y)))
    rows, total = np.arange(len(sample.y)), np.zeros((sample.arms, means.rank))
    for part in chunks(len(rows), sample.arms * means.rank, BLOCK_CELLS):
        centres, loadings = means.posterior(sample.design[part], rows[part])
        own = np.arange(len(centres)), sample.arm[part]
        mean[part], doubt[part] = centres[own], (loadings[own] ** 2).sum(axis=1)
        total += loadings.sum(axis=0)
    return OwnPosterior(mean, doubt, ((total / len(rows)) ** 2).sum(axis=1))


@stored("surface.adjustment")
@dataclass(frozen=True, eq=False)
class Adjustment:
    """A factor for the means' covariance, and a shift of each arm with its own SD."""

    inflation: float
    shift: Floats
    shift_sd: Floats


@stored("surface.fit")
@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """A `NormalOutcome`."""

    frame: Frame
    means: Means
    noise: Noise
    adjustment: Adjustment
    df: Floats
    n_draws: int
    seed: int
    description: str
    notes: tuple[str, ...]

    def moments(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior for each row."""
        mean, scale = np.empty((2, len(design), len(self.df)))
        cov = np.empty((*mean.shape, len(self.df)))
        for part, centres, loadings, scales in self._blocks(design, rows):
            mean[part], scale[part] = centres, scales
            cov[part] = np.einsum("nar,nbr->nab", loadings, loadings)
        return NormalMoments(mean, cov, scale)

    def average(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior of the arms' means averaged over the rows."""
        mean, variance = np.zeros((2, 1, len(self.df)))
        root = np.zeros((len(self.df), self._rank))
        for _, centres, loadings, scales in self._blocks(design, rows):
            mean += centres.sum(axis=0) / len(design)
            root += loadings.sum(axis=0) / len(design)
            variance += (scales**2).sum(axis=0) / len(design)
        return NormalMoments(mean, (root @ root.T)[None], np.sqrt(variance))

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the numbered draws."""
        patients, versions, columns = design.shape
        normals, multipliers = (values[draws] for values in self._draws)
        location = np.empty((patients * versions, len(self.df), len(draws) // versions))
        scale = np.empty((patients * versions, len(self.df), 1))
        flat = design.reshape(patients * versions, columns)
        for part, centres, loadings, scales in self._blocks(flat, np.repeat(rows, versions)):
            if versions == 1:
                errors = loadings.reshape(-1, self._rank) @ normals.T
                errors = errors.reshape(*centres.shape, -1) * multipliers.T
            else:
                own = np.arange(part.start, part.stop) % versions
                errors = loadings @ normals[own, :, None] * multipliers[own, :, None]
            location[part], scale[part] = centres[..., None] + errors, scales[..., None]
        return [
            NormalMargin(
                location[:, arm].reshape(patients, len(draws)),
                scale[:, arm].reshape(patients, versions) * multipliers[:, arm],
            )
            for arm in range(len(self.df))
        ]

    @property
    def _rank(self) -> int:
        return self.means.rank + len(self.df) + self.frame.rank

    @cached_property
    def _draws(self) -> tuple[Floats, Floats]:
        """The loadings' normal draws, in antithetic pairs, and each arm's SD multiplier."""
        rng, pairs = stream(self.seed, 0), -(-self.n_draws // 2)
        multipliers = np.sqrt(self.df / rng.chisquare(self.df, (pairs, len(self.df))))
        normals = np.repeat(rng.standard_normal((pairs, self._rank)), 2, axis=0)
        normals[1::2] *= -1
        return normals, np.repeat(multipliers, 2, axis=0)

    def _blocks(self, design: Floats, rows: Ints) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Yield the means, loadings and residual SDs of a few rows, in the outcome's units."""
        frame, adjustment, arms = self.frame, self.adjustment, len(self.df)
        for part in chunks(len(design), arms * self._rank, BLOCK_CELLS // 4):
            mean, own = self.means.posterior(design[part], rows[part])
            variance = self.noise.variances(design[part], mean + frame.offsets)
            loadings = np.empty((len(mean), arms, self._rank))
            first, second = self.means.rank, self.means.rank + arms
            np.multiply(own, frame.scale * np.sqrt(adjustment.inflation), out=loadings[..., :first])
            loadings[..., first:second] = np.diag(frame.scale * adjustment.shift_sd)
            loadings[..., second:] = frame.scale * frame.unseen_loadings(design[part])
            scales = np.broadcast_to(frame.scale * np.sqrt(variance), mean.shape)
            yield part, frame.centres + frame.scale * (mean + adjustment.shift), loadings, scales
