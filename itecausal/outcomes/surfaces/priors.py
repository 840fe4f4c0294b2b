"""How far to shrink a group of coefficients, averaged over what the data leave open.

The coefficients of a group share an unknown scale. They are either all normal with that scale,
or horseshoe (Carvalho, Polson and Scott 2010), which lets a few be large. Every distribution is
put on one grid of SDs, so that the posterior of both unknowns is a small matrix product.
"""

from functools import lru_cache

import numpy as np

from itecausal.numerics.arrays import Floats

# In SDs of the outcome for each unit of a feature.
_SDS = np.geomspace(1e-4, 10, 30)


def _horseshoe() -> Floats:
    ratio = _SDS / _SDS[:, None]
    weights = ratio / (1 + ratio**2)
    return weights / weights.sum(axis=1, keepdims=True)


# Row h is the distribution of a coefficient's prior SD under hypothesis h.
_HYPOTHESES = np.vstack([np.eye(len(_SDS)), _horseshoe()])


@lru_cache(maxsize=256)
def _log_hyperprior(size: int, spread: float) -> Floats:
    """Weigh the hypotheses by the SD that the group would add to the outcome.

    The density is level near zero, so that a group can vanish, and falls off beyond `spread`.
    """
    total = np.sqrt(size) * (_HYPOTHESES @ _SDS) / spread
    weights = (total / (1 + total**2) ** 1.5).reshape(2, -1)
    return np.log(weights / weights.sum(axis=1, keepdims=True)).ravel()


def posterior_moments(precision: Floats, shift: Floats, spread: float) -> tuple[Floats, Floats]:
    """Return the posterior mean and variance of each coefficient in a group.

    Parameters
    ----------
    precision, shift
        Each coefficient b has the likelihood exp(shift * b - precision * b^2 / 2), with all the
        others integrated out.
    spread
        The SD that the whole group might plausibly add to the outcome.
    """
    kept = 1 / (1 + precision[:, None] * _SDS**2)
    variances = kept * _SDS**2
    log_likelihood = 0.5 * (np.log(kept) + shift[:, None] ** 2 * variances)
    likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=1)[:, None], -300))
    evidence = likelihood @ _HYPOTHESES.T
    log_weight = _log_hyperprior(len(shift), spread) + np.log(evidence).sum(axis=0)
    weight = np.exp(np.maximum(log_weight - log_weight.max(), -300))
    share = likelihood * ((weight / weight.sum() / evidence) @ _HYPOTHESES)
    variance = (share * variances).sum(axis=1)
    between = shift**2 * (share * (variances - variance[:, None]) ** 2).sum(axis=1)
    return shift * variance, variance + between
