"""The forms that the posterior of one contrast takes for a batch of patients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.numerics.parallel import batch_property

# In SDs. A step of Newton's leaves an error of about its square.
_BISECTION_TOLERANCE, _NEWTON_TOLERANCE = 1e-4, 1e-3
_MOST_STEPS = 200
_IN_CACHE = 2**15


class Spread(Protocol):
    """One distribution for each of n patients, but for its mean."""

    @property
    def variance(self) -> Floats:
        """The variances."""

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return the quantiles, of shape (len(probabilities), n)."""


class Effect(Spread, Protocol):
    """One distribution for each of n patients."""

    @property
    def mean(self) -> Floats:
        """The expected values."""


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """Mixtures of normals: `means` and `variances` are (components, n)."""

    means: Floats
    variances: Floats
    weights: Floats

    @batch_property
    def mean(self) -> Floats:
        """The expected values."""
        return self.weights @ self.means

    @batch_property
    def variance(self) -> Floats:
        """The variances."""
        return self.weights @ (self.variances + (self.means - self.mean) ** 2)

    @batch_property
    def _sds(self) -> Floats:
        return np.sqrt(np.maximum(self.variances, np.finfo(float).tiny))

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""
        above = np.minimum(self.weights @ ndtr((self.means - margin) / self._sds), 1)
        if margin == 0:
            return 1 - above, above
        return np.minimum(self.weights @ ndtr((-margin - self.means) / self._sds), 1), above

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return the quantiles, of shape (len(probabilities), n)."""
        return np.array([self._quantile(float(ndtri(p))) for p in probabilities])

    def _quantile(self, score: float) -> Floats:
        """Use Newton's method on the probit scale, and bisect if a step leaves the bracket."""
        own = self.means + score * self._sds
        if len(self.weights) == 1:
            return own[0]
        low, high, sd = own.min(axis=0), own.max(axis=0), np.sqrt(self.variance)
        point = np.clip(self.mean + score * sd, low, high)
        # Patients drop out as they converge, so that none depends on the others.
        active = np.arange(len(point))
        for _ in range(_MOST_STEPS):
            here, sds = point[active], self._sds[:, active]
            z = np.clip((here - self.means[:, active]) / sds, -37, 37)
            reached = ndtri(np.clip(self.weights @ ndtr(z), 1e-300, 1 - 1e-16))
            slope = self.weights @ (np.exp(-0.5 * z * z) / sds) * np.exp(0.5 * reached**2)
            low[active] = np.where(reached < score, here, low[active])
            high[active] = np.where(reached < score, high[active], here)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                step = here + (score - reached) / slope
            inside = (low[active] <= step) & (step <= high[active])
            point[active] = np.where(inside, step, (low[active] + high[active]) / 2)
            tolerance = np.where(inside, _NEWTON_TOLERANCE, _BISECTION_TOLERANCE)
            active = active[np.abs(point[active] - here) > tolerance * sd[active]]
            if not len(active):
                break
        return point


@dataclass(frozen=True, eq=False)
class Sampled:
    """Equally likely values, of shape (n, draws)."""

    values: Floats

    @property
    def mean(self) -> Floats:
        """The expected values."""
        return self.values.mean(axis=1)

    @property
    def variance(self) -> Floats:
        """The variances."""
        variance = np.empty(len(self.values))
        for part in chunks(len(self.values), self.values.shape[1], _IN_CACHE):
            centred = self.values[part] - self.values[part].mean(axis=1, keepdims=True)
            variance[part] = np.vecdot(centred, centred)
        return variance / self.values.shape[1]

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""
        return _share(self.values < -margin), _share(self.values > margin)

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return quantiles that are values of the sample, so that none is impossible."""
        found = np.empty((len(probabilities), len(self.values)))
        size = self.values.shape[1]
        # Counting from the nearer end keeps an interval symmetric under a change of sign.
        ranks = [
            int(p * size + 1e-6) if p <= 0.5 else -1 - int((1 - p) * size + 1e-6)
            for p in probabilities
        ]
        for part in chunks(len(self.values), size, _IN_CACHE):
            found[:, part] = np.sort(self.values[part], axis=1)[:, ranks].T
        return found


@dataclass(frozen=True, eq=False)
class Discrete:
    """Probabilities of shape (len(values), n) on sorted `values`."""

    values: Floats
    probabilities: Floats
    mean: Floats

    @property
    def variance(self) -> Floats:
        """The variances."""
        return (self.probabilities * (self.values[:, None] - self.mean) ** 2).sum(axis=0)

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""
        below, above = self.values < -margin, self.values > margin
        return np.minimum(below @ self.probabilities, 1), np.minimum(above @ self.probabilities, 1)

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return the quantiles, of shape (len(probabilities), n)."""
        cumulative = np.cumsum(self.probabilities, axis=0)[:-1]
        return np.array([self.values[(cumulative < p).sum(axis=0)] for p in probabilities])


@dataclass(frozen=True, eq=False)
class Gathered:
    """The distributions of several groups of patients, each with its positions among all."""

    parts: Sequence[tuple[Ints, Spread]]
    find_mean: Callable[[], Floats]

    @property
    def mean(self) -> Floats:
        """The expected values."""
        return self.find_mean()

    @property
    def variance(self) -> Floats:
        """The variances."""
        return self._gather([effect.variance for _, effect in self.parts])

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        """Return P(effect < -margin) and P(effect > margin)."""
        below, above = self._gather([effect.tails(margin) for _, effect in self.parts])
        return below, above

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return the quantiles, of shape (len(probabilities), n)."""
        return self._gather([effect.quantiles(probabilities) for _, effect in self.parts])

    def _gather(self, values: Sequence[ArrayLike]) -> Floats:
        if len(values) == 1:
            return np.asarray(values[0])
        order = np.concatenate([rows for rows, _ in self.parts]).argsort()
        return np.concatenate(values, axis=-1)[..., order]


def _share(marks: Bools) -> Floats:
    """Return each row's mean; counting packed bits is several times as quick as adding."""
    return np.bitwise_count(np.packbits(marks, axis=1)).sum(axis=1) / marks.shape[1]
