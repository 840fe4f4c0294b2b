"""The normal approximation to the posterior of all arms' parameters.

Two approximations are refined in turn. The likelihood is replaced by its quadratic at the current
estimate, as in Newton's method; only this looks at the patients. The learned priors are replaced
by normal ones that give the same posterior means, as in the normal family.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lapack

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats
from itecausal.outcomes.probit.joint.clusters import ClusterEffects
from itecausal.outcomes.probit.joint.priors import Prior
from itecausal.outcomes.probit.likelihood import Likelihood
from itecausal.outcomes.surfaces.priors import posterior_variances

_MOST_STEPS = 30
_ROUNDS_PER_STEP = 4
# In posterior SDs.
_PRIOR_TOLERANCE = 0.05
# A step of d posterior SDs leaves an error of the order of d^2 / sqrt(information).
_STEP_TOLERANCE = 0.1
_DAMPING = 0.6
_LONGEST_LOG_STEP = 1.0


@stored("probit.start")
@dataclass(frozen=True, eq=False)
class Start:
    """Where a fit ended: the parameters, and the variances that stood in for the priors."""

    point: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class JointPosterior:
    """Arm a's parameters, with log steps, are ``mean[a] + root[a] @ z`` for z ~ N(0, I).

    `information` is that of each arm's own patients about its anchor and steps, as if they were
    independent. `cluster_variance` is that of a cluster's effect on the latent outcome.
    """

    mean: Floats
    root: Floats
    information: Floats
    cluster_variance: float
    end: Start


def approximate_posterior(
    likelihoods: Sequence[Likelihood],
    prior: Prior,
    clusters: ClusterEffects | None = None,
    start: Start | None = None,
) -> JointPosterior:
    """Return the posterior. Without a `start` that fits, it starts from the baseline."""
    point = prior.centre.reshape(len(likelihoods), -1).copy()
    point[:, 0] = likelihoods[0].knot_scores[likelihoods[0].anchor]
    steps, sites, near = likelihoods[0].steps, _StandIns(prior), False
    if start is not None and start.point.shape == point.shape:
        point, sites.variance, near = start.point, start.variances.copy(), True
    for _ in range(_MOST_STEPS):
        parameters = point.copy()
        parameters[:, steps] = np.exp(point[:, steps])
        gradient, information = _quadratic(likelihoods, parameters)
        own = np.einsum("apaq->apq", information.reshape(2 * point.shape))
        totals, thresholds = own[:, 0, 0], own[:, : steps.stop, : steps.stop]
        shift = gradient + information @ (point.ravel() - prior.centre)
        if clusters is not None:
            information, shift = clusters.discount(likelihoods, parameters, information, shift)
        loadings = prior.loadings_at(point, totals / totals.sum())
        sites.observe(loadings.T @ information @ loadings, shift @ loadings)
        # Far from the estimate, the quadratic says little about the scales.
        settled = near and any(sites.refine() for _ in range(_ROUNDS_PER_STEP))
        mean = (prior.centre + loadings @ sites.mean).reshape(point.shape)
        move = mean - point
        if clusters is not None:
            settled &= clusters.learn(move.ravel(), loadings @ sites.root())
        distance = move.ravel() @ information @ move.ravel()
        if settled and distance < _STEP_TOLERANCE * np.sqrt(totals.sum()):
            break
        # The likelihood is nearer a quadratic in the steps than in their logarithms.
        growth = move[:, steps]
        move[:, steps] = np.log1p(np.maximum(growth, 0)) + np.clip(growth, -_LONGEST_LOG_STEP, 0)
        point, near = point + move, True
    root = (loadings @ sites.root()).reshape(*point.shape, -1)
    variance = 0.0 if clusters is None else clusters.variance
    return JointPosterior(mean, root, thresholds.copy(), variance, Start(mean, sites.variance))


def _quadratic(likelihoods: Sequence[Likelihood], parameters: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the information of all arms' parameters, with log steps."""
    gradients, blocks = [], []
    for likelihood, own in zip(likelihoods, parameters, strict=True):
        steps, stretch = likelihood.steps, np.ones(len(own))
        stretch[steps] = own[steps]
        gradient = likelihood.evaluate(own[None])[1][0] * stretch
        information = likelihood.information(own) * np.outer(stretch, stretch)
        # The log scale bends the likelihood; only bends that keep it concave are counted.
        information[steps, steps] += np.diag(np.maximum(-gradient[steps], 0))
        gradients.append(gradient)
        blocks.append(information)
    return np.concatenate(gradients), block_diag(*blocks)


class _StandIns:
    """The normal priors that stand in for the learned ones, and the posterior under them."""

    def __init__(self, prior: Prior) -> None:
        size = prior.loadings.shape[1]
        self._groups = prior.groups
        self._learned = slice(prior.groups[0][0].start if prior.groups else size, size)
        self.variance, self._between = np.ones(size), np.zeros(size)
        for part, spread, _ in prior.groups:
            self.variance[part] = spread**2 / (4 * (part.stop - part.start))

    def observe(self, precision: Floats, shift: Floats) -> None:
        """Take exp(shift'b - b'precision b / 2) for the coefficients' likelihood."""
        self._precision, self._shift = precision, shift
        self._solve()

    def refine(self) -> bool:
        """Move the stand-ins once, and tell whether they have settled."""
        present = np.einsum("ij,ij->j", self._whitener, self._whitener)
        precision, shift = np.maximum(1 / present - 1 / self.variance, 0), self.mean / present
        within = present.copy()
        for part, spread, chances in self._groups:
            within[part], self._between[part] = posterior_variances(
                precision[part], shift[part], spread, chances
            )
        matched = within / np.maximum(1 - within * precision, 1e-12)
        self.variance[self._learned] *= (matched / self.variance)[self._learned] ** _DAMPING
        self._solve()
        gap = (within - present) * shift / np.sqrt(within + self._between)
        return bool(np.abs([gap, np.log(within / present) / 2]).max() < _PRIOR_TOLERANCE)

    def root(self) -> Floats:
        """Return a root of the covariance, with the variance that the stand-ins leave out.

        That variance of a coefficient moves the others as they regress on it.
        """
        covariance = self._whitener.T @ self._whitener
        sd = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sd, sd)
        moved = correlation * (np.sqrt(self._between) / sd)
        return sd[:, None] * _cholesky(correlation + moved @ moved.T, 0.0)

    def _solve(self) -> None:
        factor = _cholesky(self._precision.copy(), 1 / self.variance)
        self._whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self.mean = (self._whitener @ self._shift) @ self._whitener


def _cholesky(matrix: Floats, diagonal: Floats | float) -> Floats:
    """Factor `matrix` plus `diagonal` in place, allowing for rounding."""
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-10) + diagonal)
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The probit model's information is not positive definite.")
    return factor
