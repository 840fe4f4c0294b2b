"""How many chains and iterations a study needs, from how quickly a chain forgets its start."""

from math import ceil

import numpy as np

from itecausal.imputation.engine.chain import Group
from itecausal.imputation.engine.run import Schedule

# The number that was asked for is taken to suit a chain that keeps this share of its start in each
# iteration: ten then leave 1%.
_SLOW_RATE = 0.63
_FEWEST = 3
# Quick chains each give several imputations, this many to the length of their burn-in. Any
# correlation is then small, and confined to neighbours in one of the chains.
_QUICK_CHAINS, _KEPT_PER_BURN_IN = 4, 3
_SAMPLED_ROWS, _ROWS_PER_COLUMN = 5_000, 2


def schedule(group: Group, m: int, iterations: int) -> Schedule:
    """Save work if little is missing and the incomplete columns are hardly related."""
    methods = [located.step.method for located in group.located_steps]
    if any(method.needs_iteration for method in methods):
        return Schedule.independent(m, iterations)
    if len(methods) < 2:
        # One regression on complete columns draws afresh in every iteration.
        return _shared(m, 1)
    rate = max(group.missing.mean(axis=0).max(), _cluster_rate(group))
    if group.plan.derived or (rate := max(rate, _gibbs_rate(group))) >= _SLOW_RATE:
        return Schedule.independent(m, iterations)
    needed = max(_FEWEST, ceil(iterations * np.log(_SLOW_RATE) / np.log(rate)))
    return _shared(m, needed) if needed < iterations else Schedule.independent(m, iterations)


def _shared(m: int, burn_in: int) -> Schedule:
    chains, gap = min(m, _QUICK_CHAINS), ceil(burn_in / _KEPT_PER_BURN_IN)
    return Schedule(chains, range(burn_in, burn_in + gap * ceil(m / chains), gap))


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
