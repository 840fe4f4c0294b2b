"""What clusters take from the information in the patients' likelihood.

The model is marginal over clusters, and its likelihood treats the patients as independent, as a
GEE with that working correlation does. A random effect of each cluster on the latent outcome,
partly the same in all arms, gives the true covariance J of the score. The information H is then
replaced by the sandwich's, H J^-1 H, before any prior is learned.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx

from itecausal.inference.clustered import cluster_totals
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.probit.likelihood import Likelihood

_FIRST_GUESS, _LARGEST_VARIANCE = 0.05, 0.9
_TOLERANCE = 0.1


class ClusterEffects:
    """The `variance` of a cluster's effect in an arm, and its `covariance` between two arms.

    `members` holds each arm's patients' clusters, numbered from 0 up to `count`.
    """

    def __init__(self, members: Sequence[Ints], count: int) -> None:
        self._members = members
        self._sizes = np.array([np.bincount(own, minlength=count) for own in members])
        self.variance, self.covariance = _FIRST_GUESS, 0.0

    def discount(
        self,
        likelihoods: Sequence[Likelihood],
        parameters: Floats,
        information: Floats,
        shift: Floats,
    ) -> tuple[Floats, Floats]:
        """Return the information and the linear term of the likelihood, allowing for clusters."""
        sums = np.zeros((*self._sizes.shape, 1 + parameters.shape[1]))
        for arm, likelihood in enumerate(likelihoods):
            totals = cluster_totals(likelihood.by_patient(parameters[arm]), self._members[arm])
            sums[arm, : len(totals)] = totals
        self._scores, self._rows = sums[:, :, 0], sums[:, :, 1:]
        steps = likelihoods[0].steps
        self._rows[:, :, steps] *= parameters[:, None, steps]
        (arms, size), rows = parameters.shape, np.hstack(list(self._rows))
        effects = self.covariance + (self.variance - self.covariance) * np.eye(arms)
        between = (rows.T @ rows) * np.kron(effects, np.ones((size, size)))
        # That counts each patient's pairing with themselves, which the information already has.
        own = self.variance * min(1.0, self._rows[:, :, 0].sum() / self._sizes.sum())
        scatter = (1 - own) * information + between
        jitter = 1e-9 * (1 + np.diag(scatter))
        kept = np.linalg.solve(scatter + np.diag(jitter), information).T
        discounted = kept @ information
        return (discounted + discounted.T) / 2, kept @ shift

    def learn(self, move: Floats, root: Floats) -> bool:
        """Estimate the two moments after the parameters' `move`; tell whether they have settled.

        `root` is that of the parameters' covariance. Adding it undoes the fit's overfitting.
        """
        arms, _, size = self._rows.shape
        weight = np.maximum(self._rows[:, :, 0], 1e-12)
        moved = np.einsum("acp,ap->ac", self._rows, move.reshape(arms, size))
        residuals = (self._scores - moved) / weight
        errors = self._rows @ root.reshape(arms, size, -1) / weight[:, :, None]
        products = residuals[:, None] * residuals + np.einsum("acr,bcr->abc", errors, errors)
        precision = (self._sizes > 0) / (self.variance + 1 / weight)

        paired = 1 - 1 / np.maximum(self._sizes, 1)
        excess = np.einsum("aac->ac", products) - 1 / weight
        total = ((paired * precision) ** 2).sum()
        before = self.variance
        if total > 0:
            estimate = (paired * precision**2 * excess).sum() / total
            self.variance = min(_positive_mean(estimate, np.sqrt(2 / total)), _LARGEST_VARIANCE)
        across = precision[:, None] * precision * (1 - np.eye(arms))[:, :, None]
        if across.any():
            shared = float((across * products).sum() / across.sum())
            self.covariance = min(max(shared, 0.0), self.variance)
        return abs(np.log(self.variance / before)) < _TOLERANCE


def _positive_mean(estimate: float, se: float) -> float:
    """Return the mean of a normal kept above zero: few clusters never rule out an effect."""
    return float(max(estimate + se * np.sqrt(2 / np.pi) / erfcx(-estimate / se / np.sqrt(2)), 1e-9))
