"""A paper's printed figures, and their comparison with ours."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

TOLERATED_ERRORS = 3
_BOOTSTRAP_SAMPLES = 400
_STATISTICS = {
    "mean": np.mean,
    "median": np.median,
    "sd": lambda values: np.std(values, ddof=1),
    "variance": lambda values: np.var(values, ddof=1),
    "rms": lambda values: np.sqrt(np.mean(np.square(values))),
}


@dataclass(frozen=True)
class Cell:
    """One figure of a table. The README of this folder describes the fields."""

    table: str
    row: str
    column: str
    paper: str | None = None
    statistic: str | Callable[[pd.DataFrame], float] = "mean"
    key: str | tuple[str, ...] | None = None
    paper_repetitions: float | None = None


def key_name(key):
    """The column of the results that holds what a repetition returned under `key`."""
    return key if isinstance(key, str) else " | ".join(map(str, key))


def compare(cells, results, notes=None):
    """Put each cell's figure beside ours; `results` has a row per repetition."""
    rows = [_compare(cell, results) for cell in cells]
    return pd.DataFrame([{**row, "note": _note(row, notes or {})} for row in rows])


def _note(row, notes):
    name = key_name((row["table"], row["row"], row["column"]))
    reasons = (note for pattern, note in notes.items() if re.search(pattern, name))
    return next(reasons, "") if row["flag"] else ""


def _compare(cell, results):
    ours, error, used, binary = _estimate(cell, results)
    distance = math.nan
    if cell.paper is not None:
        printed = Decimal(cell.paper)
        paper, rounding = float(printed), 0.5 * 10.0 ** printed.as_tuple().exponent
        spread = error
        if binary and 0 <= paper <= 1:
            # A coverage seen as 100% is not exact: judge it by the paper's share as well.
            share = min(max(paper, rounding), 1 - rounding)
            spread = max(error, math.sqrt(share * (1 - share) / used))
        if cell.paper_repetitions:
            spread *= math.sqrt(1 + used / cell.paper_repetitions)
        gap = max(abs(ours - paper) - rounding, 0.0)
        distance = gap / spread if spread else (math.inf if gap else 0.0)
        distance = math.copysign(distance, ours - paper) + 0.0
    undefined = math.isnan(ours) and cell.paper is not None
    return {
        "table": cell.table,
        "row": cell.row,
        "column": cell.column,
        "paper": cell.paper or "",
        "ours": ours,
        "error": error,
        "distance": distance,
        "flag": "*" if abs(distance) > TOLERATED_ERRORS or undefined else "",
        "repetitions": used,
    }


def _estimate(cell, results):
    """Our figure, its Monte Carlo error, the repetitions behind it, and if all are 0 or 1."""
    if callable(cell.statistic):
        error = _bootstrap(lambda rows: cell.statistic(results.iloc[rows]), len(results))
        return float(cell.statistic(results)), error, len(results), False
    name = key_name(cell.key or (cell.table, cell.row, cell.column))
    if name not in results:
        raise KeyError(f"No repetition returned {name!r}, which a cell of {cell.table} needs.")
    values = results[name].dropna().to_numpy(dtype=float)
    n = len(values)
    if n < 2:
        return math.nan, math.nan, n, False
    statistic = _STATISTICS[cell.statistic]
    if cell.statistic == "mean":
        error = values.std(ddof=1) / math.sqrt(n)
        return values.mean(), error, n, bool(np.isin(values, (0, 1)).all())
    return statistic(values), _bootstrap(lambda rows: statistic(values[rows]), n), n, False


def _bootstrap(statistic, n):
    rng = np.random.default_rng(0)
    samples = min(_BOOTSTRAP_SAMPLES, n**2)
    return float(np.std([statistic(rng.integers(n, size=n)) for _ in range(samples)], ddof=1))


def as_text(table):
    """The comparison with its numbers rounded for print."""
    return table.assign(
        ours=table["ours"].map("{:.4g}".format),
        error=table["error"].map("{:.2g}".format),
        distance=table["distance"].map(lambda value: "" if math.isnan(value) else f"{value:.1f}"),
    )
