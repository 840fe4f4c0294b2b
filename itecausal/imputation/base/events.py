"""The log of what the engine and its methods did other than what was asked."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd


class Event(NamedTuple):
    """One kind of thing that happened to one column or block, in one group."""

    group: Any
    column: Any
    kind: str
    message: str


def event_table(events: Counter[Event]) -> pd.DataFrame:
    """List each event once, with the number of times that it happened."""
    columns = {
        name: pd.Series([event[i] for event in events], dtype=object)
        for i, name in enumerate(Event._fields)
    }
    return pd.DataFrame(columns | {"count": pd.Series(list(events.values()), dtype="int64")})
