"""The arms of a study, its control, and the contrasts between them."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import Column, observed_levels
from itecausal.data.labels import find_level
from itecausal.data.limits import MAX_ARMS, check_limit
from itecausal.data.stored import stored
from itecausal.data.validation import listing, same_value, suggestion
from itecausal.errors import TreatmentError
from itecausal.numerics.arrays import Ints

NO_ARM = -1
_CONTROL_WORDS = {"0", "false", "control", "controls", "ctrl", "placebo", "untreated", "sham"}


@stored("arms")
@dataclass(frozen=True)
class Arms:
    """The treatment column's label, the arms' sorted labels, and the control's position."""

    column: Hashable
    labels: tuple[Any, ...]
    control: int

    def __len__(self) -> int:
        return len(self.labels)

    def position(self, label: Any) -> int:
        """Return the position of the arm called `label`."""
        return _position(label, self.labels, self.column)

    def contrasts(self, contrast: Any = None) -> list[tuple[int, int]]:
        """Return (arm, versus) positions: the pair asked for, or each arm against the control."""
        if contrast is None:
            return [(arm, self.control) for arm in range(len(self)) if arm != self.control]
        if not isinstance(contrast, tuple | list) or len(contrast) != 2:
            raise TreatmentError(f"contrast={contrast!r} must be a pair of arms: (arm, versus).")
        arm, versus = map(self.position, contrast)
        if arm == versus:
            raise TreatmentError(f"contrast={contrast!r} names one arm twice. Name two arms.")
        return [(arm, versus)]

    def named(self, positions: Any) -> Any:
        """Return the labels at `positions`, as an array for a table's column."""
        return pd.Series(self.labels).array.take(np.asarray(positions, dtype=np.intp))


def read_arms(values: pd.Series, label: Hashable, control: Any) -> tuple[Arms, Ints]:
    """Find the arms and the control, and code each row's arm (`NO_ARM` where it has none)."""
    labels = observed_levels(values)
    if len(labels) < 2:
        found = f"only the arm {labels[0]!r}" if labels else "no values"
        raise TreatmentError(
            f"The treatment column {label!r} has {found}. An effect needs at least two arms: "
            "check the column's name and any filter on the rows."
        )
    check_limit(len(labels), MAX_ARMS, f"arms in column {label!r}", "Is it the treatment column?")
    position = (
        _plain_control(labels, label) if control is None else _position(control, labels, label)
    )
    codes = Column(label, "unordered", labels).encode(values)
    # A missing arm makes pandas hold 0 and 1 as 0.0 and 1.0.
    if all(isinstance(arm, float) and arm.is_integer() for arm in labels):
        labels = tuple(int(arm) for arm in labels)
    return Arms(label, labels, position), np.nan_to_num(codes, nan=NO_ARM).astype(np.intp)


def _position(label: Any, labels: tuple[Any, ...], column: Hashable) -> int:
    for position, arm in enumerate(labels):
        if same_value(arm, label):
            return position
    # A file may declare the arms 1 and 2 as text.
    if isinstance(label, Real) and (numeral := find_level(label, labels)) is not None:
        return labels.index(numeral)
    raise TreatmentError(
        f"{label!r} is not an arm in column {column!r}. {suggestion(label, labels)}"
    )


def _plain_control(labels: tuple[Any, ...], column: Hashable) -> int:
    plain = [
        position
        for position, label in enumerate(labels)
        if label == 0 or str(label).strip().casefold() in _CONTROL_WORDS
    ]
    if len(plain) != 1:
        raise TreatmentError(
            f"Which arm of {column!r} is the control: {listing(labels)}? Effects are each arm "
            "minus the control, so name it with control= (--control on the command line)."
        )
    return plain[0]
