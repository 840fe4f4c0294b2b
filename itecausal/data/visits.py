"""Earlier measurements of the outcome, made after treatment began."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itecausal.data.columns import Column, numeric_values
from itecausal.data.outcome import Outcome
from itecausal.data.stored import stored
from itecausal.data.validation import get_column
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Floats


@stored("visits")
@dataclass(frozen=True, eq=False)
class Visits:
    """The visits' labels from first to last, and rows by visits coded like the outcome."""

    labels: tuple[Hashable, ...]
    values: Floats


def read_visits(data: pd.DataFrame, labels: list[Hashable], outcome: Outcome) -> Visits:
    """Code the earlier visits as the outcome is coded."""
    columns = []
    for label in labels:
        values = get_column(data, label, "visit")
        if outcome.kind == "numeric" or outcome.levels == outcome.support:
            columns.append(numeric_values(values, label))
        else:
            columns.append(Column(label, "ordered", outcome.levels).encode(values))
    if outcome.kind == "survival":
        raise OutcomeError("A censored time has no earlier visits. Leave out visits=.")
    return Visits(tuple(labels), np.column_stack(columns))
