"""The subgroups into which each covariate divides the assigned patients."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itecausal.data.columns import Column
from itecausal.data.study import Study
from itecausal.numerics.arrays import Floats, Ints

MISSING_LEVEL = "(missing)"

# A number with more values than this is cut into thirds.
_FEW_VALUES = 5


@dataclass(frozen=True, eq=False)
class Levels:
    """One division of the patients: each one's position in `labels`, none of which is empty."""

    labels: tuple[Any, ...]
    codes: NDArray[np.int16]

    @property
    def sizes(self) -> Ints:
        """How many patients each level has."""
        return np.bincount(self.codes)


def covariate_levels(study: Study, rows: Ints) -> list[Levels]:
    """Divide `rows` by each covariate as it was recorded; those who lack it come last."""
    return [
        _levels(column, study.covariates[rows, position])
        for position, column in enumerate(study.columns)
    ]


def _levels(column: Column, values: Floats) -> Levels:
    known = ~np.isnan(values)
    distinct = np.unique(values[known])
    labels: list[Any]
    if column.kind != "numeric":
        tops, labels = distinct, [column.levels[int(code)] for code in distinct]
    elif len(distinct) <= _FEW_VALUES:
        tops, labels = distinct, [int(v) if v.is_integer() else v for v in distinct.tolist()]
    else:
        tops = _cuts(values[known], distinct)
        texts = [f"{cut:z.12g}" for cut in tops]
        middle = [f"over {low} to {high}" for low, high in pairwise(texts)]
        labels = [f"up to {texts[0]}", *middle, f"over {texts[-1]}"]
    codes = np.where(known, np.searchsorted(tops, values), len(labels))
    labels.append(MISSING_LEVEL)
    used = np.bincount(codes) > 0
    numbers = (np.cumsum(used) - 1).astype(np.int16)
    return Levels(tuple(labels[code] for code in np.flatnonzero(used)), numbers[codes])


def _cuts(values: Floats, distinct: Floats) -> Floats:
    """Return the ends of the lower thirds, rounded so that the labels state them exactly."""
    cuts = np.quantile(values, [1 / 3, 2 / 3], method="inverted_cdf")
    cuts = np.minimum(cuts, distinct[-2])
    spread = cuts[1] - cuts[0] or np.diff(distinct)[np.searchsorted(distinct, cuts[0])]
    decimals = 1 - int(np.floor(np.log10(spread)))
    whole = bool((distinct == np.rint(distinct)).all())
    return np.unique(cuts if whole else np.round(cuts, decimals))
