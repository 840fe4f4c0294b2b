"""Folds for cross-fitting."""

import numpy as np

from itecausal.data.study import Study
from itecausal.errors import DataError
from itecausal.numerics.arrays import Ints

_FEWEST_PER_ARM = 5
# Below this many patients, holding out a fifth costs a model noticeably.
_SMALL_STUDY = 500


def default_folds(patients: int) -> int:
    """Choose a number of folds."""
    return 10 if patients < _SMALL_STUDY else 5


def assign_folds(study: Study, rows: Ints, folds: int, rng: np.random.Generator) -> Ints:
    """Deal `rows` into folds that share out each arm's missing, censored and rare outcomes."""
    outcome = study.outcome
    values = outcome.values[rows]
    if outcome.kind == "numeric":
        kind = np.zeros(len(rows))
    elif outcome.kind == "survival":
        kind = 2.0 * outcome.censored[rows] + (values == outcome.horizon)
    else:
        kind = np.searchsorted(outcome.support, values).astype(float)
    kind[np.isnan(values)] = -1
    # Arms go by their first row, so that renaming them changes nothing.
    first_row = np.array([np.argmax(study.arm == position) for position in range(len(study.arms))])
    shuffled = rng.permutation(len(rows))
    order = shuffled[np.lexsort((kind[shuffled], first_row[study.arm[rows]][shuffled]))]
    fold = np.empty(len(rows), dtype=np.intp)
    fold[order] = np.arange(len(rows)) % folds
    return fold


def require_enough_patients(study: Study, purpose: str) -> None:
    """Refuse a study with an arm too small to hold patients out of."""
    counts = np.bincount(study.arm[study.observed], minlength=len(study.arms))
    if counts.min() < _FEWEST_PER_ARM:
        raise DataError(
            f"Arm {study.arms.labels[int(counts.argmin())]!r} has {counts.min()} patients with a "
            f"value of {study.outcome.label!r}, but {purpose} needs at least {_FEWEST_PER_ARM} in "
            "every arm. Leave that arm out or merge it with another."
        )
