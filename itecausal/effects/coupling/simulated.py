"""Effects for any margins, joined through their normal scores."""

from functools import partial, reduce

import numpy as np
from scipy.special import ndtri

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.distributions import Discrete, Effect, Sampled
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes, symmetric_root
from itecausal.effects.coupling.precision import draws_for_means, precision_of
from itecausal.effects.coupling.probit.binary import BinaryTables
from itecausal.effects.coupling.quadrature import even_points
from itecausal.effects.coupling.simulated_contrast import (
    ScorePair,
    Workspace,
)
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import batch_property

# Points per parameter draw.
_FOR_PARTS = 32


class ScoreCoupling:
    """Joins any margins for one batch.

    With `rough`, a patient's probabilities and limits take fewer points: enough to be
    added up over the patients, or shown in whole percentages. `draws` are some of the summaries'
    draws, each with its usual points.
    """

    def __init__(self, batch: PatientBatch, rough: bool = False, draws: Ints | None = None) -> None:
        self._draws = batch.fit.summary_draws if draws is None else draws
        self.batch, self.rough, self._precision = batch, rough, precision_of(batch)
        self._binary = batch.fit.study.outcome.kind == "binary"
        self._tabulated = self._binary and self._precision.binary_tables

    @batch_property
    def outcomes(self) -> PotentialOutcomes:
        """The margins under every parameter draw."""
        return PotentialOutcomes(self.batch, self._draws)

    def effect(self, rho: Rho, arm: int, versus: int) -> Effect:
        """Return the posterior of each patient's own effect."""
        if not self._binary:
            return self._pair(self._space, rho, arm, versus)
        # Helped less harmed is the expected effect, which is known more precisely than either.
        mean = self.expected_effect(rho, arm, versus)
        if self.batch.arm in (arm, versus) and not self.batch.imputed:
            rarer = np.zeros(len(mean))
        elif self._tabulated and self.batch.arm == NO_ARM:
            rarer = np.maximum(self._tables.discordance(rho, arm, versus) - np.abs(mean), 0) / 2
        else:
            pair = self._pair(self._space, rho, arm, versus)
            rarer = np.where(mean > 0, *pair.tails(0))
        rarer = np.minimum(rarer, (1 - np.abs(mean)) / 2)
        down, up = rarer + np.maximum(-mean, 0), rarer + np.maximum(mean, 0)
        chances = np.array([down, np.maximum(1 - down - up, 0), up])
        return Discrete(np.array([-1.0, 0.0, 1.0]), chances, mean)

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the mean of `effect`."""
        if self._tabulated and self.batch.arm != NO_ARM:
            one, other = (
                self.batch.kept_mean(rho, own, partial(self._tables.risk_given_seen, rho, own))
                for own in (arm, versus)
            )
            return one - other
        return self._pair(self._space, rho, arm, versus).mean

    def cate_moments(self, arm: int, versus: int) -> Floats:
        """Return the mean and the variance of `cate`, at less cost."""
        if self._tabulated:
            effect = Sampled(self._tables.risk_difference(arm, versus))
        else:
            effect = Sampled(self._averaged.means[arm] - self._averaged.means[versus])
        return np.array([effect.mean, effect.variance])

    def cate(self, arm: int, versus: int) -> Sampled:
        """Return the posterior of the average effect among patients with these covariates."""
        return Sampled(self.outcomes.means[arm] - self.outcomes.means[versus])

    def expected(self, arm: int) -> Sampled:
        """Return the posterior of an arm's mean outcome among patients with these covariates."""
        return Sampled(self.outcomes.means[arm])

    def residual_variance(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the variance of the effect among patients with the same covariates."""
        if self._tabulated:
            effects = self._tables.risk_difference(arm, versus)
            squares = np.vecdot(effects, effects) / effects.shape[1]
            return np.maximum(self._tables.discordance(rho, arm, versus) - squares, 0)
        return self._pair(self._unseen_space, rho, arm, versus).residual_variance()

    def variance_parts(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Split each variance into parameters, missing covariates and noise: (3, patients)."""
        # One set of scores serves every draw, so that they differ by their parameters alone.
        uniforms = even_points(len(self.outcomes.margins) + 1, _FOR_PARTS)[..., None, None]
        correlation = rho.at(self._space.rho_uniforms)
        noise = np.repeat(ndtri(uniforms[:-1]), len(correlation), axis=-1)
        scores = self.outcomes.scores(correlation, noise, self.outcomes.given(uniforms[-1]))
        first, second = (self.outcomes.outcome(a, scores[a]) for a in (arm, versus))
        means = (first - second).mean(axis=0)
        if self.batch.arm == NO_ARM:
            means = self.cate(arm, versus).values
        total = self.effect(rho, arm, versus).variance
        between = parameters = np.minimum(means.var(axis=1), total)
        if not self.batch.complete:
            # Draws that lie half the run apart share their covariates.
            early, late = np.split(means, 2, axis=1)
            parameters = np.minimum(((early - late) ** 2).mean(axis=1) / 2, between)
        if self.batch.imputed:
            # What is unknown of a dropout's own outcome is noise, not a missing covariate.
            cates = np.split(self.cate(arm, versus).values, 2, axis=1)
            covariates = _covariance(*cates) * (self.batch.incomplete)
            between = parameters + np.clip(covariates, 0, between - parameters)
        return np.array([parameters, between - parameters, total - between])

    def best_arm_chances(self, rho: Rho, sign: int) -> Floats:
        """Return the probability that each arm is best, ties shared: (arms, patients)."""
        space, arms = self._space, range(len(self.outcomes.margins))
        layers = self._precision.best_arm
        correlation = rho.at(space.rho_uniforms)
        # The arm that was seen needs no noise of its own.
        free = [arm for arm in arms if arm != self.batch.arm]
        pull = correlation[:, self.batch.arm] * (self.batch.arm != NO_ARM)
        root = symmetric_root((correlation - pull[:, :, None] * pull[:, None])[:, free][:, :, free])
        noises = [space.noise(dimension, layers) for dimension in range(len(free))]
        own = space.own_outcomes(layers) if self.batch.arm != NO_ARM else []

        wins = np.zeros((len(arms), len(self.batch.y)))
        for part, (seen, *noise) in enumerate(zip(space.seen(layers), *noises, strict=True)):
            mixed = np.einsum("dab,b...d->a...d", root, noise)
            drawn = [
                self.outcomes.margins[arm].quantile(pull[:, arm] * seen + score)
                for arm, score in zip(free, mixed, strict=True)
            ]
            if own:
                drawn.insert(self.batch.arm, own[part])
            top = reduce(np.maximum if sign > 0 else np.minimum, drawn)
            best = [outcome == top for outcome in drawn]
            share = 1 / reduce(np.add, [mask.view(np.uint8) for mask in best]).astype(np.float32)
            wins += [np.vecdot(mask.astype(np.float32), share).sum(axis=0) for mask in best]
        return wins / wins.sum(axis=0)

    def _pair(self, space: Workspace, rho: Rho, arm: int, versus: int) -> ScorePair:
        layers = self._precision.shares if self.rough else self._precision.patients
        return ScorePair(space, rho, arm, versus, layers)

    @batch_property
    def _averaged(self) -> PotentialOutcomes:
        draws = draws_for_means(self.batch)
        every = len(draws) == len(self.batch.fit.summary_draws)
        return self.outcomes if every else PotentialOutcomes(self.batch, draws)

    @batch_property
    def _tables(self) -> BinaryTables:
        return BinaryTables(self._averaged)

    @batch_property
    def _space(self) -> Workspace:
        return Workspace(self.outcomes, self.batch.arm)

    @batch_property
    def _unseen_space(self) -> Workspace:
        return Workspace(self.outcomes, NO_ARM)


def _covariance(first: Floats, second: Floats) -> Floats:
    return ((first - first.mean(axis=1, keepdims=True)) * second).mean(axis=1)
