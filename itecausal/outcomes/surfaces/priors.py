"""How far to shrink a group of coefficients, averaged over what the data leave open.

The coefficients of a group may all be normal with one unknown scale; or horseshoe (Carvalho,
Polson and Scott 2010), which lets a few be large; or zero but for about one, two or four; or all
zero. Every such hypothesis is put on one grid of SDs, so that the posterior of the hypothesis and
of each coefficient's SD is a small matrix product.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from itecausal.numerics.arrays import Floats

# In SDs of the outcome for each unit of a feature. The first stands for zero.
SDS = np.geomspace(1e-4, 10, 30)
_SPARSE_COUNTS, _SPARSE_CHANCES = np.array([1, 2, 4]), np.array([0.6, 0.3, 0.1])


class Chances(NamedTuple):
    """The prior probability of each kind of hypothesis."""

    zero: float
    normal: float
    horseshoe: float
    sparse: float


# Many covariates usually predict the outcome. Often none changes the effect, and seldom many do.
MAIN_EFFECTS = Chances(0.0, 0.4, 0.4, 0.2)
MODIFIERS = Chances(0.45, 0.1, 0.05, 0.4)


@lru_cache(maxsize=256)
def hypotheses(size: int, spread: float, chances: Chances) -> tuple[Floats, Floats]:
    """Return each hypothesis's distribution of a coefficient's SD over `SDS`, and its log prior.

    The density of the SD that the group adds to the outcome falls off beyond `spread`.
    """
    normal, ratio = np.eye(len(SDS)), SDS / SDS[:, None]
    horseshoe = _normalised(ratio / (1 + ratio**2))
    slab = _normalised((SDS / spread) ** 2 / (1 + (SDS / spread) ** 2) ** 2)
    share = (_SPARSE_COUNTS / (size + _SPARSE_COUNTS))[:, None]
    total = np.sqrt(size) * np.stack([SDS, horseshoe @ SDS]) / spread
    scales = _normalised(total / (1 + total**2) ** 1.5)
    prior = np.concatenate(
        [
            chances.normal * scales[0] + chances.zero * normal[0],
            chances.horseshoe * scales[1],
            chances.sparse * _SPARSE_CHANCES,
        ]
    )
    rows = np.vstack([normal, horseshoe, (1 - share) * normal[0] + share * slab])
    return rows[prior > 0], np.log(prior[prior > 0])


def posterior_variances(
    precision: Floats, shift: Floats, spread: float, chances: Chances
) -> tuple[Floats, Floats]:
    """Return each coefficient's variance within the values of its SD, and between them.

    Its posterior mean is `shift` times the first.

    Parameters
    ----------
    precision, shift
        Each coefficient b has the likelihood exp(shift * b - precision * b^2 / 2), with all the
        others integrated out.
    spread
        The SD that the whole group might plausibly add to the outcome.
    """
    rows, log_prior = hypotheses(len(shift), spread, chances)
    kept = 1 / (1 + precision[:, None] * SDS**2)
    variances = kept * SDS**2
    log_likelihood = 0.5 * (np.log(kept) + shift[:, None] ** 2 * variances)
    likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=1)[:, None], -300))
    evidence = likelihood @ rows.T
    log_weight = log_prior + np.log(evidence).sum(axis=0)
    weight = np.exp(np.maximum(log_weight - log_weight.max(), -300))
    share = likelihood * ((weight / weight.sum() / evidence) @ rows)
    within = (share * variances).sum(axis=1)
    return within, shift**2 * (share * (variances - within[:, None]) ** 2).sum(axis=1)


def _normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)
