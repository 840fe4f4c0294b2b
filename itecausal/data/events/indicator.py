"""The event column of a censored time, coded as 1 where the event was seen."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import Column, observed_levels
from itecausal.data.events.labels import event_sign, name_meaning, no_and_yes
from itecausal.data.labels import find_level, label_key, split_assignment
from itecausal.data.number_text import as_text
from itecausal.data.validation import get_column, listing, plain
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Floats


def split_event(event: Hashable, columns: Sequence[Hashable]) -> tuple[Hashable, str | None]:
    """Return the column that ``COLUMN`` or ``COLUMN=VALUE`` names, and the value if any."""
    return split_assignment(event, columns) if isinstance(event, str) else (event, None)


def read_events(data: pd.DataFrame, event: Hashable, times: Floats) -> tuple[Floats, list[str]]:
    """Code each row as 1 (event), 0 (censored) or NaN, with what the user should check."""
    label, given = split_event(event, list(data.columns))
    values = get_column(data, label, "event column")
    levels = observed_levels(values)
    codes = Column(label, "unordered", levels).encode(values)
    if given is None:
        chosen, notes = _evident_event(levels, label, codes, times)
    else:
        chosen, notes = _named_events(given, levels, label), []
    notes += _other_values(values, label, levels, chosen)
    seen = np.isin(codes, [levels.index(level) for level in chosen])
    return np.where(np.isnan(codes), np.nan, seen), notes


def _named_events(given: str, levels: Sequence[Any], label: Hashable) -> list[Any]:
    whole = find_level(given, levels)
    chosen = [find_level(part, levels) for part in given.split(",")] if whole is None else [whole]
    if any(level is None for level in chosen):
        raise OutcomeError(
            f"The event column {label!r} has {listing(levels)}, but {given!r} was named as the "
            "event. Name one of these, or several with commas between."
        )
    return chosen


def _other_values(
    values: pd.Series, label: Hashable, levels: Sequence[Any], chosen: Sequence[Any]
) -> list[str]:
    others = [level for level in levels if level not in chosen]
    # ADaM numbers the reasons for censoring from 1 up.
    reasons = name_meaning(label) == "censored" and list(chosen) == [0]
    if len(others) < 2 or reasons:
        return []
    counts = ", ".join(f"{plain(v)!r} ({(values == v).sum():,} rows)" for v in others[:8])
    return [
        f"The event is {listing(chosen)} of {label!r}, and its other values count as censored: "
        f"{counts}. Competing events are not modelled: if one of these prevents the event, the "
        "results describe a world without it."
    ]


def _evident_event(
    levels: Sequence[Any], label: Hashable, codes: Floats, times: Floats
) -> tuple[list[Any], list[str]]:
    """Find the event by the column's labels and name, or ask."""
    pair = no_and_yes(levels)
    if pair is None and len(levels) < 2:
        # With one value there may still be a word for the other.
        fillers = (0, 1, "no", "yes", "n", "y", "false", "true")
        pair = next(filter(None, (no_and_yes([*levels, other]) for other in fillers)), None)
    if pair is not None:
        yes = [level for level in levels if level == pair[1]]
        marked = np.isin(codes, [levels.index(level) for level in yes])
        return yes, _check_name(label, pair, marked[~np.isnan(times)], times[~np.isnan(times)])
    keys = [label_key(level) for level in levels]
    if sorted(keys) == ["failure", "success"]:
        failure, success = (levels[keys.index(key)] for key in ("failure", "success"))
        return [failure], [
            f"The event is taken to be {failure!r} of {label!r}, and {success!r} to be censored. "
            f"If the time is that to success, give {_naming(label, success)}."
        ]
    signs = [event_sign(level) for level in levels]
    events = [level for level, sign in zip(levels, signs, strict=True) if sign >= 0]
    # Under a name such as 'censored', 'yes, moved away' is no event.
    answers = name_meaning(label) and any(re.match(r"(?:yes|no)\b", key) for key in keys)
    if len(events) == 1 and 1 in signs and not answers:
        return events, []
    if len(events) == 1 and len(levels) == 2 and not answers:
        return events, [
            f"The event is taken to be {events[0]!r}, as the other value of {label!r} says that "
            f"there was none. To confirm, give {_naming(label, events[0])}."
        ]
    if not levels:
        raise OutcomeError(f"The event column {label!r} has no values. Check its name.")
    example = 0 if name_meaning(label) == "censored" and 0 in levels else "VALUE"
    raise OutcomeError(
        f"Which value of the event column {label!r} is the event: {listing(levels)}? Name it, as "
        f"in {_naming(label, example)}, or recode it as 1 where the event was seen and 0 where "
        "the time is censored."
    )


def _check_name(label: Hashable, pair: tuple[Any, Any], marked: Any, times: Floats) -> list[str]:
    """Refuse or point out a yes-or-no column whose name says that yes is not the event."""
    meaning = name_meaning(label)
    if meaning is None:
        return []
    # R's data sets call the event indicator 'cens'. The longest times are then mostly not events.
    if meaning == "abbreviated" and marked[times >= np.quantile(times, 0.9)].mean() < marked.mean():
        return []
    no, yes = map(as_text, pair)
    if meaning == "censored":
        raise OutcomeError(ambiguous_event(label, pair))
    return [
        f"The event is taken to be {label!r} = {yes}, but that name suggests that {yes} marks the "
        f"patients without an event. If so, every result is wrong: give {_naming(label, no)}. To "
        f"confirm, give {_naming(label, yes)}."
    ]


def ambiguous_event(label: Hashable, pair: tuple[Any, Any]) -> str:
    """Ask which value is the event in a column that is named after censoring."""
    no, yes = map(as_text, pair)
    return (
        f"The event column {label!r} is named after censoring, so {yes} probably marks censored "
        f"times, as in ADaM's CNSR. Say which value is the event: {_naming(label, no)}, or "
        f"{_naming(label, yes)} if {yes} does mark the event."
    )


def _naming(label: Hashable, value: Any) -> str:
    return f'event="{label}={as_text(value)}"'
