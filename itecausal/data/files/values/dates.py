"""Dates and durations that a file holds as text."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}"
    rf"|\d\d?[- ]?{_MONTH}[- ]?(?:\d\d){{1,2}}|{_MONTH} \d\d?, \d{{4}})"
    r"(?:[ T]\d\d?:\d\d.{0,20})?",
    re.IGNORECASE,
)
_FORMATS = [
    "ISO8601",
    *("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d.%m.%Y"),
]
_EITHER_WAY = [("%d/%m/%Y", "%m/%d/%Y"), ("%d-%m-%Y", "%m-%d-%Y")]
_DURATION = re.compile(r"-?\d+ days \+?\d\d:\d\d:\d\d(?:\.\d+)?")


def read_durations(cells: Sequence[str]) -> pd.TimedeltaIndex | None:
    """Return the durations if every cell is written as ``3 days 12:00:00``."""
    if not all(_DURATION.fullmatch(cell) for cell in cells):
        return None
    durations = pd.to_timedelta(list(cells), errors="coerce")
    return None if durations.hasnans else durations


def look_like_dates(cells: Sequence[Any]) -> bool:
    """Whether most of the first cells are written as dates."""
    first = cells[:50]
    return sum(isinstance(c, str) and bool(_DATE.fullmatch(c)) for c in first) > len(first) / 2


def read_dates(cells: Sequence[str]) -> pd.DatetimeIndex | None:
    """Return the dates if all cells can be read in one way, and in one way only."""
    for forms in [*([form] for form in _FORMATS), *_EITHER_WAY]:
        readings = [dates for form in forms if (dates := _read(cells, form)) is not None]
        if readings:
            return readings[0] if readings[0].equals(readings[-1]) else None
    return None


def _read(cells: Sequence[str], form: str) -> pd.DatetimeIndex | None:
    try:
        dates = pd.to_datetime(list(cells), format=form)
    except ValueError:
        return None
    return dates.as_unit("us") if isinstance(dates, pd.DatetimeIndex) else None
