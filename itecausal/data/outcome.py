"""A study's outcome: its kind, and its values on the scale of the effects."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from itecausal.data.arms import Arms
from itecausal.data.columns import Column, describe_column, numeric_values, observed_levels
from itecausal.data.stored import stored
from itecausal.data.validation import check_number, get_column, listing, plain
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Bools, Floats, Ints

OutcomeKind = Literal["numeric", "binary", "ordinal", "survival"]

_MAX_ORDINAL_LEVELS = 30
_YES_NO = [("no", "yes"), ("n", "y"), ("false", "true"), ("0", "1"), ("failure", "success")]
_DEFAULT_HORIZON_QUANTILE = 0.9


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
        The labels of a binary or ordinal outcome from low to high, and their values.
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


def read_outcome(
    values: pd.Series, label: Hashable, kind: OutcomeKind | None
) -> tuple[Outcome, list[str]]:
    """Read an uncensored outcome as `kind`, or as the kind that its values suggest."""
    column = describe_column(values, label)
    coded = np.array(column.encode(values))
    seen = coded[~np.isnan(coded)]
    if len(seen) == 0 or seen.min() == seen.max():
        found = f"only the value {plain(values.dropna().iloc[0])!r}" if len(seen) else "no values"
        raise OutcomeError(f"The outcome {label!r} has {found}. Choose an outcome that varies.")
    two_valued = bool(((seen == seen.min()) | (seen == seen.max())).all())
    uncensored = np.zeros(len(coded), dtype=bool)
    if column.kind == "unordered" and not two_valued:
        raise OutcomeError(
            f"The outcome {label!r} has the unordered values {listing(column.levels)}, so "
            "differences in it mean nothing. Make it an ordered categorical (--ordered on the "
            "command line), or correct the values that are not numbers."
        )
    if kind is None:
        kind = "binary" if two_valued else "numeric" if column.kind == "numeric" else "ordinal"
    if kind == "numeric":
        if column.kind != "numeric" and not pd.api.types.is_bool_dtype(values):
            raise OutcomeError(
                f"The outcome {label!r} has the categories {listing(column.levels)}, but this "
                f"outcome model needs numbers. Use {'binary' if two_valued else 'ordinal'!r}."
            )
        return Outcome(label, kind, coded, uncensored), []

    levels = column.levels or observed_levels(values)
    most = 2 if kind == "binary" else _MAX_ORDINAL_LEVELS
    if len(levels) > most:
        raise OutcomeError(
            f"The outcome {label!r} has {len(levels):,} different values ({listing(levels, 5)}), "
            f"but the {kind} model takes at most {most}. Use another outcome model, or recode it."
        )
    if column.kind == "numeric" and kind == "ordinal":
        return Outcome(label, kind, coded, uncensored, levels, tuple(map(float, levels))), []
    coded = Column(label, "ordered", levels).encode(values)
    outcome = Outcome(label, kind, coded, uncensored, levels, tuple(map(float, range(len(levels)))))
    if column.kind == "ordered" or _reads_as_no_yes(levels):
        return outcome, []
    return outcome, [
        f"The outcome {label!r} counts {levels[1]!r} as 1 and {levels[0]!r} as 0, so effects are "
        f"differences in the {outcome.scale}. Check that higher_is_better says what you mean."
    ]


def read_survival(
    data: pd.DataFrame, label: Hashable, event: Hashable, horizon: Any, arms: Arms, arm: Ints
) -> tuple[Outcome, list[str]]:
    """Read right-censored times, capped at the horizon."""
    times = numeric_values(get_column(data, label, "outcome"), label)
    if (times < 0).any():
        row = int((times < 0).argmax())
        raise OutcomeError(
            f"The time {label!r} is negative ({times[row]:g}) in row {plain(data.index[row])!r}. "
            "Times count from randomisation: correct it or set it to missing."
        )
    seen = _event_indicator(get_column(data, event, "event column"), event)
    notes = []
    half_known = int((np.isnan(times) != np.isnan(seen)).sum())
    if half_known:
        notes.append(
            f"{half_known:,} rows have only one of {label!r} and {event!r}; their outcome counts "
            "as missing."
        )
    times = np.where(np.isnan(seen), np.nan, times)
    followed = [(arm == position) & ~np.isnan(times) for position in range(len(arms))]
    for name, rows in zip(arms.labels, followed, strict=True):
        if not (seen[rows] == 1).any():
            raise OutcomeError(
                f"Arm {name!r} has no events ({event!r} is never 1), so its event-free time "
                "cannot be estimated. Check the coding (1 = event, 0 = censored) or drop the arm."
            )
    if horizon is None:
        horizon = min(np.quantile(times[rows], _DEFAULT_HORIZON_QUANTILE) for rows in followed)
        notes.append(
            f"No horizon was given, so effects are differences in event-free time up to "
            f"{horizon:g}, when a tenth of every arm is still followed. Set horizon= to choose."
        )
    horizon = check_number(horizon, "horizon")
    for name, rows in zip(arms.labels, followed, strict=True):
        _check_horizon(horizon, times[rows], seen[rows] == 1, name)
    censored = (seen == 0) & (times < horizon)
    capped = np.minimum(times, horizon)
    events = (seen == 1) & ~np.isnan(times)
    return Outcome(
        label, "survival", capped, censored, (), (), event, horizon, times, events
    ), notes


def _check_horizon(horizon: float, times: Floats, events: Bools, arm: Any) -> None:
    if horizon > times.max():
        raise OutcomeError(
            f"horizon={horizon:g} lies beyond the follow-up of arm {arm!r}, which ends at "
            f"{times.max():g}. Choose a horizon that every arm reaches."
        )
    if horizon <= times[events].min():
        raise OutcomeError(
            f"Arm {arm!r} has no events before horizon={horizon:g}; its first is at "
            f"{times[events].min():g}. Choose a later horizon."
        )


def _event_indicator(values: pd.Series, label: Hashable) -> Floats:
    levels = observed_levels(values)
    if set(levels) <= {0, 1}:
        return Column(label, "ordered", (0, 1)).encode(values)
    ordered = tuple(sorted(levels, key=lambda level: str(level).casefold()))
    if not _reads_as_no_yes(ordered):
        raise OutcomeError(
            f"The event column {label!r} has the values {listing(levels)}. It needs two: recode it "
            "as 1 where the event was seen and 0 where the time is censored."
        )
    return Column(label, "ordered", ordered).encode(values)


def _reads_as_no_yes(levels: tuple[Any, ...]) -> bool:
    return levels == (0, 1) or tuple(str(level).casefold() for level in levels) in _YES_NO
