"""The fitted form of every model here: normal margins around means with a normal posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Protocol, Self

import numpy as np

from itecausal.data.stored import stored
from itecausal.errors import ModelFileError
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.parallel import stream
from itecausal.outcomes.protocol import Margin, NormalMargin, NormalMoments
from itecausal.outcomes.surfaces.preparation import Frame
from itecausal.outcomes.surfaces.residual_variance import ConstantNoise, Noise
from itecausal.outcomes.surfaces.stack import Stack
from itecausal.outcomes.surfaces.surface import BLOCK_CELLS, Columns, Sample


class Means(Protocol):
    """The posterior of the arms' standardised means: ``mean + loadings @ z``, z ~ N(0, I)."""

    @property
    def rank(self) -> int:
        """The number of loadings."""

    def expected(self, design: Floats, rows: Ints) -> Floats:
        """Return the mean, (n, arms)."""

    def posterior(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the mean, and the loadings, (n, arms, rank)."""

    def summed(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the mean, and the sum of the rows' loadings, (arms, rank)."""


def own_posterior(means: Means, sample: Sample) -> tuple[Floats, Floats]:
    """Return each patient's mean in the arm received, and its posterior variance."""
    mean, variance = np.empty((2, len(sample.y)))
    for part, centres, loadings in own_blocks(means, sample):
        mean[part], variance[part] = centres, (loadings**2).sum(axis=1)
    return mean, variance


def own_blocks(means: Means, sample: Sample) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield the means and loadings of a few patients, in the arm received."""
    rows = np.arange(len(sample.y))
    for part in chunks(len(rows), sample.arms * means.rank, BLOCK_CELLS):
        centres, loadings = means.posterior(sample.design[part], rows[part])
        own = np.arange(len(centres)), sample.arm[part]
        yield part, centres[own], loadings[own]


@stored("surface.cluster_levels")
@dataclass(frozen=True, eq=False)
class ClusterLevels:
    """The uncertainty of the arms' levels in a clustered study, in place of the means' own.

    Attributes
    ----------
    centres
        Arms by loadings: their average over each arm's patients, which is taken out.
    root, df
        A root of the levels' cluster-robust covariance, and each arm's degrees of freedom.
    wide_root
        The root for single patients, whose normal intervals it gives the width of Student's.
    """

    centres: Floats
    root: Floats
    df: Floats
    wide_root: Floats


@stored("surface.adjustment")
@dataclass(frozen=True, eq=False)
class Adjustment:
    """A factor for the means' covariance, and a shift of each arm with its own SD."""

    inflation: float
    shift: Floats
    shift_sd: Floats
    clusters: ClusterLevels | None = None


@stored("surface.fit")
@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """A `NormalOutcome`; `shrunken` tells whether the arms' differences were shrunk."""

    frame: Frame
    means: Means
    noise: Noise
    adjustment: Adjustment
    df: Floats
    n_draws: int
    seed: int
    description: str
    notes: tuple[str, ...]
    shrunken: bool = field(default=True, kw_only=True)

    def expected(self, design: Floats, rows: Ints) -> Floats:
        """Return each row's posterior mean."""
        mean = np.empty((len(design), len(self.df)))
        for part, limited in self._chunks(design):
            mean[part] = self._in_units(self.means.expected(limited, rows[part]))
        return mean

    def moments(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior for each row."""
        arms = len(self.df)
        mean, scale = np.empty((2, len(design), arms))
        cov = np.empty((len(design), arms, arms))
        for part, centres, own, others, scales in self._blocks(design, rows):
            mean[part], scale[part] = centres, scales
            for a, b in combinations_with_replacement(range(arms), 2):
                shared = self._factor**2 * np.einsum("nr,nr->n", own[:, a], own[:, b])
                shared += np.einsum("nr,nr->n", others[:, a], others[:, b])
                cov[part, a, b] = cov[part, b, a] = shared
        return NormalMoments(
            mean, cov, scale[:1] if isinstance(self.noise, ConstantNoise) else scale
        )

    def average(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior of the arms' means averaged over the rows."""
        arms, count, clusters = len(self.df), len(design), self.adjustment.clusters
        mean, variance = np.zeros((2, 1, arms))
        own, centre = np.zeros((arms, self.means.rank)), np.zeros((1, design.shape[1]))
        for part, limited in self._chunks(design):
            centres, loadings = self.means.summed(limited, rows[part])
            mean += centres.sum(axis=0) / count
            variance += (self._scales(limited, centres) ** 2).sum(axis=0) / count
            own += loadings / count
            centre += limited.sum(axis=0) / count
        others = self._other_loadings(centre)[0]
        if clusters:
            own -= clusters.centres
            others[:, :arms] = self.frame.scale * clusters.root
        cov = self._factor**2 * own @ own.T + others @ others.T
        df = clusters.df if clusters else None
        return NormalMoments(self._in_units(mean), cov[None], np.sqrt(variance), df)

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the numbered draws."""
        patients, versions, columns = design.shape
        normals, multipliers = (values[draws] for values in self._draws)
        location = np.empty((patients * versions, len(self.df), len(draws) // versions))
        scale = np.empty((patients * versions, len(self.df), 1))
        flat = design.reshape(patients * versions, columns)
        for part, centres, own, others, scales in self._blocks(flat, np.repeat(rows, versions)):
            loadings = np.concatenate([self._factor * own, others], axis=2)
            if versions == 1:
                errors = loadings.reshape(-1, self._rank) @ normals.T
                errors = errors.reshape(*centres.shape, -1) * multipliers.T
            else:
                draw = np.arange(part.start, part.stop) % versions
                errors = loadings @ normals[draw, :, None] * multipliers[draw, :, None]
            location[part], scale[part] = centres[..., None] + errors, scales[..., None]
        return [
            NormalMargin(
                location[:, arm].reshape(patients, len(draws)),
                scale[:, arm].reshape(patients, versions) * multipliers[:, arm],
            )
            for arm in range(len(self.df))
        ]

    def without_patients(self) -> Self:
        """Return the fit itself, since no surface is built on a patient's own value."""
        if not isinstance(self.means, Stack):
            raise ModelFileError(
                "A regressor of your own may hold patients' values, and cannot be saved. Use the "
                "outcome model 'flexible'."
            )
        bases = [basis for surface in self.means.surfaces for basis in surface.bases]
        if self.frame.columns is None and not all(isinstance(each, Columns) for each in bases):
            raise ModelFileError(
                "This flexible model is from a version 1 file, whose surfaces are centred on "
                "patients. Fit it again, and then save it without patients."
            )
        return self

    @property
    def _rank(self) -> int:
        return self.means.rank + len(self.df) + self.frame.rank

    @property
    def _factor(self) -> float:
        """What puts the loadings of `means` in the outcome's units."""
        return self.frame.scale * self.adjustment.inflation**0.5

    @cached_property
    def _draws(self) -> tuple[Floats, Floats]:
        """The loadings' normal draws, in antithetic pairs, and each arm's SD multiplier."""
        rng, pairs = stream(self.seed, 0), -(-self.n_draws // 2)
        multipliers = np.sqrt(self.df / rng.chisquare(self.df, (pairs, len(self.df))))
        normals = np.repeat(rng.standard_normal((pairs, self._rank)), 2, axis=0)
        normals[1::2] *= -1
        return normals, np.repeat(multipliers, 2, axis=0)

    def _chunks(self, design: Floats) -> Iterator[tuple[slice, Floats]]:
        for part in chunks(len(design), len(self.df) * self._rank, BLOCK_CELLS):
            yield part, self.frame.limit(design[part])

    def _blocks(
        self, design: Floats, rows: Ints
    ) -> Iterator[tuple[slice, Floats, Floats, Floats, Floats]]:
        """Yield a few rows' means, the loadings of `means`, the others, and the residual SDs."""
        for part, limited in self._chunks(design):
            mean, own = self.means.posterior(limited, rows[part])
            if self.adjustment.clusters:
                own -= self.adjustment.clusters.centres
            others = self._other_loadings(limited)
            yield part, self._in_units(mean), own, others, self._scales(limited, mean)

    def _in_units(self, mean: Floats) -> Floats:
        return self.frame.centres + self.frame.scale * (mean + self.adjustment.shift)

    def _scales(self, limited: Floats, mean: Floats) -> Floats:
        variance = self.noise.variances(limited, mean + self.frame.offsets)
        return np.broadcast_to(self.frame.scale * np.sqrt(variance), mean.shape)

    def _other_loadings(self, limited: Floats) -> Floats:
        """Return those of the arms' levels, and then of the directions that an arm never saw."""
        clusters = self.adjustment.clusters
        level = clusters.wide_root if clusters else np.diag(self.adjustment.shift_sd)
        levels = np.broadcast_to(level, (len(limited), *level.shape))
        return self.frame.scale * np.concatenate([levels, self.frame.unseen_loadings(limited)], 2)
