"""What the probit models refuse, and what they warn about."""

from itertools import pairwise

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.data.validation import plain
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.protocol import TrainingData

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


def range_notes(data: TrainingData, model: str) -> list[str]:
    """Warn when few patients set the range, unless ties show that its ends are real limits."""
    patients, low, high = len(data.y), data.y.min(), data.y.max()
    if patients >= _FEW_PATIENTS or min((data.y == low).sum(), (data.y == high).sum()) > 1:
        return []
    return [
        f"The {model} model stays within the observed range, {low:g} to {high:g}. With only "
        f"{patients} values of {data.outcome.label!r}, unseen outcomes may well lie outside it, "
        "so patients' intervals are somewhat too narrow. Compare with the linear model."
    ]


def _separated(location: Floats, level: Ints) -> bool:
    """Tell whether the covariates put all patients in the order of their levels."""
    by_level = [location[level == own] for own in np.unique(level)]
    return all(low.max() < high.min() for low, high in pairwise(by_level))
