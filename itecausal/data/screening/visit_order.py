"""The order of visits, where their labels tell it."""

import re
from collections.abc import Sequence
from typing import Any

from itecausal.data.labels import label_key
from itecausal.data.number_text import read_number
from itecausal.data.validation import listing

_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}
_ABBREVIATIONS = {"h": "hour", "hr": "hour", "d": "day", "w": "week", "wk": "week"}
_ABBREVIATIONS |= {"m": "month", "mo": "month", "mth": "month", "y": "year", "yr": "year"}
_NUMBER = re.compile(r"(?:(?<= )-)?\d+(?:\.\d+)?")
_SCREENING = re.compile(r"screen(?:ing)?|enroll?ment|consent")
_BASELINE = re.compile(r"base ?line|bl|randomi[sz]ation|pre(?: ?(?:treatment|dose|test))?")
_REDCAP_ARM = re.compile(r"_arm_\d+$| \(arm \d+:.*\)$", re.IGNORECASE)


def without_arm(label: Any) -> Any:
    """Drop the arm that REDCap adds to an event's name, as in ``week_12_arm_1``."""
    return _REDCAP_ARM.sub("", label) if isinstance(label, str) else label


def is_baseline(label: Any) -> bool:
    """Whether a visit's label says that it is the one at randomisation."""
    words = _words(label)
    zero = [float(number) for number in _NUMBER.findall(words)] == [0]
    return zero or _BASELINE.fullmatch(words) is not None


def evident_order(labels: Sequence[Any]) -> list[Any] | None:
    """Sort visits such as Baseline, Week 2 and Month 3 from first to last; None if unclear."""
    found = [_time_of(label) for label in labels]
    known = [pair for pair in found if pair is not None]
    patterns = {pattern for pattern, _ in known if pattern is not None}
    times = [time for _, time in known]
    if len(patterns) > 1 or len(set(times)) < len(labels):
        return None
    return [labels[times.index(time)] for time in sorted(times)]


def order_notes(labels: Sequence[Any]) -> list[str]:
    """Point out visits whose names contradict the order in which they were given."""
    order = evident_order(labels)
    if order is None or order == list(labels):
        return []
    return [
        f"The visits were given as {listing(labels)}, which counts as first to last, but their "
        f"names suggest {listing(order)}. The order decides when a patient dropped out."
    ]


def _time_of(label: Any) -> tuple[str | None, tuple[float, ...]] | None:
    """Return a label's wording without its numbers, and its time among labels of that wording."""
    if (number := read_number(label)) is not None:
        return "#", (0, number)
    words = _words(label)
    if _SCREENING.fullmatch(words) or _BASELINE.fullmatch(words):
        return None, (-2 if _SCREENING.fullmatch(words) else -1,)
    numbers = [float(number) for number in _NUMBER.findall(words)]
    rest = _NUMBER.sub(" ", words).split()
    units = [_ABBREVIATIONS.get(word, word).removesuffix("s") for word in rest]
    timed = [unit for unit in units if unit in _DAYS]
    if len(numbers) == len(timed) == 1:
        return "#time", (0, numbers[0] * _DAYS[timed[0]])
    return (" ".join(rest), (0, *numbers)) if numbers else None


def _words(label: Any) -> str:
    return label_key(without_arm(label)).replace("_", " ")
