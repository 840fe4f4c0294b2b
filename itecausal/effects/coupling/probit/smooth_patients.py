"""Which patients' effects are smooth enough in the noise to be integrated at few points."""

from typing import cast

import numpy as np
from scipy.special import ndtr

from itecausal.data.arms import NO_ARM
from itecausal.effects.cache import once_per_fit
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes, scores_between
from itecausal.effects.coupling.precision import first_quarter
from itecausal.effects.fit import Fit
from itecausal.effects.merged_fits import probit_transformations
from itecausal.effects.patients import PatientBatch
from itecausal.numerics.arrays import Bools, Floats
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation

# The limits on: the chance of any one value, the posterior SD of a latent mean, and how many times
# as fast the outcome rises with the latent one in a tail as in the middle.
_LARGEST_CHANCE, _LARGEST_SD, _STEEPEST_TAIL = 0.12, 0.3, 4.0
_SCORES = np.arange(-2.5, 3)
_LOCATIONS = 256


def may_be_smooth(batch: PatientBatch) -> bool:
    """Tell whether these are complete patients under a fit that can have smooth ones."""
    return not (batch.incomplete or batch.imputed) and has_smooth_patients(batch.fit)


def has_smooth_patients(fit: Fit) -> bool:
    """Tell whether a patient can be smooth under this fit."""
    return bool(_roughness(fit))


def smooth_patients(batch: PatientBatch) -> Bools:
    """Mark the patients who keep within every limit, in a batch that `may_be_smooth`."""
    outcomes = PotentialOutcomes(batch, first_quarter(batch.fit))
    seen = 0.0 if batch.arm == NO_ARM else _middle_score(*outcomes.seen_interval)
    smooth = np.ones(len(batch.y), dtype=bool)
    for margin, (grid, chance, steepness) in zip(
        cast(list[ProbitMargin], outcomes.margins), _roughness(batch.fit), strict=True
    ):
        knots, location = margin.transformation.knots, margin.location
        smooth &= (location - knots[margin.draws, knots.shape[1] // 2]).std(axis=1) < _LARGEST_SD
        centre = location.mean(axis=1)
        smooth &= np.interp(centre, grid, steepness) < _STEEPEST_TAIL
        # Where the latent outcome lies at a rho of 0, and of 1.
        for latent in (centre, centre + seen):
            smooth &= np.interp(latent, grid, chance) < _LARGEST_CHANCE
    return smooth


def _middle_score(low: Floats, high: Floats | None) -> Floats:
    ends = low.mean(axis=1), (low if high is None else high).mean(axis=1)
    return scores_between(*ends, np.array(0.5))


@once_per_fit
def _roughness(fit: Fit) -> list[Floats]:
    """Return each arm's table, or none if the fit cannot have smooth patients."""
    numeric = fit.lean and fit.study.outcome.kind == "numeric"
    transformations = probit_transformations(fit) if numeric else []
    if not all(each.finely_smoothed for each in transformations):
        return []
    tables = [_by_location(each) for each in transformations]
    return tables if all(chance.min() < _LARGEST_CHANCE for _, chance, _ in tables) else []


def _by_location(transformation: Transformation) -> Floats:
    """Return latent means, and at each the likeliest value's chance and the tails' steepness."""
    thresholds = transformation.typical_thresholds()
    grid = np.linspace(thresholds[0], thresholds[-1], _LOCATIONS)
    chances = np.diff(ndtr(thresholds - grid[:, None]), prepend=0, append=1)
    rises = np.diff(transformation.support[np.searchsorted(thresholds, grid[:, None] + _SCORES)])
    middle = np.maximum(rises[:, rises.shape[1] // 2], 1e-9 * np.ptp(transformation.support))
    return np.array([grid, chances.max(axis=1), rises.max(axis=1) / middle])
