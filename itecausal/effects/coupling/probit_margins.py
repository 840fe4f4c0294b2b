"""One probit margin for each arm, made of those of the fits to all imputations.

Each fit has only a few of the draws, and a call for each would spend its time on small arrays.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from itecausal.effects.fit import Fit
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation

_MERGED: WeakKeyDictionary[Fit, list[Transformation]] = WeakKeyDictionary()


def merged_transformations(fit: Fit) -> list[Transformation]:
    """Return each arm's transformation with the draws numbered as in `fit`.

    The list is empty unless there are several fits, all probit, that share their thresholds.
    """
    if fit not in _MERGED:
        _MERGED[fit] = _merge(fit) if len(fit.outcomes) > 1 and not fit.normal else []
    return _MERGED[fit]


def _merge(fit: Fit) -> list[Transformation]:
    anyone = np.zeros((1, 1, len(fit.study.design.names))), np.array([0]), np.array([-1])
    merged = []
    for margins in zip(*(outcome.margins(*anyone) for outcome in fit.outcomes), strict=True):
        parts = [each.transformation for each in margins if isinstance(each, ProbitMargin)]
        if len(parts) < len(margins) or not all(_alike(parts[0], part) for part in parts):
            return []
        knots = np.stack([part.knots[: fit.n_draws // len(parts)] for part in parts], axis=1)
        merged.append(replace(parts[0], knots=knots.reshape(fit.n_draws, -1)))
    return merged


def _alike(one: Transformation, other: Transformation) -> bool:
    same_values = np.array_equal(one.support, other.support)
    same_knots = one.knots.shape[1] == other.knots.shape[1] and one.cell == other.cell
    return same_values and same_knots and np.array_equal(one.places, other.places)
