"""Stand-ins for wild covariate values, such as 9999, in the models that impute the others."""

from collections.abc import Sequence

import numpy as np

from itecausal.data.columns import Column
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.methods.residual_matching import nearest_value
from itecausal.numerics.arrays import Floats, Ints, take_rows
from itecausal.numerics.outliers import wild_values

_SAMPLED_ROWS = 5_000


def find_wild(values: Floats, columns: Sequence[Column]) -> dict[int, Ints]:
    """Return the rows of each column's wild values, for the columns that have any."""
    numbers = (position for position, column in enumerate(columns) if column.kind == "numeric")
    found = {position: np.flatnonzero(wild_values(values[:, position])) for position in numbers}
    return {position: rows for position, rows in found.items() if len(rows)}


def replace_wild(values: Floats, columns: Sequence[Column], wild: dict[int, Ints]) -> Floats:
    """Copy `values`, with each wild one predicted from its row.

    Capping would not do: a capped value still blurs a close relation between two columns.
    """
    tame = np.array(values, order="F")
    for position, rows in wild.items():
        tame[rows, position] = np.nan
    coding = Coding.learn(tame, columns)
    for position, rows in wild.items():
        known = np.flatnonzero(~np.isnan(tame[:, position]))
        own, cells = coding.spans[position].start, tame[known, position]
        sample = take_rows(tame, known[:: -(-len(known) // _SAMPLED_ROWS)])
        matrix, given = (np.nan_to_num(coding.matrix(part)) for part in (sample, tame[rows]))
        response = matrix[:, own].copy()
        matrix[:, own] = 0.0
        slopes = np.linalg.solve(matrix.T @ matrix + np.eye(matrix.shape[1]), response @ matrix)
        predicted = coding.centre[position] + coding.scale[position] * given @ slopes
        tame[rows, position] = nearest_value(np.unique(cells), predicted)
    return tame
