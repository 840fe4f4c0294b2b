"""Effects for any margins, by quasi-Monte Carlo over parameter draws and normal scores.

Probabilities are smoother than counts of draws would be: of the two outcomes in a contrast, the
second is integrated by formula given the first. For a binary or ordinal outcome the levels of
the first are summed over as well, which gives the whole joint table.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from itecausal.data.arms import NO_ARM
from itecausal.data.arrays import Floats
from itecausal.effects.distributions import Discrete, Effect, Sampled
from itecausal.effects.patients import Group
from itecausal.effects.potential_outcomes import PotentialOutcomes, truncated_normal
from itecausal.effects.quadrature import even_points
from itecausal.effects.rho import Rho

# Points per parameter draw.
_FOR_MOMENTS, _FOR_BEST, _FOR_QUANTILES, _FOR_PARTS = 2, 4, 8, 32
# Stands in for the zero conditional SD of a singular correlation matrix.
_TINY_SD = 1e-7


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two scores given the one seen: the first's law, and the second's regression on it."""

    first_mean: Floats
    first_sd: Floats
    second_mean: Floats
    slope: Floats
    second_sd: Floats


class ScoreCoupling:
    """Joins any margins for one group."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self.outcomes = PotentialOutcomes(group, group.fit.summary_draws)
        self._n_arms, self._n_draws = len(self.outcomes.margins), self.outcomes.shape[1]
        self._seen_uniform, self.first_uniform, self._rho_uniform = even_points(3, self._n_draws)
        self._points: dict[int, tuple[Floats, Floats | None]] = {}
        self._cuts: dict[int, Floats] = {}

    def effect(self, rho: Rho, arm: int, versus: int) -> Effect:
        """Return the posterior of each patient's own effect."""
        # Without an outcome the expected effect is the same at every rho, so give it exactly.
        mean = self.cate(arm, versus).mean if self.group.arm == NO_ARM else None
        support = np.array(self.group.fit.study.outcome.support)
        if not len(support):
            return _Simulated(self, rho, arm, versus, mean)
        first, second = self.order(arm, versus)
        joint = self._joint_table(rho, first, second, support)
        return Discrete.of_differences(
            support, joint if first == arm else joint.swapaxes(0, 1), mean
        )

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the mean of `effect`."""
        if self.group.arm == NO_ARM:
            return self.cate(arm, versus).mean
        return self.effect(rho, arm, versus).mean

    def cate(self, arm: int, versus: int) -> Sampled:
        """Return the posterior of the average effect among patients with these covariates."""
        return Sampled(self.outcomes.means[arm] - self.outcomes.means[versus])

    def residual_variance(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the variance of the effect among patients with the same covariates."""
        noise = self._noise(_FOR_MOMENTS)[0]
        scores = self.outcomes.scores(rho.at(self._rho_uniform), noise, None)
        first, second = (self.outcomes.margins[a].quantile(scores[a]) for a in (arm, versus))
        return ((first - second - self.cate(arm, versus).values) ** 2).mean(axis=(0, 2))

    def variance_parts(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Split each variance into parameters, missing covariates and noise: (3, patients)."""
        # One set of scores serves every draw, so that they differ by their parameters alone.
        uniforms = even_points(self._n_arms + 1, _FOR_PARTS)[..., None, None]
        correlation = rho.at(self._rho_uniform)
        noise = np.repeat(ndtri(uniforms[:-1]), len(correlation), axis=-1)
        scores = self.outcomes.scores(correlation, noise, self.outcomes.given(uniforms[-1]))
        means = self._difference(scores, arm, versus).mean(axis=0)
        if self.group.arm == NO_ARM:
            means = self.cate(arm, versus).values
        total = self.effect(rho, arm, versus).variance
        between = parameters = np.minimum(means.var(axis=1), total)
        if self.group.design.shape[1] > 1:
            # Draws that lie half the run apart share their covariates.
            early, late = np.split(means, 2, axis=1)
            parameters = np.minimum(((early - late) ** 2).mean(axis=1) / 2, between)
        return np.array([parameters, between - parameters, total - between])

    def best_arm_chances(self, rho: Rho, sign: int) -> Floats:
        """Return the probability that each arm is best, ties shared: (arms, patients)."""
        drawn = self.outcomes.draw(rho.at(self._rho_uniform), *self._noise(_FOR_BEST))
        outcomes = sign * np.array(np.broadcast_arrays(*drawn))
        best = outcomes == outcomes.max(axis=0)
        return (best / best.sum(axis=0)).mean(axis=(1, 3))

    def order(self, arm: int, versus: int) -> tuple[int, int]:
        """Put first the arm that was seen; the choice must not depend on the contrast's sign."""
        first = self.group.arm if self.group.arm in (arm, versus) else min(arm, versus)
        return first, arm + versus - first

    def simulate(self, rho: Rho, arm: int, versus: int, per_draw: int) -> Sampled:
        """Return effects at `per_draw` evenly spread points for each parameter draw."""
        scores = self.outcomes.scores(rho.at(self._rho_uniform), *self._noise(per_draw))
        return Sampled(np.hstack(list(self._difference(scores, arm, versus))))

    def pair(self, rho: Rho, first: int, second: int) -> _Pair:
        """Return the law of two arms' scores, given a draw of the score that was seen."""
        correlation = rho.at(self._rho_uniform)
        pull, seen = np.zeros(correlation.shape[:2]), np.zeros((1, 1))
        if self.group.arm != NO_ARM:
            pull, seen = correlation[:, self.group.arm], self._seen_score
        first_variance = np.maximum(1 - pull[:, first] ** 2, _TINY_SD**2)
        covariance = correlation[:, first, second] - pull[:, first] * pull[:, second]
        slope = covariance / first_variance
        second_variance = np.maximum(1 - pull[:, second] ** 2 - slope * covariance, _TINY_SD**2)
        return _Pair(
            pull[:, first] * seen,
            np.sqrt(first_variance),
            pull[:, second] * seen,
            slope,
            np.sqrt(second_variance),
        )

    @cached_property
    def _seen_score(self) -> Floats:
        return self.outcomes.seen_score(self._seen_uniform)

    def _difference(self, scores: list[Floats], arm: int, versus: int) -> Floats:
        first, second = (self.outcomes.outcome(a, scores[a]) for a in (arm, versus))
        return first - second

    def _noise(self, per_draw: int) -> tuple[Floats, Floats | None]:
        """Return normal noise (arms, per_draw, 1, draws), and the seen score to go with it."""
        if per_draw not in self._points:
            flat = even_points(self._n_arms + 1, self._n_draws * per_draw)
            uniforms = flat.reshape(len(flat), self._n_draws, 1, per_draw).swapaxes(1, 3)
            self._points[per_draw] = ndtri(uniforms[1:]), self.outcomes.given(uniforms[0])
        return self._points[per_draw]

    def _cut_scores(self, arm: int, support: Floats) -> Floats:
        if arm not in self._cuts:
            self._cuts[arm] = self.outcomes.margins[arm].scores(support[:-1, None, None])[1]
        return self._cuts[arm]

    def _joint_table(self, rho: Rho, first: int, second: int, support: Floats) -> Floats:
        """Return P(level of first, level of second), of shape (levels, levels, patients)."""
        pair, cuts = self.pair(rho, first, second), self._cut_scores(second, support)

        def levels_of_second(mean: Floats, weight: Floats) -> Floats:
            below = (weight * ndtr((cuts - mean) / pair.second_sd)).mean(axis=-1)
            total = np.broadcast_to(weight.mean(axis=-1), below.shape[1:])
            return np.maximum(np.diff(below, axis=0, prepend=0, append=total[None]), 0)

        if first == self.group.arm:
            seen = support[:, None, None] == self.group.y
            return seen * levels_of_second(pair.second_mean, np.ones((1, 1)))
        inner = (self._cut_scores(first, support) - pair.first_mean) / pair.first_sd
        edges = [np.array([[-np.inf]]), *inner, np.array([[np.inf]])]
        below = [ndtr(edge) for edge in edges]
        table = []
        for level in range(len(support)):
            shift = truncated_normal(edges[level], edges[level + 1], self.first_uniform)
            mean = pair.second_mean + pair.slope * pair.first_sd * shift
            table.append(levels_of_second(mean, below[level + 1] - below[level]))
        return np.array(table)


@dataclass(frozen=True, eq=False)
class _Simulated:
    """An effect whose summaries are each computed when they are asked for."""

    coupling: ScoreCoupling
    rho: Rho
    arm: int
    versus: int
    exact_mean: Floats | None

    @cached_property
    def _sample(self) -> Sampled:
        return self.coupling.simulate(self.rho, self.arm, self.versus, _FOR_MOMENTS)

    @cached_property
    def _large_sample(self) -> Sampled:
        return self.coupling.simulate(self.rho, self.arm, self.versus, _FOR_QUANTILES)

    @property
    def mean(self) -> Floats:
        return self._sample.mean if self.exact_mean is None else self.exact_mean

    @property
    def variance(self) -> Floats:
        return self._large_sample.variance

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        return self._large_sample.quantiles(probabilities)

    def tails(self, margin: float) -> tuple[Floats, Floats]:
        coupling = self.coupling
        first, second = coupling.order(self.arm, self.versus)
        pair = coupling.pair(self.rho, first, second)
        shift = pair.first_sd * ndtri(coupling.first_uniform)
        value = coupling.outcomes.outcome(first, pair.first_mean + shift)
        scores = coupling.outcomes.margins[second].scores
        low, high = scores(value - margin)
        if margin:
            high = scores(value + margin)[1]
        mean = pair.second_mean + pair.slope * shift
        smaller = ndtr((low - mean) / pair.second_sd).mean(axis=-1)
        larger = ndtr((mean - high) / pair.second_sd).mean(axis=-1)
        return (smaller, larger) if second == self.arm else (larger, smaller)
