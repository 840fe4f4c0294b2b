"""Reading the arguments of `impute` that name columns or cells."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import Column
from itecausal.data.validation import as_labels, check_number, get_column, listing, plain
from itecausal.errors import DataError, SettingError
from itecausal.imputation.engine.clustering import Clustering
from itecausal.imputation.engine.near_copies import pairwise_correlation
from itecausal.imputation.inputs.coded_table import Decoder, Table
from itecausal.imputation.methods.registry import positions_of
from itecausal.numerics.arrays import Bools, Floats, Ints


def labels_in(data: pd.DataFrame, given: Any, argument: str) -> list[Hashable]:
    """Read None, one label or several, all of which must be columns of `data`."""
    one = isinstance(given, tuple) and given in data.columns
    labels = [given] if one else as_labels(given)
    for label in labels:
        get_column(data, label, f"{argument}= column")
    return labels


def read_groups(data: pd.DataFrame, by: Sequence[Hashable]) -> dict[Any, Ints]:
    """Return each group's rows. Without `by`, the one group is called None."""
    if not by:
        return {None: np.arange(len(data))}
    keys = [get_column(data, label, "by= column") for label in by]
    for label, key in zip(by, keys, strict=True):
        if key.isna().any():
            raise DataError(
                f"The by= column {label!r} is missing in row {plain(key.index[key.isna()][0])!r}, "
                "so that row has no group. Give such rows a group of their own, or leave them out."
            )
    codes = np.column_stack([pd.factorize(key)[0] for key in keys])
    number = np.unique(codes, axis=0, return_inverse=True)[1].ravel() if by[1:] else codes[:, 0]
    order = np.argsort(number, kind="stable")
    groups = {}
    for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1) if len(data) else ():
        label = tuple(plain(key.iloc[rows[0]]) for key in keys)
        groups[label if by[1:] else label[0]] = rows
    return groups


def read_clustering(data: pd.DataFrame, label: Hashable, table: Table) -> Clustering:
    """Number the clusters in the column `label`."""
    cells = get_column(data, label, "cluster= column")
    if (lacking := cells.isna()).any():
        raise DataError(
            f"The cluster {label!r} is missing in {lacking.sum():,} rows, first in row "
            f"{plain(cells.index[lacking.to_numpy()][0])!r}. Fill it in, or give each such row a "
            "cluster of its own."
        )
    codes, names = pd.factorize(cells)
    if len(names) < 2:
        raise DataError(
            f"All rows are in one cluster of {label!r}. Name the column that tells the clusters "
            "apart, or leave out cluster=."
        )
    return Clustering.of(codes, table.values)


def read_predictors(
    predictors: Any, min_correlation: Any, table: Table
) -> dict[int, tuple[int, ...]]:
    """Return the positions that may predict each column for which the user limits them."""
    columns = table.columns
    if isinstance(predictors, pd.DataFrame):
        if not predictors.isin([0, 1]).all(axis=None):
            raise SettingError("A table of predictors must hold only 0 and 1, or False and True.")
        predictors = {row: list(use.index[use == 1]) for row, use in predictors.iterrows()}
    allowed: dict[int, tuple[int, ...]] = {}
    if isinstance(predictors, Mapping):
        for key, labels in predictors.items():
            positions = positions_of(as_labels(labels), columns, "predictors")
            allowed.update(dict.fromkeys(positions_of(key, columns, "predictors"), positions))
    elif predictors is not None:
        positions = positions_of(as_labels(predictors), columns, "predictors")
        allowed = dict.fromkeys(range(len(columns)), positions)
    if not 0 <= check_number(min_correlation, "min_correlation") <= 1:
        raise SettingError(f"min_correlation={min_correlation!r} must lie between 0 and 1.")
    if min_correlation:
        for position, strength in _associations(table).items():
            candidates = allowed.get(position, range(len(columns)))
            allowed[position] = tuple(p for p in candidates if strength[p] >= min_correlation)
    return allowed


def _associations(table: Table) -> dict[int, Floats]:
    """By incomplete column, each column's largest correlation with it or with its being missing."""
    parts = [_indicators(column, table.values[:, j]) for j, column in enumerate(table.columns)]
    expanded = np.column_stack(parts)
    starts = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
    strengths = {}
    for position, part in enumerate(parts):
        missing = np.isnan(table.values[:, position])
        if missing.any():
            correlation = pairwise_correlation(np.column_stack([part, missing]), expanded)[0]
            strengths[position] = np.maximum.reduceat(np.abs(correlation).max(axis=0), starts)
    return strengths


def _indicators(column: Column, values: Floats) -> Floats:
    if column.kind != "unordered":
        return values[:, None]
    chosen = values[:, None] == np.arange(len(column.levels))
    return np.where(np.isnan(values)[:, None], np.nan, chosen)


def read_order(order: Any, table: Table) -> tuple[int, ...]:
    """Return the positions to visit first, in order."""
    labels = [column.label for column in table.columns]
    if isinstance(order, str) and order == "monotone" and order not in labels:
        return tuple(np.argsort(np.isnan(table.values).sum(axis=0), kind="stable").tolist())
    positions = positions_of(as_labels(order), table.columns, "order")
    if len(set(positions)) < len(positions):
        raise SettingError(f"order= names a column twice: {listing(order)}. Name each once.")
    return positions


def read_overimpute(overimpute: Any, data: pd.DataFrame, table: Table) -> Bools:
    """Mark the observed cells of the coded table that are to be imputed too."""
    mask = np.zeros(table.values.shape, dtype=bool)
    if isinstance(overimpute, np.ndarray) and overimpute.ndim == 2:
        if overimpute.shape != data.shape:
            raise SettingError(
                f"overimpute has the shape {overimpute.shape}, and the data {data.shape}. Give "
                "one flag for each cell."
            )
        overimpute = pd.DataFrame(overimpute, data.index, data.columns)
    if isinstance(overimpute, pd.DataFrame):
        if not overimpute.index.equals(data.index) or not overimpute.isin([0, 1]).all(axis=None):
            raise SettingError(
                "overimpute must hold True and False, on the same index as the data."
            )
        for label, flags in overimpute.items():
            if flags.any():
                position = positions_of(plain(label), table.columns, "overimpute")[0]
                mask[:, position] = flags.to_numpy(dtype=bool)
    else:
        mask[:, positions_of(as_labels(overimpute), table.columns, "overimpute")] = True
    return mask & ~np.isnan(table.values)


@dataclass(frozen=True, eq=False)
class Statistic:
    """A user's function from a DataFrame to a number, as a function of complete coded rows."""

    function: Callable[[pd.DataFrame], Any]
    decode: Decoder
    argument: str

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise SettingError(
                f"{self.argument}={self.function!r} must be a function from a DataFrame to a "
                "number, such as lambda table: table['x'].corr(table['y'])."
            )

    def __call__(self, values: Floats) -> float:
        """Apply the function."""
        result = self.function(self.decode(values))
        if not isinstance(result, Real | np.bool_) or not np.isfinite(float(result)):
            shown = result if isinstance(result, Real) else f"a {type(result).__name__}"
            raise SettingError(
                f"The function given as {self.argument}= returned {shown}. It must return one "
                "finite number."
            )
        return float(result)


def read_monitor(monitor: Any, table: Table, by: Sequence[Hashable]) -> Statistic | None:
    """Return the statistic to trace, if there is one."""
    if monitor is not None and by:
        raise SettingError(
            "monitor= cannot be combined with by=, since each group has chains of its own. "
            "Monitor the rows of one group at a time."
        )
    return None if monitor is None else Statistic(monitor, Decoder(table.columns), "monitor")
