"""A model's covariates as the fields of a request: reading them, and noticing extrapolation."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from itecausal.data.columns import Column
from itecausal.data.labels import find_level
from itecausal.data.number_text import as_text, read_number
from itecausal.data.study import Study
from itecausal.data.validation import suggestion
from itecausal.effects.shareable import rounded_ranges
from itecausal.errors import DataError
from itecausal.reporting.text import label

# A number this many ranges away is no measurement, and its powers could overflow.
_ABSURD = 1e9
_LONGEST_TEXT = 10_000


class FieldError(DataError):
    """One field of a request cannot be used. The message does not repeat its value."""

    def __init__(self, field: str, problem: str) -> None:
        self.field = label(field, 200)
        super().__init__(f"{self.field}: {problem}")


@dataclass(frozen=True)
class Covariate:
    """A column with its name in requests, and the range of a number, which is no patient's own."""

    column: Column
    name: str
    low: float
    high: float

    @property
    def numeric(self) -> bool:
        """Whether it takes a number rather than a category."""
        return self.column.kind == "numeric"

    @property
    def range_text(self) -> str:
        """The range in words."""
        return f"{self.low:,g} to {self.high:,g}"

    def read(self, given: Any, field: str) -> Any:
        """Return a number or a level of the column, or None if `given` is blank."""
        if given is None or given == "":
            return None
        if isinstance(given, list | dict) or len(str(given)) > _LONGEST_TEXT:
            raise FieldError(field, "give one number or category, or null if it is not known.")
        return self._number(given, field) if self.numeric else self._level(given, field)

    def outside(self, value: Any) -> bool:
        """Whether a value that `read` gave lies beyond the study's."""
        return self.numeric and value is not None and not self.low <= value <= self.high

    def _number(self, given: Any, field: str) -> float:
        try:
            number = None if isinstance(given, bool) else read_number(given)
        except OverflowError:
            number = None
        if number is None or not math.isfinite(number):
            raise FieldError(field, "give a finite number, or leave it blank (null).")
        if abs(number - self.low) > _ABSURD * max(self.high - self.low, abs(self.low), 1):
            raise FieldError(field, f"this is nowhere near the study's range, {self.range_text}.")
        return number

    def _level(self, given: Any, field: str) -> Any:
        levels = self.column.levels
        written = {as_text(level): level for level in levels}
        level = written.get(given) if given not in levels else None
        level = find_level(given, levels) if level is None else level
        if level is None:
            raise FieldError(field, f"the study had no such category. {suggestion(given, levels)}")
        return level


def describe_covariates(study: Study) -> tuple[Covariate, ...]:
    """Name each covariate by its label as text, or by its repr where two would be alike."""
    texts = [str(column.label) for column in study.columns]
    return tuple(
        Covariate(column, text if texts.count(text) == 1 else repr(column.label), *ends)
        for column, text, ends in zip(study.columns, texts, rounded_ranges(study), strict=True)
    )


def read_patient(
    covariates: Sequence[Covariate], given: Mapping[str, Any], within: str = ""
) -> list[Any]:
    """Return a value for each covariate; one that is not given is missing."""
    names = [covariate.name for covariate in covariates]
    for name in given:
        if name not in names:
            remedy = suggestion(name[:200], names) if names else "It has none: give {}."
            raise FieldError(within + name, f"the model has no such covariate. {remedy}")
    return [each.read(given.get(each.name), within + each.name) for each in covariates]


def as_table(covariates: Sequence[Covariate], patients: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """Put patients from `read_patient` in a table for the model."""
    columns: dict[Hashable, pd.Series] = {
        each.column.label: pd.Series(values, dtype=float if each.numeric else object)
        for each, values in zip(covariates, zip(*patients, strict=True), strict=True)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(patients)))


def extrapolations(covariates: Sequence[Covariate], values: Sequence[Any]) -> dict[str, str]:
    """Return a warning by the name of each covariate that lies beyond the study's range."""
    return {
        each.name: f"{label(each.name)} is {value:,g}, outside the study's range "
        f"({each.range_text}), so these results are an extrapolation. Check the value and its unit."
        for each, value in zip(covariates, values, strict=True)
        if each.outside(value)
    }
