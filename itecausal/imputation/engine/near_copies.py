"""Columns that are near copies of each other, which would stall or mislead a chain."""

from dataclasses import replace
from typing import Any

import numpy as np

from itecausal.imputation.engine.step import Step
from itecausal.numerics.arrays import Floats

# Two columns this correlated, imputed in turn from each other, barely leave their start.
_NEAR_CORRELATION = 0.95
# Two predictors this correlated differ mainly by the errors of their imputations.
_COPY_CORRELATION, _CLEAR_F = 0.9995, 10.0
_MOST_ROWS, _FEWEST_ROWS = 5_000, 5


def around_near_copies(steps: list[Step], values: Floats) -> tuple[Step, ...]:
    """Adapt single-column steps to the incomplete columns that have a near copy."""
    if len(steps) < 2:
        return tuple(steps)
    columns, sample = steps[0].block.columns, values[:: -(-len(values) // _MOST_ROWS)]
    plain = np.array([len(column.levels) < 3 for column in columns])
    positions = [position for step in steps for position in step.block.targets if plain[position]]
    correlation, count = pairwise_correlation(sample[:, positions], sample)
    strengths = np.abs(correlation) * (count >= _FEWEST_ROWS) * plain
    near = {
        position: [p for p in np.flatnonzero(row > _NEAR_CORRELATION).tolist() if p != position]
        for position, row in zip(positions, strengths, strict=True)
    }
    rank = list(zip(np.isnan(sample).sum(axis=0), range(len(columns)), strict=True))
    copies = [
        (position, other)
        for position, row in zip(positions, strengths, strict=True)
        for other in near[position]
        if row[other] > _COPY_CORRELATION and rank[other] < rank[position]
    ]
    if copies:
        steps = [s if near.get(s.block.targets[0]) else _thinned(s, copies, sample) for s in steps]
    return _with_joint_gaps(steps, near)


def _thinned(step: Step, copies: list[tuple[int, int]], values: Floats) -> Step:
    """Of two predictors that are copies, keep the more complete, unless their difference tells."""
    block = step.block
    if not step.adaptable:
        return step
    kept, dropped = list(block.predictors), []
    for copy, original in copies:
        trio = values[:, [block.targets[0], copy, original]]
        if copy in kept and original in kept and not _difference_predicts(trio):
            kept.remove(copy)
            dropped.append((copy, original))
    return replace(step, block=replace(block, predictors=tuple(kept)), dropped=tuple(dropped))


def _difference_predicts(trio: Floats) -> bool:
    """Whether the first column goes with the second, given the third, where all are known."""
    centred = _centred(trio[~np.isnan(trio).any(axis=1)])[0]
    given = centred[:, 2:]
    target, copy = (
        centred[:, :2] - given @ (given.T @ centred[:, :2]) / max((given**2).sum(), 1)
    ).T
    if copy @ copy < 1e-12:
        return False
    return bool((target @ copy) ** 2 * len(copy) > _CLEAR_F * (target @ target) * (copy @ copy))


def _with_joint_gaps(steps: list[Step], near: dict[int, list[int]]) -> tuple[Step, ...]:
    """Where near copies are missing together, draw the first without the others, then those."""
    waiting, ordered = {step.block.targets: step for step in steps}, []
    for step in steps:
        if waiting.pop(step.block.targets, None) is None:
            continue
        ordered.append(step)
        block = step.block
        close = near.get(block.targets[0], ()) if step.adaptable else ()
        if near_copies := tuple(p for p in close if (p,) in waiting and p in block.predictors):
            others = tuple(p for p in block.predictors if p not in near_copies)
            ordered.append(
                replace(step, block=replace(block, predictors=others), near_copies=near_copies)
            )
            ordered += [waiting.pop((position,)) for position in near_copies]
    return tuple(ordered)


def pairwise_correlation(first: Floats, second: Floats) -> tuple[Floats, Any]:
    """Correlate each column of `first` with each of `second` where both are known; count those."""
    (x, has_x), (y, has_y) = _centred(first), _centred(second)
    count = has_x.T @ has_y
    sum_x, sum_y = x.T @ has_y, has_x.T @ y
    with np.errstate(divide="ignore", invalid="ignore"):
        var_x = (x * x).T @ has_y - sum_x**2 / count
        var_y = has_x.T @ (y * y) - sum_y**2 / count
        correlation = (x.T @ y - sum_x * sum_y / count) / np.sqrt(var_x * var_y)
        return np.where((var_x > 1e-12) & (var_y > 1e-12), correlation, 0.0), count


def _centred(values: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(values)
    centre = np.where(known, values, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, values - centre, 0.0)
    size = np.abs(centred).max(axis=0, initial=0.0)
    return centred / np.where(size > 0, size, 1.0), known.astype(np.float64)
