"""What the probit models refuse, and what they warn about."""

from itertools import pairwise

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.data.validation import listing, plain
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.protocol import TrainingData

# Extra prior SD of a coefficient that an arm cannot estimate. An indicator's levels are two
# units apart, so a level never seen in the arm may move the latent outcome by a whole SD.
UNSEEN_SD = 0.5
# A further value falls outside the range of n others 2 times in n + 1.
_FEW_PATIENTS = 80


def require_kind(data: TrainingData, kind: OutcomeKind, model: str) -> None:
    """Refuse an outcome that was not read as `kind`."""
    if data.outcome.kind != kind:
        raise OutcomeError(
            f"The outcome {data.outcome.label!r} is {data.outcome.kind}, but the {model} model "
            f"needs a {kind} one. Leave outcome_model unset to have it follow the outcome."
        )


def require_outcomes(data: TrainingData, support: Floats) -> None:
    """Refuse an outcome that never varies, or that an arm lacks."""
    if len(support) < 2:
        raise OutcomeError(
            f"The outcome {data.outcome.label!r} has only the value {support[0]:g} among the "
            "patients who have an arm. Choose an outcome that varies."
        )
    counts = np.bincount(data.arm, minlength=len(data.arms))
    if not counts.all():
        raise OutcomeError(
            f"Arm {plain(data.arms[int(counts.argmin())])!r} has no observed value of "
            f"{data.outcome.label!r}. Remove its rows."
        )


def arm_notes(data: TrainingData, position: int, location: Floats, level: Ints) -> list[str]:
    """Warn if an arm's outcome is constant, or follows from its latent means, `location`."""
    y, label = data.y[data.arm == position], plain(data.arms[position])
    if (y == y[0]).all():
        return [
            f"Everyone in arm {label!r} has the same {data.outcome.label!r}. The chance of any "
            "other value there, and who has it, rest on the prior."
        ]
    if data.outcome.support and _separated(location, level):
        return [
            f"In arm {label!r} the covariates predict {data.outcome.label!r} perfectly "
            "(separation), so how strongly they do rests on the prior. Check that none of them "
            "was measured after treatment, or use fewer."
        ]
    return []


def unseen_notes(data: TrainingData, position: int, unseen: Floats) -> list[str]:
    """Name the columns that an arm's `unseen` directions involve."""
    if not len(unseen):
        return []
    names = np.array(data.names, dtype=object)[(unseen**2).sum(axis=0) > 1e-6]
    return [
        f"In arm {plain(data.arms[position])!r} the columns {listing(names)} are constant or "
        "collinear, so that arm cannot tell their effects. Patients who differ there get wider "
        "intervals."
    ]


def range_notes(data: TrainingData, model: str, other: str) -> list[str]:
    """Warn when few patients set the range, unless ties show that its ends are real limits."""
    patients, low, high = len(data.y), data.y.min(), data.y.max()
    if patients >= _FEW_PATIENTS or min((data.y == low).sum(), (data.y == high).sum()) > 1:
        return []
    return [
        f"The {model} model stays within the observed range, {low:g} to {high:g}. With only "
        f"{patients} values of {data.outcome.label!r}, unseen outcomes may well lie outside it, "
        f"so patients' intervals are somewhat too narrow. Compare with the {other} model."
    ]


def unseen_directions(design: Floats) -> Floats:
    """Return orthonormal rows that span the directions in which a centred design is constant."""
    patients, columns = design.shape
    variances, directions = np.linalg.eigh(design.T @ design / patients)
    flat = variances < 1e-10 * variances.max(initial=1.0)
    if columns - flat.sum() < patients - 1:
        return directions.T[flat]
    # For want of patients most directions are flat; the learned prior speaks for those.
    return np.eye(columns)[design.std(axis=0) < 1e-5]


def _separated(location: Floats, level: Ints) -> bool:
    """Tell whether the covariates put all patients in the order of their levels."""
    by_level = [location[level == own] for own in np.unique(level)]
    return all(low.max() < high.min() for low, high in pairwise(by_level))
