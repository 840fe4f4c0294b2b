"""Effects for any margins, joined through their normal scores."""

from functools import cached_property, reduce

import numpy as np
from scipy.special import ndtri

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.distributions import Discrete, Effect, Sampled
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes, symmetric_root
from itecausal.effects.coupling.quadrature import even_points
from itecausal.effects.coupling.simulated_contrast import (
    FOR_AVERAGES,
    FOR_PATIENTS,
    ScorePair,
    Workspace,
)
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats

# Points per parameter draw.
_FOR_BEST, _FOR_PARTS = 16, 32
_MANY = 16


class ScoreCoupling:
    """Joins any margins for one batch.

    With `summed`, probabilities are only precise enough to be added up over the patients.
    """

    def __init__(self, batch: PatientBatch, summed: bool = False) -> None:
        self.batch = batch
        self._layers = FOR_AVERAGES if summed and len(batch.y) >= _MANY else FOR_PATIENTS
        self.outcomes = PotentialOutcomes(batch, batch.fit.summary_draws)
        self._space = Workspace(self.outcomes, batch.arm)
        self._binary = batch.fit.study.outcome.kind == "binary"

    def effect(self, rho: Rho, arm: int, versus: int) -> Effect:
        """Return the posterior of each patient's own effect."""
        pair = ScorePair(self._space, rho, arm, versus, self._layers)
        if not self._binary:
            return pair
        # Helped less harmed is the expected effect, which is known more precisely than either.
        mean = pair.mean
        rarer = 0.0 if self.batch.arm in (arm, versus) else np.where(mean > 0, *pair.tails(0))
        rarer = np.minimum(rarer, (1 - np.abs(mean)) / 2)
        down, up = rarer + np.maximum(-mean, 0), rarer + np.maximum(mean, 0)
        chances = np.array([down, np.maximum(1 - down - up, 0), up])
        return Discrete(np.array([-1.0, 0.0, 1.0]), chances, mean)

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the mean of `effect`."""
        return ScorePair(self._space, rho, arm, versus, self._layers).mean

    def cate(self, arm: int, versus: int) -> Sampled:
        """Return the posterior of the average effect among patients with these covariates."""
        return Sampled(self.outcomes.means[arm] - self.outcomes.means[versus])

    def expected(self, arm: int) -> Sampled:
        """Return the posterior of an arm's mean outcome among patients with these covariates."""
        return Sampled(self.outcomes.means[arm])

    def residual_variance(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the variance of the effect among patients with the same covariates."""
        return ScorePair(self._unseen_space, rho, arm, versus, self._layers).residual_variance()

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
        if self.batch.design.shape[1] > 1 or self.batch.imputed:
            # Draws that lie half the run apart share their covariates.
            early, late = np.split(means, 2, axis=1)
            parameters = np.minimum(((early - late) ** 2).mean(axis=1) / 2, between)
        if self.batch.imputed:
            # What is unknown of a dropout's own outcome is noise, not a missing covariate.
            cates = np.split(self.cate(arm, versus).values, 2, axis=1)
            covariates = _covariance(*cates) * (self.batch.design.shape[1] > 1)
            between = parameters + np.clip(covariates, 0, between - parameters)
        return np.array([parameters, between - parameters, total - between])

    def best_arm_chances(self, rho: Rho, sign: int) -> Floats:
        """Return the probability that each arm is best, ties shared: (arms, patients)."""
        space, arms = self._space, range(len(self.outcomes.margins))
        correlation = rho.at(space.rho_uniforms)
        # The arm that was seen needs no noise of its own.
        free = [arm for arm in arms if arm != self.batch.arm]
        pull = correlation[:, self.batch.arm] * (self.batch.arm != NO_ARM)
        root = symmetric_root((correlation - pull[:, :, None] * pull[:, None])[:, free][:, :, free])
        noises = [space.noise(dimension, _FOR_BEST) for dimension in range(len(free))]
        own = space.own_outcomes(_FOR_BEST) if self.batch.arm != NO_ARM else []

        wins = np.zeros((len(arms), len(self.batch.y)))
        for batch, (seen, *noise) in enumerate(zip(space.seen(_FOR_BEST), *noises, strict=True)):
            mixed = np.einsum("dab,b...d->a...d", root, noise)
            drawn = [
                self.outcomes.margins[arm].quantile(pull[:, arm] * seen + part)
                for arm, part in zip(free, mixed, strict=True)
            ]
            if own:
                drawn.insert(self.batch.arm, own[batch])
            top = reduce(np.maximum if sign > 0 else np.minimum, drawn)
            best = [(outcome == top).astype(np.float32) for outcome in drawn]
            share = 1 / reduce(np.add, best)
            wins += [np.einsum("lnd,lnd->n", mask, share) for mask in best]
        return wins / wins.sum(axis=0)

    @cached_property
    def _unseen_space(self) -> Workspace:
        return Workspace(self.outcomes, NO_ARM)


def _covariance(first: Floats, second: Floats) -> Floats:
    return ((first - first.mean(axis=1, keepdims=True)) * second).mean(axis=1)
