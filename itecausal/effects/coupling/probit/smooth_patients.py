"""Which patients' effects are smooth enough in the noise to be integrated at few points."""

from typing import cast

import numpy as np
from scipy.special import ndtr

from itecausal.data.arms import NO_ARM
from itecausal.effects.cache import once_per_fit
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes, scores_between
from itecausal.effects.fit import Fit
from itecausal.effects.merged_fits import probit_transformations
from itecausal.numerics.arrays import Bools, Floats
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation

# The limits on: the chance of any one value, the posterior SD of a latent mean, and how many times
# as fast the outcome rises with the latent one in a tail as in the middle.
_LARGEST_CHANCE, _LARGEST_SD, _STEEPEST_TAIL = 0.12, 0.3, 4.0
_LARGE_ARM, _COMMON = 400, 0.03
_SCORES = np.arange(-2.5, 3)
_LOCATIONS, _SOME_DRAWS = 256, 120


def smooth_patients(outcomes: PotentialOutcomes) -> Bools:
    """Mark the complete patients who keep within every limit."""
    batch, smooth = outcomes.batch, np.ones(outcomes.shape[0], dtype=bool)
    seen = 0.0 if batch.arm == NO_ARM else _middle_score(*outcomes.seen_interval)
    margins = cast(list[ProbitMargin], outcomes.margins)
    for margin, (grid, chance, steepness) in zip(margins, _roughness(batch.fit), strict=True):
        knots, location = margin.transformation.knots, margin.location[:, :_SOME_DRAWS]
        middle = knots[: location.shape[1], knots.shape[1] // 2]
        smooth &= (location - middle).std(axis=1) < _LARGEST_SD
        centre = location.mean(axis=1)
        smooth &= np.interp(centre, grid, steepness) < _STEEPEST_TAIL
        # Where the latent outcome lies at a rho of 0, and of 1.
        for latent in (centre, centre + seen):
            smooth &= np.interp(latent, grid, chance) < _LARGEST_CHANCE
    return smooth


@once_per_fit
def few_points_do(fit: Fit) -> bool:
    """Tell whether the arms are large, and no value is common for a patient of latent mean zero."""
    chances = [np.interp(0, grid, chance) for grid, chance, _ in _roughness(fit)]
    return fit.study_size >= _LARGE_ARM * len(fit.study.arms) and max(chances) < _COMMON


def _middle_score(low: Floats, high: Floats | None) -> Floats:
    ends = low.mean(axis=1), (low if high is None else high).mean(axis=1)
    return scores_between(*ends, np.array(0.5))


@once_per_fit
def _roughness(fit: Fit) -> list[Floats]:
    return [_by_location(each) for each in probit_transformations(fit)]


def _by_location(transformation: Transformation) -> Floats:
    """Return latent means, and at each the likeliest value's chance and the tails' steepness."""
    thresholds = transformation.typical_thresholds()
    grid = np.linspace(thresholds[0], thresholds[-1], _LOCATIONS)
    chances = np.diff(ndtr(thresholds - grid[:, None]), prepend=0, append=1)
    rises = np.diff(transformation.support[np.searchsorted(thresholds, grid[:, None] + _SCORES)])
    middle = np.maximum(rises[:, rises.shape[1] // 2], 1e-9 * np.ptp(transformation.support))
    return np.array([grid, chances.max(axis=1), rises.max(axis=1) / middle])
