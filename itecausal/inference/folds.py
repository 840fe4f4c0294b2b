"""Folds, and the loop that predicts each patient from a model that never saw them."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from itecausal.data.study import Study
from itecausal.errors import DataError
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import run_tasks

Extra = TypeVar("Extra")

_FEWEST_PER_ARM = 5
# Below this many patients, holding out a fifth costs a model noticeably.
_SMALL_STUDY = 500


def default_folds(patients: int) -> int:
    """Choose a number of folds."""
    return 10 if patients < _SMALL_STUDY else 5


def deal_folds(
    arm: Ints,
    folds: int,
    rng: np.random.Generator,
    cluster: Ints | None = None,
    strata: Floats | Ints | None = None,
) -> Ints:
    """Deal patients at random into folds that share out each arm, and within it the `strata`.

    With `cluster`, whole clusters are dealt and `strata` are ignored. There are then no more folds
    than clusters, so read their number from the result.
    """
    # Arms go by their first row, so that renaming them changes nothing.
    _, first_row, arm = np.unique(arm, return_index=True, return_inverse=True)
    keys = [first_row[arm]] if strata is None else [strata, first_row[arm]]
    unit = np.arange(len(arm))
    if cluster is not None:
        _, unit = np.unique(cluster, return_inverse=True)
        holds = np.zeros((unit.max() + 1, len(first_row)), dtype=bool)
        holds[unit, arm] = True
        # A cluster is dealt with the rarest arm in it, so that no fold takes all of that arm.
        keys = [np.where(holds, holds.sum(axis=0) * len(arm) + first_row, np.inf).min(axis=1)]
    shuffled = rng.permutation(len(keys[0]))
    order = shuffled[np.lexsort([key[shuffled] for key in keys])]
    fold = np.empty(len(order), dtype=np.intp)
    fold[order] = np.arange(len(order)) % folds
    return fold[unit]


def cross_fit(
    fit_fold: Callable[..., tuple[Floats, Extra]],
    fold: Ints,
    *arguments: Any,
    n_jobs: int | None,
) -> tuple[Floats, list[Extra]]:
    """Call ``fit_fold(held_out, k, *arguments)`` for each fold k, where `held_out` is a mask.

    It returns an array with a row for each held-out patient, and anything else. The rows come
    back in the patients' order, and the rest as a list by fold.
    """
    masks = [fold == k for k in range(fold.max() + 1)]
    results = run_tasks(fit_fold, [(mask, k, *arguments) for k, mask in enumerate(masks)], n_jobs)
    predictions = np.empty((len(fold), *results[0][0].shape[1:]))
    for mask, (predicted, _) in zip(masks, results, strict=True):
        predictions[mask] = predicted
    return predictions, [extra for _, extra in results]


def thin_rows(rows: Ints, arm: Ints, most: int, rng: np.random.Generator) -> Ints:
    """Return at most `most` of `rows`, in order, thinning the largest arms first.

    `arm` covers all patients, and is indexed by `rows`.
    """
    if len(rows) <= most:
        return rows
    counts = np.sort(np.bincount(arm[rows]))
    cap = ((most - np.cumsum(counts) + counts) // np.arange(len(counts), 0, -1)).max(initial=1)
    order = rng.permutation(rows)
    return np.sort(np.concatenate([order[arm[order] == a][:cap] for a in range(len(counts))]))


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
    arm, cluster = study.arm[rows], study.cluster_of(rows)
    if cluster is not None:
        # Clusters without any outcome are dealt apart, as they give nothing to train on.
        arm = np.where(np.isin(cluster, cluster[kind >= 0]), arm, len(study.arms))
    return deal_folds(arm, folds, rng, cluster, kind)


def require_enough_patients(study: Study, purpose: str) -> None:
    """Refuse a study with an arm too small to hold patients out of."""
    counts = np.bincount(study.arm[study.observed], minlength=len(study.arms))
    if counts.min() < _FEWEST_PER_ARM:
        raise DataError(
            f"Arm {study.arms.labels[int(counts.argmin())]!r} has {counts.min()} patients with a "
            f"value of {study.outcome.label!r}, but {purpose} needs at least {_FEWEST_PER_ARM} in "
            "every arm. Leave that arm out or merge it with another."
        )
    if study.clusters is None:
        return
    for position, label in enumerate(study.arms.labels):
        if np.ptp(study.clusters.codes[study.seen_arm == position]) == 0:
            raise DataError(
                f"In arm {label!r} only one cluster of {study.clusters.label!r} has values of "
                f"{study.outcome.label!r}, but {purpose} needs at least two. Leave that arm out."
            )
