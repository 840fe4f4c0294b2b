"""The doubly robust correction of each arm's level.

Shrinkage leaves part of the covariates' effect in the residuals. Where the arms differ in those
covariates, that part would be taken for an effect of treatment. So each arm is shifted until its
residuals, weighted by inverse propensities, average zero. In a randomised trial the weights are
nearly equal, and the average effect is consistent however wrong the surfaces are.
"""

import numpy as np

from itecausal.inference.propensity import default_bounds, fit_logit
from itecausal.numerics.arrays import Floats, sums_by
from itecausal.outcomes.surfaces.fitted import Adjustment, OwnPosterior
from itecausal.outcomes.surfaces.surface import Sample


def balance(sample: Sample, own: OwnPosterior, noise: Floats, inflation: float) -> Adjustment:
    """Return the shifts, with the variance that they add.

    `noise` is each patient's residual variance, and `inflation` multiplies the means' covariance.
    """
    arm, everyone = sample.arm, np.ones(len(sample.arm), dtype=bool)
    chances = fit_logit(sample.design, arm, sample.arms).predict(sample.design)
    floors = default_bounds(arm, everyone, sample.arms)
    weight = 1 / np.maximum(chances[np.arange(len(arm)), arm], floors[arm])
    weight /= sums_by(arm, weight)[arm]
    shift = sums_by(arm, weight * (sample.y - own.mean))
    # An arm's average is now no surer than a weighted mean of its patients.
    lacking = sums_by(arm, weight**2 * noise) - inflation * own.average_doubt
    return Adjustment(inflation, shift, np.sqrt(np.maximum(lacking, 0)))
