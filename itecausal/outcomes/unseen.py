"""Directions in which an arm's covariates never varied, so that it cannot tell their effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from itecausal.data.validation import listing
from itecausal.numerics.arrays import Floats
from itecausal.outcomes.protocol import TrainingData

# The prior SD of a slope that an arm cannot estimate. An indicator's levels are two units
# apart, so a level never seen in the arm may move the outcome by its whole SD.
UNSEEN_SD = 0.5


def unseen_directions(centred: Floats) -> Floats:
    """Return orthonormal rows that span the directions in which a centred design is constant."""
    patients, columns = centred.shape
    covariance = centred.T @ centred / patients
    variances, directions = np.linalg.eigh(covariance)
    flat = variances < 1e-10 * variances.max(initial=1.0)
    if columns - flat.sum() < patients - 1:
        return directions.T[flat]
    # For want of patients most directions are flat; the learned prior speaks for those.
    return np.eye(columns)[np.diag(covariance) < 1e-10]


def unseen_notes(data: TrainingData, unseen: Sequence[Floats]) -> list[str]:
    """Name the columns that each arm's `unseen` directions involve."""
    arms: dict[tuple[str, str], list[Any]] = {}
    for label, directions in zip(data.arms, unseen, strict=True):
        shares = (directions**2).sum(axis=0)
        constant = shares > 1 - 1e-6
        for fault, columns in ("constant", constant), ("collinear", (shares > 1e-6) & ~constant):
            if columns.any():
                names = listing(np.array(data.names, dtype=object)[columns])
                arms.setdefault((names, fault), []).append(label)
    return [
        f"The covariates {names} are {fault} in "
        f"{'every arm' if len(labels) == len(unseen) else 'arm ' + listing(labels)}, so the data "
        "cannot tell their effects there. Patients who break that pattern get wide intervals. "
        "Leave out or merge these covariates to avoid that."
        for (names, fault), labels in arms.items()
    ]
