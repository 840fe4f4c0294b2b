"""One probit fit, or one margin for each arm, made of the fits to all imputations.

Each fit has only a few of the draws, and a call for each would spend its time on small arrays.
"""

from dataclasses import replace

import joblib
import numpy as np

from itecausal.effects.cache import once_per_fit
from itecausal.effects.fit import Fit
from itecausal.numerics.arrays import Floats
from itecausal.outcomes.chosen import Chosen
from itecausal.outcomes.probit.fitted import FittedProbit, ProbitArm
from itecausal.outcomes.probit.margin import Transformation


@once_per_fit
def merged_transformations(fit: Fit) -> list[Transformation]:
    """Return each arm's transformation with the draws numbered as in `fit`.

    The list is empty unless there are several fits, all probit, that share their thresholds.
    """
    fits, merged = _probit_fits(fit), []
    for arms in zip(*(each.arms for each in fits), strict=True) if len(fits) > 1 else ():
        parts = [arm.transformation for arm in arms]
        if not all(_alike(parts[0], part) for part in parts):
            return []
        ends = [end for part in parts for end in part.reach or ()]
        knots = _in_turn(fit, [part.knots for part in parts])
        merged.append(
            replace(parts[0], knots=knots, reach=(min(ends), max(ends)) if ends else None)
        )
    return merged


@once_per_fit
def merged_probit(fit: Fit) -> FittedProbit | None:
    """Return one fit with all the draws, if the fits share their thresholds and their features."""
    fits, transformations = _probit_fits(fit), merged_transformations(fit)
    if len(fits) == 1:
        return fits[0]
    # Fits from other processes hold copies of the basis.
    bases = {id(each.basis): each.basis for each in fits}.values()
    if not transformations or len(set(map(joblib.hash, bases))) > 1:
        return None
    arms = tuple(
        ProbitArm(
            transformation,
            _in_turn(fit, [each.arms[position].intercepts for each in fits]),
            _in_turn(fit, [each.arms[position].slopes for each in fits]),
        )
        for position, transformation in enumerate(transformations)
    )
    return replace(fits[0], arms=arms)


def probit_transformations(fit: Fit) -> list[Transformation]:
    """Return each arm's transformation under all the draws, or none if there is no such thing."""
    fits = _probit_fits(fit)
    if len(fits) == 1:
        return [arm.transformation for arm in fits[0].arms]
    return merged_transformations(fit)


def _probit_fits(fit: Fit) -> list[FittedProbit]:
    fits = []
    for outcome in fit.outcomes:
        while isinstance(outcome, Chosen):
            outcome = outcome.fitted
        if not isinstance(outcome, FittedProbit):
            return []
        fits.append(outcome)
    return fits


def _in_turn(fit: Fit, draws: list[Floats]) -> Floats:
    stacked = np.stack([own[: fit.n_draws // len(draws)] for own in draws], axis=1)
    return stacked.reshape(fit.n_draws, *stacked.shape[2:])


def _alike(one: Transformation, other: Transformation) -> bool:
    same_values = np.array_equal(one.support, other.support)
    same_knots = one.knots.shape[1] == other.knots.shape[1] and one.cell == other.cell
    return same_values and same_knots and np.array_equal(one.places, other.places)
