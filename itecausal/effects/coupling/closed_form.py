"""Effects by formula, for outcome models with normal margins.

Given the residual SDs, a patient seen in arm w with residual r has the normal effect

    m[a] - m[b] + c * r + noise,    c = (sd[a] R[a, w] - sd[b] R[b, w]) / sd[w],

in which the arms' means m are integrated out exactly. The SDs, and rho if it has a distribution,
are integrated by quadrature. An incomplete patient gets one component per covariate draw.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.best_arm import largest_chances
from itecausal.effects.coupling.distributions import NormalMixture
from itecausal.effects.coupling.quadrature import even_points, sd_grid, sd_multipliers
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats
from itecausal.numerics.rubin import pooled_covariance

# Past this the mixture's quantiles are within 0.015 SD of a normal's, even at rho = 1.
NORMAL_DF = 10_000
# With less noise than this leaves, a coarse grid of SDs would show as lumps.
_HIGH_RHO = 0.9
_BEST_POINTS = 128


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Integration nodes: SD multipliers (J, 1) by arm, correlations (k, k, J, 1), weights."""

    multipliers: dict[int, Floats]
    correlation: Floats
    weights: Floats

    @classmethod
    def of(
        cls, arms: list[int], multipliers: Floats, matrices: Floats, weights: Floats
    ) -> "_Nodes":
        by_arm = dict(zip(arms, multipliers[..., None], strict=True))
        return cls(by_arm, np.moveaxis(matrices, 0, -1)[..., None], weights)


@dataclass(frozen=True, eq=False)
class _Terms:
    """At each node: the residual's coefficient, the means' loadings and the noise variance."""

    carry: Floats
    loadings: dict[int, Floats]
    noise: Floats
    weights: Floats


class NormalCoupling:
    """Joins normal margins for one batch. Arrays end in (covariate draws or 1, patients or 1)."""

    def __init__(self, batch: PatientBatch) -> None:
        self._seen = batch.arm
        self._complete = batch.complete
        self._batch = batch
        if self._complete:
            self._df = batch.fit.pooled_df
            self._mean, self._cov, self._scale = _pooled_moments(batch)
        else:
            self._df = np.mean([fit.df for fit in batch.fit.normal], axis=0)
            kept = batch.fit.kept_margins.take(batch.study_rows, lambda: _drawn_moments(batch))
            self._mean, self._scale, *cov = np.moveaxis(kept, 0, -1).copy()
            self._cov = np.array(cov)
        seen = batch.arm != NO_ARM
        self._residual = batch.y.T - self._mean[batch.arm] if seen else np.zeros((1, 1))

    def effect(self, rho: Rho, arm: int, versus: int) -> NormalMixture:
        """Return the posterior of each patient's own effect."""
        return self._mixture(self._terms(rho, arm, versus, self._seen), arm, versus)

    def expected_effect(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the mean of `effect`, at less cost."""
        terms = self._terms(rho, arm, versus, self._seen)
        carry = terms.weights[None] @ terms.carry if self._complete else terms.carry
        return (self._mean[arm] - self._mean[versus] + carry * self._residual).mean(axis=0)

    def cate(self, arm: int, versus: int) -> NormalMixture:
        """Return the posterior of the average effect among patients with these covariates."""
        nodes = self._nodes(None, {arm, versus})
        loadings = {arm: nodes.multipliers[arm], versus: -nodes.multipliers[versus]}
        zero = np.zeros_like(loadings[arm])
        return self._mixture(_Terms(zero, loadings, zero, nodes.weights), arm, versus)

    def cate_moments(self, arm: int, versus: int) -> Floats:
        """Return the mean and the variance of `cate`."""
        effect = self.cate(arm, versus)
        return np.array([effect.mean, effect.variance])

    def expected(self, arm: int) -> NormalMixture:
        """Return the posterior of an arm's mean outcome among patients with these covariates."""
        nodes = self._nodes(None, {arm})
        means = np.broadcast_to(self._mean[arm], (len(nodes.weights), self._mean.shape[-1]))
        return NormalMixture(
            means, nodes.multipliers[arm] ** 2 * self._cov[arm, arm], nodes.weights
        )

    def residual_variance(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Return the variance of the effect among patients with the same covariates."""
        terms = self._terms(rho, arm, versus, NO_ARM)
        return np.broadcast_to(terms.weights @ terms.noise, self._mean.shape[-1])

    def variance_parts(self, rho: Rho, arm: int, versus: int) -> Floats:
        """Split each variance into parameters, missing covariates and noise: (3, patients)."""
        terms = self._terms(rho, arm, versus, self._seen)
        total = self._mixture(terms, arm, versus).variance
        noise = np.broadcast_to(terms.weights @ terms.noise, total.shape)
        carry = terms.weights @ terms.carry
        covariates = (self._mean[arm] - self._mean[versus] + carry * self._residual).var(axis=0)
        if self._batch.imputed:
            # What is unknown of a dropout's own outcome is noise, not a missing covariate.
            lacking = self._batch.incomplete
            own = np.minimum(
                lacking * (self._mean[arm] - self._mean[versus]).var(axis=0), covariates
            )
            noise, covariates = noise + covariates - own, own
        parameters = np.maximum(total - covariates - noise, 0)
        return np.array([parameters, covariates, total - parameters - covariates])

    def best_arm_chances(self, rho: Rho, sign: int) -> Floats:
        """Return the probability that each arm is best: (arms, patients)."""
        arms, seen = len(self._df), self._seen
        count = _BEST_POINTS if self._complete else self._mean.shape[1]
        uniforms = even_points(2 * arms - 1, count)
        nodes = self._even_nodes(rho, list(range(arms)), uniforms[arms - 2 :])
        multiplier, correlation = np.array(list(nodes.multipliers.values())), nodes.correlation
        sd = multiplier * self._scale
        cov = multiplier[:, None] * multiplier * self._cov + sd[:, None] * sd * correlation
        means = np.broadcast_to(self._mean, cov.shape[1:])
        if seen != NO_ARM:
            # Each outcome less `carry` times the seen one is free of the seen patient's noise.
            carry = sd * correlation[seen] / sd[seen]
            means = means + carry * self._residual
            cov = cov - carry[:, None] * cov[seen]
            cov = cov - cov[:, seen, None] * carry
        return largest_chances(sign * means, cov, uniforms[: arms - 2])

    def _nodes(self, rho: Rho | None, arms: set[int]) -> _Nodes:
        order = sorted(arms)
        if not self._complete:
            return self._even_nodes(rho, order, even_points(len(self._df) + 1, self._mean.shape[1]))
        matrices, chances = rho.nodes if rho else (np.eye(len(self._df))[None], np.ones(1))
        pairs = matrices[0][np.ix_(order, order)][np.triu_indices(len(order), 1)]
        fine = len(chances) == 1 and np.abs(pairs).max(initial=0) > _HIGH_RHO
        sds, weights = sd_grid(tuple(self._df[order]), bool(fine))
        sds, matrices = np.tile(sds, len(chances)), np.repeat(matrices, len(weights), axis=0)
        return _Nodes.of(order, sds, matrices, np.outer(chances, weights).ravel())

    def _even_nodes(self, rho: Rho | None, order: list[int], uniforms: Floats) -> _Nodes:
        """Return equally likely nodes; `uniforms` has a row for each arm, and last one for rho."""
        sds = sd_multipliers(self._df[order, None], uniforms[order])
        matrices = rho.at(uniforms[-1]) if rho else np.eye(len(self._df))[None]
        return _Nodes.of(order, sds, matrices, np.full(sds.shape[1], 1 / sds.shape[1]))

    def _terms(self, rho: Rho, arm: int, versus: int, seen: int) -> _Terms:
        nodes = self._nodes(rho, {arm, versus, seen} - {NO_ARM})
        multiplier, correlation = nodes.multipliers, nodes.correlation
        sd = {position: multiplier[position] * self._scale[position] for position in multiplier}
        loadings = {arm: multiplier[arm], versus: -multiplier[versus]}
        noise = (sd[arm] - sd[versus]) ** 2
        noise = noise + 2 * (1 - correlation[arm, versus]) * sd[arm] * sd[versus]
        if seen == NO_ARM:
            return _Terms(np.zeros_like(multiplier[arm]), loadings, noise, nodes.weights)
        shared = sd[arm] * correlation[arm, seen] - sd[versus] * correlation[versus, seen]
        carry = shared / sd[seen]
        loadings[seen] = loadings.get(seen, 0.0) - carry * multiplier[seen]
        return _Terms(carry, loadings, np.maximum(noise - shared**2, 0), nodes.weights)

    def _mixture(self, terms: _Terms, arm: int, versus: int) -> NormalMixture:
        difference, weights = self._mean[arm] - self._mean[versus], terms.weights
        products = {
            (a, b): (1 if a == b else 2) * terms.loadings[a] * terms.loadings[b]
            for a, b in combinations_with_replacement(terms.loadings, 2)
        }
        carry, variances = terms.carry, terms.noise
        if self._is_nearly_normal(terms):
            carry = weights[None] @ terms.carry
            variances = weights[None] @ terms.noise
            variances = variances + weights[None] @ (terms.carry - carry) ** 2 * self._residual**2
            products = {pair: weights[None] @ product for pair, product in products.items()}
            weights = np.ones(1)
        for pair, product in products.items():
            variances = variances + product * self._cov[pair]
        return NormalMixture(difference + carry * self._residual, variances, weights)

    def _is_nearly_normal(self, terms: _Terms) -> bool:
        if not self._complete or self._df.min() < NORMAL_DF or self._scale.shape[-1] > 1:
            return False
        noise, carry = terms.noise[:, 0], terms.carry[:, 0]
        typical = terms.weights @ noise
        spread = np.sqrt(terms.weights @ (noise - typical) ** 2)
        steady_noise = spread <= 0.05 * typical + 1e-12 * self._scale.max() ** 2
        return bool(steady_noise and terms.weights @ (carry - terms.weights @ carry) ** 2 < 1e-3)


def _pooled_moments(batch: PatientBatch) -> tuple[Floats, Floats, Floats]:
    """Combine the fits to all imputations by Rubin's rules."""
    fits = [fit.moments(batch.design[:, 0], batch.training_rows) for fit in batch.fit.normal]
    mean, cov, scale = fits[0].mean, fits[0].cov, fits[0].scale
    if len(fits) > 1:
        means = np.array([fit.mean for fit in fits])
        mean = means.mean(axis=0)
        cov = pooled_covariance(means, np.array([fit.cov for fit in fits]))
        scale = np.sqrt(sum(fit.scale**2 for fit in fits) / len(fits))
    return mean.T[:, None], cov.T[:, :, None], scale.T[:, None]


def _drawn_moments(batch: PatientBatch) -> Floats:
    """Evaluate each covariate draw under the fit to the imputation that it came from.

    Returns (patients, 2 + arms, arms, draws): the means, the scales, then the covariance's rows.
    """
    fits, arms = batch.fit.normal, len(batch.fit.study.arms)
    patients, draws, width = len(batch.y), batch.fit.covariate_draws, batch.design.shape[2]
    designs = np.broadcast_to(batch.design, (patients, draws, width))
    found = np.empty((patients, 2 + arms, arms, draws))
    for first, fit in enumerate(fits):
        own = slice(first, None, len(fits))
        rows = np.repeat(batch.training_rows, designs[:, own].shape[1])
        moments = fit.moments(designs[:, own].reshape(len(rows), width), rows)
        scale = np.broadcast_to(moments.scale, moments.mean.shape)
        parts = np.concatenate([moments.mean[:, None], scale[:, None], moments.cov], axis=1)
        found[..., own] = np.moveaxis(parts.reshape(patients, -1, 2 + arms, arms), 1, -1)
    return found
