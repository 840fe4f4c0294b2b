"""Right-censored times, capped at the horizon."""

from collections.abc import Hashable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.arms import Arms
from itecausal.data.columns import is_time, numeric_values, without_arrow
from itecausal.data.events.indicator import read_events
from itecausal.data.outcome import Outcome
from itecausal.data.validation import check_number, get_column, plain
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Bools, Floats, Ints

SHORTER_IS_BETTER = (
    "A shorter time to the event counts as better here, which suits an event such as recovery. "
    "For a harmful one, such as death or infection, the outcome is the time free of it, and "
    "higher is better."
)

_DEFAULT_HORIZON_QUANTILE = 0.9
_DAY = pd.Timedelta(days=1)
# As a share of the mean time. The first is also the tolerance of R's survival.
_ROUNDING, _ROUNDING_IN_FLOAT32 = np.finfo(np.float64).eps ** 0.5, 1e-6
_FEWEST_FOR_A_PATTERN = 5


def read_survival(
    data: pd.DataFrame, label: Hashable, event: Hashable, horizon: Any, arms: Arms, arm: Ints
) -> tuple[Outcome, list[str]]:
    """Read times and their events. Durations count in days."""
    values = without_arrow(get_column(data, label, "outcome"))
    times, horizon, notes = _as_numbers(values, label, horizon)
    times = _tie_rounding_errors(times, horizon)
    if (times < 0).any():
        row = int((times < 0).argmax())
        raise OutcomeError(
            f"The time {label!r} is negative ({times[row]:g}) in row {plain(data.index[row])!r}. "
            "Times count from randomisation: correct it or set it to missing."
        )
    if np.isnan(times).all():
        raise OutcomeError(f"The time {label!r} has no values. Check its name.")
    seen, about_events = read_events(data, event, times)
    notes += about_events + _half_known(times, seen, label, event)
    times = np.where(np.isnan(seen), np.nan, times)
    events = (seen == 1) & ~np.isnan(times)
    followed = [(arm == position) & ~np.isnan(times) for position in range(len(arms))]
    for name, rows in zip(arms.labels, followed, strict=True):
        if not events[rows].any():
            raise OutcomeError(
                f"Arm {name!r} has no events in {event!r}, so its event-free time cannot be "
                "estimated. Check the coding (1 = event, 0 = censored) or drop the arm."
            )
    if horizon is None:
        horizon = float(min(np.quantile(times[on], _DEFAULT_HORIZON_QUANTILE) for on in followed))
        notes.append(
            f"No horizon was given, so effects are differences in event-free time up to "
            f"{horizon:g}, when a tenth of every arm is still followed. Set horizon= to choose."
        )
    for name, rows in zip(arms.labels, followed, strict=True):
        _check_horizon(horizon, times[rows], events[rows], name)
    capped, censored = np.minimum(times, horizon), (seen == 0) & (times < horizon)
    return Outcome(
        label, "survival", capped, censored, (), (), event, horizon, times, events
    ), notes


def _as_numbers(
    values: pd.Series, label: Hashable, horizon: Any
) -> tuple[Floats, float | None, list[str]]:
    durations = types.infer_dtype(values, skipna=True) in ("timedelta", "timedelta64")
    lasting = isinstance(horizon, timedelta | np.timedelta64)
    notes = []
    if durations:
        values = pd.to_timedelta(values) / _DAY
        if lasting:
            horizon = pd.Timedelta(horizon) / _DAY
        else:
            notes.append(
                f"The time {label!r} holds durations, so it, the horizon and the effects count in "
                "days. Convert it to a number for another unit."
            )
    elif is_time(values):
        raise OutcomeError(
            f"The time {label!r} holds dates or times of day. Subtract the date of randomisation."
        )
    horizon = None if horizon is None else check_number(horizon, "horizon")
    return numeric_values(values, label), horizon, notes


def _tie_rounding_errors(times: Floats, horizon: float | None) -> Floats:
    """Make times equal that differ only by rounding, from each other, 0 or the horizon."""
    known = ~np.isnan(times)
    distinct, positions = np.unique(times[known], return_inverse=True)
    if not len(distinct):
        return times
    with np.errstate(over="ignore"):
        single = (distinct.astype(np.float32) == distinct).all()
    tolerance = (_ROUNDING_IN_FLOAT32 if single else _ROUNDING) * np.abs(distinct).mean()
    # Whole numbers are exact, however large.
    tolerance = min(tolerance, 0.5)
    starts = np.diff(distinct, prepend=-np.inf) > tolerance
    tied = distinct[starts][np.cumsum(starts) - 1]
    for exact in (0.0, horizon or 0.0):
        tied[np.abs(tied - exact) <= tolerance] = exact
    result = times.copy()
    result[known] = tied[positions]
    return result


def _half_known(times: Floats, seen: Floats, label: Hashable, event: Hashable) -> list[str]:
    """Point out rows that have only one of a time and an event; refuse if that marks censoring."""
    timed = ~np.isnan(times)
    kinds = {
        f"are censored but have no {label!r}": (seen == 0) & ~timed,
        f"have an event but no {label!r}": (seen == 1) & ~timed,
        f"have a time but no {event!r}": np.isnan(seen) & timed,
    }
    counts = {kind: int(rows.sum()) for kind, rows in kinds.items() if rows.any()}
    if not counts:
        return []
    found = ", and ".join(f"{count:,} rows {kind}" for kind, count in counts.items())
    lost = int(((seen != 1) & (timed == np.isnan(seen))).sum())
    if lost >= max(_FEWEST_FOR_A_PATTERN, len(times) / 20) and not ((seen == 0) & timed).any():
        raise OutcomeError(
            f"{found}, so only patients with an event would be analysed. Give each censored "
            "patient the time of their last follow-up, and a value in the event column."
        )
    return [
        f"{found}; their outcome counts as missing. That biases the result if they are the "
        "patients who stayed event-free: a censored patient needs the time of last follow-up."
    ]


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
