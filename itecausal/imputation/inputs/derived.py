"""Reading the rules of derived columns."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from itecausal.data.columns import Column, observed_levels
from itecausal.data.limits import MAX_LEVELS, check_limit
from itecausal.data.terms import parse_terms
from itecausal.data.validation import listing
from itecausal.errors import DataError, SettingError
from itecausal.imputation.engine.plan import Derived
from itecausal.imputation.inputs.coded_table import Decoder, Table
from itecausal.imputation.methods.registry import positions_of
from itecausal.numerics.arrays import Floats

_PROBE_ROWS = 2_000


def with_derived_labels(table: Table, rules: Mapping[Hashable, Any]) -> Table:
    """Give each derived column, as its categories, the labels that its function can return."""
    if not any(map(callable, rules.values())):
        return table
    columns = list(table.columns)
    targets = [positions_of(label, columns, "derived")[0] for label in rules]
    # Mixed rows find the labels of unusual patients, and the table's own rows the rare ones.
    mixed = _probe(table.values, targets)
    stand_ins = mixed[np.arange(len(table.values)) % len(mixed)]
    probe = np.vstack([mixed, np.where(np.isnan(table.values), stand_ins, table.values)])
    for target, rule in zip(targets, rules.values(), strict=True):
        if not callable(rule):
            probe[:, target] = _Product(_factors(rule, columns, target))(probe)
            continue
        result = _Function(rule, Decoder(columns), columns[target]).evaluate(probe)
        empty = bool(np.isnan(table.values[:, target]).all())
        columns[target] = _with_labels(columns[target], result, empty)
        probe[:, target] = _lenient_codes(columns[target], result)
    return replace(table, columns=tuple(columns))


def _with_labels(column: Column, result: pd.Series, empty: bool) -> Column:
    known = pd.Series(np.asarray(result.dropna()))
    numbers = types.is_numeric_dtype(known) or pd.to_numeric(known, errors="coerce").notna().all()
    if column.kind == "numeric" and (numbers or not empty):
        return column
    declared = isinstance(result.dtype, pd.CategoricalDtype)
    labels = tuple(result.cat.categories) if declared else observed_levels(result)
    check_limit(len(labels), MAX_LEVELS, f"labels from the rule of {column.label!r}", "Merge some.")
    if empty:
        ordered = declared and result.cat.ordered
        return Column(column.label, "ordered" if ordered else "unordered", labels)
    if not set(labels) & set(column.levels):
        raise SettingError(
            f"The rule of {column.label!r} returns {listing(labels)}, but the column holds "
            f"{listing(column.levels)}. Make the rule return the column's own labels."
        )
    # Added at the end, so that the observed cells keep their codes.
    unseen = (label for label in labels if label not in column.levels)
    return replace(column, levels=(*column.levels, *unseen))


def _lenient_codes(column: Column, result: pd.Series) -> Floats:
    """Code a rule's result on probe rows, which mix different rows' cells and may be undefined."""
    result = pd.Series(np.asarray(result))
    if column.kind == "numeric":
        return np.nan_to_num(column.encode(result.mask(result.isin([np.inf, -np.inf]))))
    return np.nan_to_num(column.encode(result.where(result.isin(column.levels))))


def read_derived(
    rules: Mapping[Hashable, Any], columns: Sequence[Column], values: Floats
) -> tuple[Derived, ...]:
    """Read a product such as "x^2", or a function of a DataFrame, for each derived column."""
    targets = [positions_of(label, columns, "derived")[0] for label in rules]
    probe = _probe(values, targets) if rules else values
    read: dict[int, Derived] = {}
    for target, rule in zip(targets, rules.values(), strict=True):
        compute: Callable[[Floats], Floats]
        if callable(rule):
            compute = _Function(rule, Decoder(columns), columns[target])
            lenient = _Function(rule, Decoder(columns), columns[target], strict=False)
            sources = _sources(lenient, probe)
            probe[:, target] = lenient(probe)
        else:
            compute = _Product(_factors(rule, columns, target))
            sources = set(compute.factors)
            probe[:, target] = compute(probe)
        if late := sources.intersection(targets).difference(read):
            raise SettingError(
                f"The rule of {columns[target].label!r} uses {columns[min(late)].label!r} before "
                "that is derived. List each derived column after those that it is made from."
            )
        for position in sources.intersection(read):
            sources.update(read[position].sources)
        read[target] = Derived(target, tuple(sorted(sources)), compute)
    return tuple(read.values())


@dataclass(frozen=True)
class _Product:
    factors: tuple[int, ...]

    def __call__(self, values: Floats) -> Floats:
        return values[:, self.factors].prod(axis=1)


@dataclass(frozen=True)
class _Function:
    function: Callable[[pd.DataFrame], Any]
    decode: Decoder
    column: Column
    strict: bool = True

    def evaluate(self, values: Floats) -> pd.Series:
        """Return what the function gives for some coded rows."""
        column = self.column
        try:
            with np.errstate(all="ignore"):
                result = self.function(self.decode(values))
        except (KeyError, AttributeError) as error:
            raise SettingError(
                f"The rule of {column.label!r} failed with {error!r}. It is given a DataFrame of "
                "the columns that take part in the imputation, and must use only those."
            ) from error
        if np.shape(result) != (len(values),):
            raise SettingError(f"The rule of {column.label!r} must return one value for each row.")
        categorical = isinstance(getattr(result, "dtype", None), pd.CategoricalDtype)
        return pd.Series(pd.Categorical(result) if categorical else np.asarray(result))

    def __call__(self, values: Floats) -> Floats:
        column, result = self.column, self.evaluate(values)
        if not self.strict:
            return _lenient_codes(column, result)
        coded = column.encode(pd.Series(np.asarray(result)))
        if np.isnan(coded).any():
            raise DataError(
                f"The rule of {column.label!r} gives a missing value for a complete row. Make it "
                "hold for all values that its sources can take, or impute those by 'pmm'."
            )
        return coded


def _factors(rule: Any, columns: Sequence[Column], target: int) -> tuple[int, ...]:
    terms = parse_terms([rule], columns)
    factors = terms[-1].factors if terms and not terms[-1].spline_df else ()
    if not factors or any(columns[position].kind != "numeric" for position in (*factors, target)):
        raise SettingError(
            f"The rule {rule!r} of {columns[target].label!r} is not a product of numeric columns, "
            "such as 'x^2' or 'x*z'. For anything else, give a function of a DataFrame."
        )
    return factors


def _probe(values: Floats, derived: Sequence[int]) -> Floats:
    """Make complete rows in which every column varies on its own."""
    rng = np.random.default_rng(0)
    probe = np.zeros((_PROBE_ROWS, values.shape[1]), order="F")
    for position in range(values.shape[1]):
        seen = np.unique(values[:, position])
        seen = seen[~np.isnan(seen)]
        if len(seen):
            probe[:, position] = rng.choice(seen, _PROBE_ROWS)
        elif position in derived:
            probe[:, position] = rng.uniform(1, 2, _PROBE_ROWS)
    return probe


def _sources(compute: Callable[[Floats], Floats], probe: Floats) -> set[int]:
    """Find the columns that a function uses, by seeing which ones change its result."""
    plain = compute(probe)
    sources = set()
    for position in range(probe.shape[1]):
        changed = probe.copy(order="F")
        changed[:, position] = np.roll(probe[:, position], 1)
        if not np.array_equal(compute(changed), plain):
            sources.add(position)
    return sources
