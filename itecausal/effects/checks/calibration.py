"""How well each arm's held-out predictions match its outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

from itecausal.data.arms import Arms
from itecausal.effects.checks.held_out import CrossFit
from itecausal.effects.checks.heterogeneity import centre_within
from itecausal.numerics.arrays import Floats, Ints

_MAX_GROUPS, _PATIENTS_PER_GROUP = 10, 40
# A fault is named only if it is both beyond chance and large enough to matter.
_ALPHA, _FAULTS = 0.05, 4
_FAIR_SLOPES = (0.8, 1.25)
_FAIR_COVERAGE_GAP = {0.5: 0.05, 0.95: 0.02}
_FAIR_CURVATURE = 0.01


def calibration_table(arms: Arms, held_out: CrossFit) -> pd.DataFrame:
    """Summarise each arm's means and prediction intervals, and name what is wrong with them."""
    alpha = _ALPHA / (_FAULTS * len(arms))
    table = pd.DataFrame([_calibrate(held_out, position, alpha) for position in range(len(arms))])
    table.insert(0, "arm", arms.named(range(len(arms))))
    return table


def calibration_curve(arms: Arms, held_out: CrossFit) -> pd.DataFrame:
    """Average the outcomes in equal groups of each arm's predictions, with 95% limits."""
    rows = []
    for position in range(len(arms)):
        _, predicted, y = _own(held_out, position)
        count = int(np.clip(len(y) // _PATIENTS_PER_GROUP, 2, _MAX_GROUPS))
        for number, group in enumerate(np.array_split(np.argsort(predicted, kind="stable"), count)):
            size, mean = len(group), y[group].mean()
            half = stdtrit(size - 1, 0.975) * y[group].std(ddof=1) / np.sqrt(size)
            limits = _wilson(mean, size) if np.isin(y, (0, 1)).all() else (mean - half, mean + half)
            rows.append((position, number + 1, size, predicted[group].mean(), mean, *limits))
    columns = ["arm", "group", "patients", "predicted", "observed", "lower", "upper"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(arm=arms.named(table["arm"]))


def _own(held_out: CrossFit, position: int) -> tuple[Ints, Floats, Floats]:
    rows = np.flatnonzero(held_out.seen & (held_out.arm == position))
    return rows, held_out.fitted[rows], held_out.y[rows]


def _calibrate(held_out: CrossFit, position: int, alpha: float) -> dict[str, Any]:
    rows, predicted, y = _own(held_out, position)
    fold, df = held_out.fold[rows], len(rows) - 2
    line, target = centre_within(np.column_stack([predicted, y]), fold).T
    if np.abs(line).max() <= 1e-9 * np.abs(predicted).max():
        line = np.zeros(len(y))
    slope, se = _slope(line, target)
    curve = line**2 - np.mean(line**2)
    curve -= np.nan_to_num(_slope(line, curve)[0]) * line
    residuals = target - np.nan_to_num(slope) * line
    bend, bend_se = _slope(curve, residuals)
    p_curvature = 2 * stdtr(df, -abs(bend) / bend_se)

    concerns = []
    unfair = not _FAIR_SLOPES[0] <= slope <= _FAIR_SLOPES[1]
    if unfair and 2 * stdtr(df, -abs(slope - 1) / se) < alpha:
        amount = "more" if slope < 1 else "less"
        concerns.append(f"predictions vary {amount} than the outcomes bear out (slope {slope:.2f})")
    if p_curvature < alpha and bend**2 * curve.var() > _FAIR_CURVATURE * y.var():
        concerns.append("outcomes follow the predictions along a curve")
    coverage = {}
    for level, gap in _FAIR_COVERAGE_GAP.items():
        covered = coverage[level] = _coverage(held_out.ranks[:, rows], level)
        z = abs(covered - level) / np.sqrt(level * (1 - level) / len(y))
        if abs(covered - level) > gap and 2 * ndtr(-z) < alpha:
            concerns.append(f"{level:.0%} prediction intervals hold {covered:.0%} of outcomes")
    half = stdtrit(df, 0.975) * se
    return {
        "patients": len(y),
        "predicted": predicted.mean(),
        "observed": y.mean(),
        "slope": slope,
        "slope_lower": slope - half,
        "slope_upper": slope + half,
        "r_squared": 1 - np.mean((y - predicted) ** 2) / y.var() if y.var() else np.nan,
        "coverage_50": coverage[0.5],
        "coverage_95": coverage[0.95],
        "p_curvature": p_curvature,
        "concern": "; ".join(concerns),
    }


def _slope(x: Floats, y: Floats) -> tuple[float, float]:
    """Regress centred `y` on centred `x`, with the HC3 standard error; NaN if there is no line."""
    if not x.any() or not y.any():
        return np.nan, np.nan
    slope = x @ y / (x @ x)
    residuals = (y - slope * x) / np.maximum(1 - x**2 / (x @ x), 1e-6)
    return float(slope), float(np.linalg.norm(x * residuals) / (x @ x)) or np.nan


def _coverage(ranks: Floats, level: float) -> float:
    """Return the share in the central interval; a discrete or censored outcome counts in part."""
    low, high = ranks
    start, end = (1 - level) / 2, (1 + level) / 2
    inside = ((low >= start) & (low <= end)).astype(float)
    overlap = np.clip(high, start, end) - np.clip(low, start, end)
    return float(np.divide(overlap, high - low, out=inside, where=high - low > 1e-9).mean())


def _wilson(share: float, size: int) -> tuple[float, float]:
    extra = 1.959964**2 / size
    centre = (share + extra / 2) / (1 + extra)
    half = np.sqrt(extra * share * (1 - share) + extra**2 / 4) / (1 + extra)
    return min(max(centre - half, 0.0), share), max(min(centre + half, 1.0), share)
