"""A study's outcome: its kind, and its values on the scale of the effects."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from itecausal.data.columns import (
    Column,
    declared_levels,
    describe_column,
    numeric_values,
    observed_levels,
)
from itecausal.data.design import two_valued
from itecausal.data.events.labels import event_last, no_and_yes
from itecausal.data.labels import label_key
from itecausal.data.number_text import read_number
from itecausal.data.stored import stored
from itecausal.data.validation import listing, plain
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Bools, Floats

OutcomeKind = Literal["numeric", "binary", "ordinal", "survival"]

_MAX_ORDINAL_LEVELS = 30


@stored("outcome")
@dataclass(frozen=True, eq=False)
class Outcome:
    """The outcome of every row.

    Attributes
    ----------
    values
        On the scale of the effects, NaN where missing: the number itself; 0 or 1 for a binary
        outcome; an ordinal level's entry in `support`; a time capped at `horizon`.
    censored
        Whether follow-up ended without an event before the horizon, so that the true value is
        larger than `values`. All False unless the kind is survival.
    levels, support
        The labels of a binary or ordinal outcome from low to high, and their values. Only
        levels that occur are listed; one that nobody has leaves a gap in `support`.
    event
        The argument of ``fit``: a column's label, or ``COLUMN=VALUE``.
    times, events
        The whole follow-up, not capped, and whether it ended in an event. None unless the kind
        is survival, and in version 1 model files.
    scale_levels
        Every level of an ordered scale, used or not. A level's value is its position here.
    """

    label: Hashable
    kind: OutcomeKind
    values: Floats
    censored: Bools
    levels: tuple[Any, ...] = ()
    support: tuple[float, ...] = ()
    event: Hashable | None = None
    horizon: float | None = None
    times: Floats | None = None
    events: Bools | None = None
    scale_levels: tuple[Any, ...] = ()

    @property
    def scale(self) -> str:
        """What an effect is a difference in."""
        if self.kind == "binary":
            return f"probability that {self.label} is {self.levels[1]}"
        if self.kind == "ordinal":
            return f"{self.label} (levels, from {self.levels[0]} up to {self.levels[-1]})"
        if self.kind == "survival":
            return f"event-free {self.label} up to {self.horizon:g}"
        return str(self.label)

    @property
    def events_by_horizon(self) -> Bools:
        """Whether a censored outcome's event was seen at or before the horizon."""
        if self.times is None or self.events is None:
            return ~self.censored & (self.values < (self.horizon or np.inf))
        return self.events & (self.times == self.values)

    def encode(self, values: pd.Series, label: Hashable) -> Floats:
        """Code another measurement of an uncensored outcome on the same scale."""
        if self.scale_levels:
            return Column(label, "ordered", self.scale_levels).encode(values)
        if self.kind == "binary" or self.levels != self.support:
            return Column(label, "ordered", self.levels).encode(values)
        return numeric_values(values, label)


def read_outcome(
    values: pd.Series, label: Hashable, kind: OutcomeKind | None
) -> tuple[Outcome, list[str]]:
    """Read an uncensored outcome as `kind`, or as the kind that its values suggest."""
    column = describe_column(values, label)
    if column.kind == "unordered" and len(column.levels) > 2 and _are_numerals(column.levels):
        numbers = pd.Series(numeric_values(values, label), values.index)
        outcome, notes = read_outcome(numbers, label, kind)
        note = f"The outcome {label!r} holds numerals as text, and was read as numbers."
        return outcome, [note, *notes]
    coded = np.array(column.encode(values))
    seen = coded[~np.isnan(coded)]
    if len(seen) == 0 or seen.min() == seen.max():
        found = f"only the value {plain(values.dropna().iloc[0])!r}" if len(seen) else "no values"
        raise OutcomeError(f"The outcome {label!r} has {found}. Choose an outcome that varies.")
    has_two = two_valued(seen)
    if column.kind == "unordered" and not has_two:
        raise OutcomeError(
            f"The outcome {label!r} has the unordered values {listing(column.levels)}, so "
            "differences in it mean nothing. Make it an ordered categorical (--ordered on the "
            "command line), or correct the values that are not numbers."
        )
    scale = declared_levels(values) if column.kind == "ordered" else ()
    if kind is None:
        # Two levels of a longer scale, with others between them, are more than a step apart.
        apart = bool(scale) and scale.index(column.levels[1]) - scale.index(column.levels[0]) > 1
        binary = has_two and not apart
        kind = "binary" if binary else "numeric" if column.kind == "numeric" else "ordinal"
    uncensored = np.zeros(len(coded), dtype=bool)
    if kind == "numeric":
        if column.kind != "numeric" and not pd.api.types.is_bool_dtype(values):
            raise OutcomeError(
                f"The outcome {label!r} has the categories {listing(column.levels)}, but this "
                f"outcome model needs numbers. Use {'binary' if has_two else 'ordinal'!r}."
            )
        return Outcome(label, "numeric", coded, uncensored), []

    levels = column.levels or observed_levels(values)
    most = 2 if kind == "binary" else _MAX_ORDINAL_LEVELS
    if len(levels) > most:
        raise OutcomeError(
            f"The outcome {label!r} has {len(levels):,} different values ({listing(levels, 5)}), "
            f"but the {kind} model takes at most {most}. Merge levels, or give it as numbers and "
            "leave the outcome model unset."
        )
    if kind == "ordinal" and column.kind != "unordered":
        if scale:
            coded = Column(label, "ordered", scale).encode(values)
        support = tuple(np.unique(coded[~np.isnan(coded)]).tolist())
        if not scale and levels != support:
            levels = support
        return Outcome(label, "ordinal", coded, uncensored, levels, support, scale_levels=scale), []
    return _with_event_last(column, values, levels, "binary" if kind == "binary" else "ordinal")


def _are_numerals(levels: tuple[Any, ...]) -> bool:
    return all(isinstance(level, str) and read_number(level) is not None for level in levels)


def _with_event_last(
    column: Column, values: pd.Series, given: tuple[Any, ...], kind: OutcomeKind
) -> tuple[Outcome, list[str]]:
    """Count the event as 1: by the declared order, else by what the labels say."""
    label, declared = column.label, column.kind == "ordered"
    told = None if declared else event_last(given, label)
    levels = told or given
    coded = Column(label, "ordered", levels).encode(values)
    outcome = Outcome(label, kind, coded, np.zeros(len(coded), dtype=bool), levels, (0.0, 1.0))
    evident = no_and_yes(levels) or [*map(label_key, levels)] == ["failure", "success"]
    if declared or (evident and levels == given):
        return outcome, []
    unknown = (
        ""
        if told
        else " Its values do not say which is the event: to choose, make it an ordered "
        "categorical (--ordered) with the event last."
    )
    return outcome, [
        f"The outcome {label!r} counts {levels[1]!r} as 1 and {levels[0]!r} as 0, so effects are "
        f"differences in the {outcome.scale}.{unknown} Check that higher_is_better says what you "
        "mean."
    ]
