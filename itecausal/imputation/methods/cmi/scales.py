"""How each kind of column arises from latent normal scores, for CMI.

A scale turns values into bounds on its latents, each of shape (latents, rows): equal bounds for
a known score, and infinite ones for an unknown. It also turns latents back into values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from itecausal.numerics.arrays import Floats, Ints

Bounds = tuple[Floats, Floats]

# A value that this share of a column has in common is an interval of scores, not a point.
_TIED_SHARE = 0.02
_LEAST_ZERO_SHARE, _LEAST_AMOUNTS = 0.1, 10
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Standardised:
    """A number that is its own latent, standardised."""

    centre: float
    spread: float
    # For each latent, the share of ones if it is a probit's, and NaN otherwise.
    shares = (np.nan,)

    def bounds(self, values: Floats) -> Bounds:
        """Return each value's score, twice."""
        scores = (values[None] - self.centre) / self.spread
        return scores, scores

    def values(self, latents: Floats) -> Floats:
        """Undo the standardisation."""
        return self.centre + self.spread * latents[0]


@dataclass(frozen=True, eq=False)
class Ranked:
    """Ordered values that cut one latent at their empirical normal quantiles."""

    levels: Floats
    cuts: Floats
    scores: Floats
    low: Floats
    high: Floats
    shares = (np.nan,)

    @classmethod
    def learn(
        cls, levels: Floats, counts: Floats, ordinal: bool, rng: np.random.Generator
    ) -> "Ranked":
        """Place the cuts, given the sorted levels and how often each was seen."""
        tied = ordinal | ((counts > 1) & (counts > _TIED_SHARE * counts.sum()))
        # Fixed cuts would hide the uncertainty in the shares of common values.
        weights = np.where(tied, rng.standard_gamma(counts), counts) if tied.any() else counts
        shares = weights / weights.sum()
        below = np.cumsum(shares)
        cuts = np.concatenate([[-np.inf], ndtri(below[:-1]), [np.inf]])
        scores = ndtri(below - shares / 2)
        low, high = np.where(tied, cuts[:-1], scores), np.where(tied, cuts[1:], scores)
        return cls(levels, cuts[1:-1], scores, low, high)

    def bounds(self, values: Floats) -> Bounds:
        """Return a level's interval; a value never seen lies between its neighbours' scores."""
        at = self.levels.searchsorted(values).clip(max=len(self.levels) - 1)
        low, high = self.low[at], self.high[at]
        new = self.levels[at] != values
        low[new] = high[new] = np.interp(values[new], self.levels, self.scores)
        return low[None], high[None]

    def values(self, latents: Floats) -> Floats:
        """Return the observed value at each latent's quantile."""
        return self.levels.take(self.cuts.searchsorted(latents[0]))


@dataclass(frozen=True, eq=False)
class Nested:
    """Unordered levels: a row has the first level whose probit says so."""

    levels: Floats
    shares: tuple[float, ...]

    @classmethod
    def learn(cls, seen: Floats, others: Floats | None = None) -> "Nested":
        """Order the levels, given the model matrix of the `others` in the same rows."""
        levels, codes, counts = np.unique(seen, return_inverse=True, return_counts=True)
        # With the rarest first, the fewest indicators are left undefined.
        order = np.argsort(counts, kind="stable")
        if others is not None:
            order = _separable_first(order.tolist(), codes, others)
        remaining = np.cumsum(counts[order][::-1])[::-1]
        return cls(levels[order], tuple(counts[order][:-1] / remaining[:-1]))

    def bounds(self, values: Floats) -> Bounds:
        """Return negative scores before a row's level, positive at it and unknown after it."""
        own = values == self.levels[:, None]
        passed = own.argmax(axis=0) > np.arange(len(self.shares))[:, None]
        return np.where(own[:-1], 0.0, -np.inf), np.where(passed, 0.0, np.inf)

    def values(self, latents: Floats) -> Floats:
        """Return the first level with a positive latent, or else the last."""
        passed, position = (
            np.ones(latents.shape[1], dtype=bool),
            np.zeros(latents.shape[1], np.intp),
        )
        for latent in latents:
            passed &= latent <= 0
            position += passed
        return self.levels.take(position)


def _separable_first(waiting: list[int], codes: Ints, matrix: Floats) -> Ints:
    """Take next the level that the matrix best tells from those left, if it clearly does.

    A probit cannot describe a level that lies between others, so those must go before it.
    """
    gram, width, order = matrix.T @ matrix, matrix.shape[1], []
    sums = np.array([matrix[codes == level].sum(axis=0) for level in range(len(waiting))])
    while len(waiting) > 2:
        rows, own = gram[0, 0], sums[waiting]
        share = own[:, 0] / rows
        own = own - np.outer(share, gram[0])
        explained = np.vecdot(own, np.linalg.solve(gram + _RIDGE * np.eye(width), own.T).T)
        # Without any relation, this is chi-squared on the number of slopes.
        statistic = explained / (share * (1 - share))
        clear = statistic > width + 3 * np.sqrt(2 * width)
        order.append(waiting.pop(int(np.argmax(statistic * clear))))
        taken = matrix[codes == order[-1]]
        gram = gram - taken.T @ taken
    return np.array(order + waiting)


@dataclass(frozen=True, eq=False)
class TwoPart:
    """A semi-continuous number: a probit for being zero, and an amount that is unknown there."""

    zero_share: float
    amount: "Scale"

    @property
    def shares(self) -> tuple[float, ...]:
        """The share of zeros, then the amount's own."""
        return (self.zero_share, *self.amount.shares)

    def bounds(self, values: Floats) -> Bounds:
        """Stack the indicator's bounds on the amount's."""
        zero = values == 0
        low, high = self.amount.bounds(values)
        return (
            np.vstack([np.where(zero, 0.0, -np.inf), np.where(zero, -np.inf, low)]),
            np.vstack([np.where(zero, np.inf, 0.0), np.where(zero, np.inf, high)]),
        )

    def values(self, latents: Floats) -> Floats:
        """Return zero or the amount."""
        return np.where(latents[0] > 0, 0.0, self.amount.values(latents[1:]))


Scale = Standardised | Ranked | Nested | TwoPart


def learn_scale(
    seen: Floats, ordinal: bool, empirical: bool, two_part: bool | None, rng: np.random.Generator
) -> Scale:
    """Choose the scale of ordered values from those `seen`; `two_part` None decides by them too."""
    levels, whole_counts = np.unique(seen, return_counts=True)
    counts = whole_counts.astype(np.float64)
    if len(levels) <= 2:
        return Nested.learn(seen)
    zeros = counts[levels == 0].sum()
    if two_part is None:
        spike = zeros >= max(_LEAST_ZERO_SHARE * len(seen), 3 * counts[levels != 0].max())
        two_part = bool(spike) and len(levels) > _LEAST_AMOUNTS
    if not ordinal and two_part and zeros:
        return TwoPart(
            zeros / len(seen), learn_scale(seen[seen != 0], False, empirical, False, rng)
        )
    if ordinal or empirical:
        return Ranked.learn(levels, counts, ordinal, rng)
    size = np.abs(levels).max()  # Squares of the raw values could overflow.
    return Standardised(seen.mean(), (seen / size).std() * size)
