"""Posterior predictive checks: each observed cell against its replicates, and the p-values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itecausal.imputation.diagnostics.replicates import ParameterDraw, Replicator
from itecausal.numerics.arrays import Floats, Ints

NUMERIC_STATISTICS = ("mean", "sd", "skewness", "5% quantile", "95% quantile")
# How often the missing cells are redrawn for the expected discrepancy: the thesis's N2.
_INNER_DRAWS = 10
# Parameters vary far less than cells do, so each of their draws serves this many replicates.
_COPIES = 5
# But one fit of a donor method offers a row few values, so there must be this many fits.
_FEWEST_FITS = 50

# From a model and (tables, rows, lost) cells to (tables, statistics).
Statistics = Callable[[ParameterDraw, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Replication:
    """A table with a row for each observed cell, and a few (replicates, rows) to plot."""

    rows: Ints
    lost: list[int]
    cells: pd.DataFrame
    examples: Floats


def replicate_numbers(replicator: Replicator, draws: int, level: float) -> Replication:
    """Give each observed number the mean, SD and central interval of its replicates."""
    copies = min(max(draws // _FEWEST_FITS, 1), _COPIES)
    observed, models = replicator.observed, replicator.models(-(-draws // copies))
    drawn = np.concatenate([_copies(model, copies) for model in models])[:draws]
    # With these plotting positions, a further draw is covered at the level itself.
    ranks = np.clip((draws + 1) * (0.5 + np.array([-level, level]) / 2) - 1, 0, draws - 1)
    ranked, below = np.sort(drawn.T), np.minimum(ranks.astype(np.intp), draws - 2)
    steps = ranked[:, below + 1] - ranked[:, below]
    lower, upper = (ranked[:, below] + (ranks - below) * steps).T
    examples = drawn[:: draws // _COPIES].copy()
    cells = {
        "observed": observed,
        "mean": drawn.mean(axis=0),
        "sd": drawn.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "covered": (lower <= observed) & (observed <= upper),
    }
    return Replication(replicator.rows, replicator.lost, pd.DataFrame(cells), examples)


def replicate_levels(replicator: Replicator, draws: int) -> Replication:
    """Give each observed level its posterior predictive probability and deviance residual."""
    levels = replicator.levels
    assert levels is not None
    codes = levels.searchsorted(replicator.observed)
    total, counted, examples = np.zeros((len(codes), len(levels))), False, None
    for model in replicator.models(-(-draws // _COPIES)):
        examples = _copies(model) if examples is None else examples
        if (chances := model.chances(levels)) is None:
            counted, chances = True, (_copies(model)[..., None] == levels).mean(axis=0)
        total += _COPIES * chances
    assert examples is not None
    if counted:
        # One more replicate, spread as the observed levels are, keeps the deviance finite.
        total += np.bincount(codes, minlength=len(levels)) / len(codes)
    chances = total / total.sum(axis=1, keepdims=True)
    probability = chances[np.arange(len(codes)), codes].clip(1e-300, 1.0)
    size = np.sqrt(-2 * np.log(probability) + 0.0)
    column = replicator.fitted_run.table.columns[replicator.position]
    signed = len(levels) == 2 or column.kind == "ordered"
    cells = {
        "observed": column.decode(replicator.observed),
        "probability": probability,
        "residual": np.copysign(size, codes - chances @ np.arange(len(levels))) if signed else size,
    }
    return Replication(replicator.rows, replicator.lost, pd.DataFrame(cells), examples)


def _copies(model: ParameterDraw, copies: int = _COPIES) -> Floats:
    return model.redraw(np.arange(len(model.values)), copies)[..., 0]


def summary(cells: pd.DataFrame) -> dict[str, float]:
    """Average a column's cells into the figures that its kind has."""
    if "residual" in cells:
        shares = cells["observed"].value_counts(normalize=True, sort=False).to_numpy()
        return {
            "cells": len(cells),
            "deviance": float(np.mean(cells["residual"].to_numpy() ** 2)),
            "null_deviance": float(-2 * shares @ np.log(shares) + 0.0),
        }
    names = ("observed", "mean", "lower", "upper", "covered")
    observed, mean, lower, upper, covered = (cells[name].to_numpy() for name in names)
    return {
        "cells": len(cells),
        "coverage": float(covered.mean()),
        "distance": float(np.abs(observed - mean).mean()),
        "width": float((upper - lower).mean()),
    }


@dataclass(frozen=True, eq=False)
class Discrepancies:
    """Statistics under each parameter draw, as (draws, statistics).

    Attributes
    ----------
    completed, replicated
        Of the observed cells with an imputation of the others, and of a replicate of all cells.
    expected
        Replicated minus observed cells, averaged over imputations that the two share.
    """

    completed: Floats
    replicated: Floats
    expected: Floats

    @classmethod
    def simulate(cls, replicator: Replicator, draws: int, measure: Statistics) -> "Discrepancies":
        """Run the nested simulation of He and Zaslavsky (2012)."""
        holes, results = np.flatnonzero(np.isnan(replicator.observed)), []
        for model in replicator.models(draws):
            replicate = model.redraw(np.arange(len(model.values)), 1)
            completed = np.tile(model.values[:, replicator.lost], (_INNER_DRAWS, 1, 1))
            mixed = np.tile(replicate, (_INNER_DRAWS, 1, 1))
            completed[:, holes] = mixed[:, holes] = model.redraw(holes, _INNER_DRAWS)
            own, other = measure(model, completed), measure(model, mixed)
            results.append((own[0], measure(model, replicate)[0], (other - own).mean(axis=0)))
        return cls(*np.moveaxis(np.array(results), 1, 0))

    def table(self) -> pd.DataFrame:
        """Give the two p-values of each statistic."""
        columns = {
            "completed": self.completed.mean(axis=0),
            "replicated": self.replicated.mean(axis=0),
            "p_completed": self._share_positive(self.replicated - self.completed),
            "p_expected": self._share_positive(self.expected),
        }
        return pd.DataFrame(columns)

    def _share_positive(self, differences: Floats) -> Floats:
        """Count ties as half, or a statistic that is always reproduced would look extreme."""
        tied = np.abs(differences) <= 1e-13 * np.abs(self.completed).max(axis=0)
        return np.where(tied, 0.5, differences > 0).mean(axis=0)


def usual_statistics(model: ParameterDraw, tables: Floats) -> Floats:
    """Measure the share of each level, or else the `NUMERIC_STATISTICS`."""
    replicator = model.replicator
    cells = tables[..., 0].copy()
    if replicator.levels is not None:
        codes, size = replicator.levels.searchsorted(cells), len(replicator.levels)
        return np.array([np.bincount(row, minlength=size) for row in codes]) / cells.shape[1]
    mean, n = cells.mean(axis=1), cells.shape[1]
    centred = cells - mean[:, None]
    sd = np.sqrt(np.vecdot(centred, centred) / n)
    centred /= np.where(np.ptp(cells, axis=1) > 0, sd, np.inf)[:, None]
    ends = [n // 20, n - 1 - n // 20]
    tails = np.partition(cells, ends)[:, ends]
    return np.column_stack([mean, sd, np.vecdot(centred * centred, centred) / n, tails])


def own_statistic(statistic: Callable[[Floats], float]) -> Statistics:
    """Measure a function of whole coded rows, whose derived cells follow the redrawn ones."""

    def measure(model: ParameterDraw, tables: Floats) -> Floats:
        replicator, results = model.replicator, []
        for cells in tables:
            values = model.values.copy()
            changed = (cells != values[:, replicator.lost]).any(axis=1)
            values[:, replicator.lost] = cells
            stale = np.broadcast_to(changed[:, None], values.shape)
            replicator.plan.derive(values, stale, replicator.lost)
            results.append([statistic(values)])
        return np.array(results)

    return measure
