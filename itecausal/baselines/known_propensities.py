"""Propensities that the user knows from the design of the study."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itecausal.baselines.learners import NAMES
from itecausal.data.arms import NO_ARM
from itecausal.data.study import Study
from itecausal.data.validation import listing, plain, suggestion
from itecausal.errors import SettingError
from itecausal.numerics.arrays import Floats

_SUM_TOLERANCE = 0.02
# Counts this unlikely under the stated chances mean that the chances are not the study's.
_MISMATCH_Z = 4.0


def known_propensities(choice: Any, study: Study) -> Floats | None:
    """Return the assigned patients' chances of each arm, or None if `choice` names learners."""
    arms, assigned = study.arms, study.arm != NO_ARM
    if isinstance(choice, str) and choice in ("randomised", "randomized"):
        return np.tile(np.bincount(study.arm[assigned]) / assigned.sum(), (assigned.sum(), 1))
    if isinstance(choice, str) and choice not in NAMES:
        raise SettingError(
            f"propensity={choice!r} is unknown. {suggestion(choice, (*NAMES, 'randomised'))} "
            "For known chances give the column itself, not its name."
        )
    if isinstance(choice, pd.Series | pd.DataFrame) and not choice.index.equals(study.index):
        raise SettingError(
            "The index of propensity is not that of the data. Give one row for each of the "
            "data's rows, in their order; for a chance per arm give a dict."
        )
    numbers = isinstance(choice, list | tuple) and any(isinstance(v, Real) for v in choice)
    if numbers or isinstance(choice, Real | np.ndarray | pd.Series):
        if len(arms) > 2:
            raise SettingError(
                f"With the arms {listing(arms.labels)}, propensity must say which chance is "
                "whose. Give a dict from arm to chance, or a DataFrame with a column per arm."
            )
        chance = _per_row(choice, len(assigned))
        chances = np.column_stack([1 - chance, chance][:: 1 if arms.control == 0 else -1])
    elif isinstance(choice, pd.DataFrame) or _maps_to_numbers(choice):
        if set(choice) != set(arms.labels) or len(list(choice)) != len(arms):
            raise SettingError(
                f"propensity names the arms {listing(choice)}, but the study has "
                f"{listing(arms.labels)}. Give one chance for each."
            )
        chances = np.column_stack([_per_row(choice[arm], len(assigned)) for arm in arms.labels])
    else:
        return None
    wrong = ~((chances > 0).all(axis=1) & (np.abs(chances.sum(axis=1) - 1) < _SUM_TOLERANCE))
    if (wrong & assigned).any():
        row = int((wrong & assigned).argmax())
        raise SettingError(
            f"propensity gives row {plain(study.index[row])!r} the chances "
            f"{listing(chances[row].round(4))} of the arms {listing(arms.labels)}. Each must be "
            "above 0, and together they must make 1."
        )
    return chances[assigned] / chances[assigned].sum(axis=1, keepdims=True)


def mismatch_notes(chances: Floats, study: Study) -> list[str]:
    """Warn if the arms' sizes are not what the stated chances would give."""
    counts, expected = np.bincount(study.arm[study.arm != NO_ARM]), chances.sum(axis=0)
    z = (counts - expected) / np.sqrt((chances * (1 - chances)).sum(axis=0))
    if np.abs(z).max() < _MISMATCH_Z:
        return []
    worst = int(np.abs(z).argmax())
    return [
        f"The given propensities would put about {expected[worst]:,.0f} patients in arm "
        f"{study.arms.labels[worst]!r}, but it has {counts[worst]:,}. Estimates and standard "
        "errors rely on them: check which arm each belongs to, or use propensity='randomised'."
    ]


def _maps_to_numbers(choice: Any) -> bool:
    return isinstance(choice, Mapping) and any(not hasattr(v, "fit") for v in choice.values())


def _per_row(values: Any, rows: int) -> Floats:
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), (rows,))
    except (TypeError, ValueError) as error:
        raise SettingError(
            f"propensity must hold one number, or one for each of the {rows:,} rows. For a "
            "chance per arm give a dict, or a DataFrame with a column per arm."
        ) from error
