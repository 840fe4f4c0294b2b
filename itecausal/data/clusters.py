"""The clusters in which patients were randomised or treated."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itecausal.data.arms import NO_ARM, Arms
from itecausal.data.columns import without_arrow
from itecausal.data.stored import stored
from itecausal.data.validation import plain
from itecausal.errors import ColumnError, DataError
from itecausal.numerics.arrays import Ints

NO_CLUSTER = -1


@stored("clusters")
@dataclass(frozen=True, eq=False)
class Clusters:
    """The cluster column's label, and each row's cluster, numbered in order of appearance.

    A row without an arm has `NO_CLUSTER`.
    """

    label: Hashable
    codes: Ints

    def __len__(self) -> int:
        return int(self.codes.max(initial=NO_CLUSTER)) + 1


def read_clusters(values: pd.Series, label: Hashable, arms: Arms, arm: Ints) -> Clusters:
    """Number the clusters of the assigned patients."""
    assigned = arm != NO_ARM
    numbers, names = pd.factorize(without_arrow(values))
    blank = [code for code, name in enumerate(names) if isinstance(name, str) and not name.strip()]
    lacking = assigned & np.isin(numbers, [-1, *blank])
    if lacking.any():
        raise DataError(
            f"The cluster {label!r} is missing for {lacking.sum():,} patients, first in row "
            f"{plain(values.index[int(lacking.argmax())])!r}. Fill it in, or give each such "
            "patient a cluster of their own."
        )
    codes = np.full(len(arm), NO_CLUSTER)
    codes[assigned] = pd.factorize(numbers[assigned])[0]
    for position, name in enumerate(arms.labels):
        if len(np.unique(codes[arm == position])) < 2:
            raise DataError(
                f"Arm {name!r} has only one cluster of {label!r}, so the effect of the treatment "
                "cannot be told from that of the cluster. Leave that arm out, or check that "
                f"{label!r} is the unit of randomisation."
            )
    return Clusters(label, codes)


def cluster_as_covariate(clusters: Clusters, arm: Ints) -> str:
    """Refuse the cluster as a covariate if it fixes the arm; else say that it is not needed."""
    assigned = arm != NO_ARM
    cells = np.unique(np.column_stack([clusters.codes, arm])[assigned], axis=0)
    if len(cells) == len(clusters):
        raise ColumnError(
            f"The cluster {clusters.label!r} is also among the covariates, but all patients of a "
            "cluster have the same arm, so the effect of the treatment could not be told from "
            "theirs. Remove it from the covariates: cluster= accounts for it."
        )
    return (
        f"The cluster {clusters.label!r} was left out of the covariates: cluster= accounts for "
        "it, and a new patient needs none. Remove it there to silence this."
    )
