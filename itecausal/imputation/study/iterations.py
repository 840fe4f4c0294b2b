"""How many iterations a chain of regressions needs to forget its start."""

import numpy as np

from itecausal.imputation.engine.chain import Group

# The number that was asked for is taken to suit a chain that keeps this share of its start in each
# iteration: ten then leave 1%.
_SLOW_RATE = 0.63
_FEWEST = 3
_SAMPLED_ROWS, _ROWS_PER_COLUMN = 5_000, 2


def iterations_needed(group: Group, asked: int) -> int:
    """Return `asked`, or fewer if little is missing and incomplete columns are hardly related."""
    steps = [located.step for located in group.located_steps]
    if any(step.method.needs_iteration for step in steps):
        return asked
    if len(steps) < 2:
        return 1
    if group.plan.derived:
        return asked
    rate = max(group.missing.mean(axis=0).max(), _gibbs_rate(group), _cluster_rate(group))
    if rate >= _SLOW_RATE:
        return asked
    return min(asked, max(_FEWEST, int(np.ceil(asked * np.log(_SLOW_RATE) / np.log(rate)))))


def _cluster_rate(group: Group) -> float:
    """Bound what clusters add: the largest share of them that lack most of a column."""
    if group.clusters is None:
        return 0.0
    sizes = np.bincount(group.clusters)
    lacking = (
        np.bincount(group.clusters[rows], minlength=len(sizes)) for rows in group.holes.values()
    )
    # The columns' cluster effects may be closely related, and then such a cluster moves slowly.
    return float(max(np.sqrt(np.mean((2 * own > sizes)[sizes > 0])) for own in lacking))


def _gibbs_rate(group: Group) -> float:
    """Estimate the rate for a row that lacks every incomplete column, from the complete rows."""
    coding, whole = group.coding, np.flatnonzero(~group.missing.any(axis=1))
    if len(whole) < _ROWS_PER_COLUMN * len(coding.names):
        return 1.0
    matrix = coding.matrix(group.values[whole[:: -(-len(whole) // _SAMPLED_ROWS)]])
    precision = np.linalg.inv(matrix.T @ matrix + 1e-3 * np.eye(matrix.shape[1]))
    lacking = coding.model_columns(group.holes)
    owner = np.searchsorted([span.stop for span in coding.spans], lacking, side="right")
    precision, later = precision[np.ix_(lacking, lacking)], owner[:, None] < owner
    # The sampler's mean follows the Gauss-Seidel iteration (Roberts and Sahu 1997).
    update = np.linalg.solve(precision * ~later, precision * later)
    return float(np.abs(np.linalg.eigvals(update)).max(initial=0.0))
