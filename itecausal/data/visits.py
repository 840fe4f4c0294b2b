"""Earlier measurements of the outcome, made after treatment began."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itecausal.data.outcome import Outcome
from itecausal.data.stored import stored
from itecausal.data.validation import get_column, listing, plain
from itecausal.errors import DataError, OutcomeError
from itecausal.numerics.arrays import Floats


@stored("visits")
@dataclass(frozen=True, eq=False)
class Visits:
    """The visits' labels from first to last, and rows by visits coded like the outcome."""

    labels: tuple[Hashable, ...]
    values: Floats


def read_visits(data: pd.DataFrame, labels: list[Hashable], outcome: Outcome) -> Visits:
    """Code the earlier visits as the outcome is coded."""
    if outcome.kind == "survival":
        raise OutcomeError(
            f"The outcome {outcome.label!r} is a censored time, which has no earlier visits. "
            "Leave out visits=."
        )
    columns = [_encode(get_column(data, label, "visit"), label, outcome) for label in labels]
    return Visits(tuple(map(plain, labels)), np.column_stack(columns))


def _encode(values: pd.Series, label: Hashable, outcome: Outcome) -> Floats:
    try:
        return outcome.encode(values, label)
    except DataError as error:
        if outcome.kind == "numeric":
            raise
        raise OutcomeError(
            f"The visit {label!r} has the values {listing(values.dropna().unique())}, but the "
            f"outcome {outcome.label!r} has {listing(outcome.levels)}. Code them alike; if no "
            "patient ends at some level, make both ordered categoricals with every level."
        ) from error
