"""How well each arm's held-out predictions match its outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from itecausal.data.study import Study
from itecausal.effects.checks import faults
from itecausal.effects.checks.faults import Fault
from itecausal.effects.checks.held_out import CrossFit, centre_within
from itecausal.effects.fit import Fit
from itecausal.inference.clustered import mean_variance, regression_variance
from itecausal.inference.scales import possible_means
from itecausal.numerics.arrays import Floats, Ints

_MAX_GROUPS, _PATIENTS_PER_GROUP = 10, 40
# A fault is named only if it is both beyond chance and large enough to matter.
_ALPHA, _TESTS = 0.05, 5
_FAIR_SLOPES = (0.8, 1.25)
# Intervals that are too wide mislead less, and have more room.
_FAIR_COVERAGE = {0.5: (0.45, 0.6), 0.95: (0.93, 0.98)}
# The share of the outcome's variance that a wrong slope or a missed curve may cost.
_FAIR_LOSS = 0.01
_FAIR_IMPOSSIBLE_SHARE, _FAIR_IMPOSSIBLE_PATIENTS = 0.02, 6


def calibration_table(fit: Fit, held_out: CrossFit) -> pd.DataFrame:
    """Summarise each arm's means and prediction intervals, and name what is wrong with them."""
    study, y = fit.study, held_out.y[held_out.seen]
    alpha, limits = _ALPHA / (_TESTS * len(study.arms)), faults.apparent_limits(y)
    rows = []
    for position, share in enumerate(faults.impossible_shares(fit, held_out.design, limits)):
        row, found = _calibrate(study, held_out, position, alpha)
        if share > max(_FAIR_IMPOSSIBLE_SHARE, _FAIR_IMPOSSIBLE_PATIENTS / len(y)):
            ends = zip(("below", "above"), limits, strict=True)
            beyond = " or ".join(f"{side} {end:g}" for side, end in ends if np.isfinite(end))
            text = f"{share:.0%} of predicted outcomes are {beyond}, which looks impossible"
            found.insert(0, Fault("impossible", text))
        row["concern"] = "; ".join(fault.text for fault in found)
        row["share_impossible"] = share
        row["remedy"] = faults.remedy(found[0].kind, fit) if found else ""
        rows.append(row)
    table = pd.DataFrame(rows)
    table.insert(0, "arm", study.arms.named(range(len(rows))))
    return table


def calibration_curve(study: Study, held_out: CrossFit) -> pd.DataFrame:
    """Average the outcomes in equal groups of each arm's predictions, with 95% limits."""
    rows = []
    for position in range(len(study.arms)):
        _, predicted, y, cluster = _own(held_out, position)
        count = int(np.clip(len(y) // _PATIENTS_PER_GROUP, 2, _MAX_GROUPS))
        for number, group in enumerate(np.array_split(np.argsort(predicted, kind="stable"), count)):
            own = None if cluster is None else cluster[group]
            limits = _mean_limits(y[group], own, study.outcome.kind == "binary")
            observed = np.clip([y[group].mean(), *limits], *possible_means(study.outcome))
            rows.append((position, number + 1, len(group), predicted[group].mean(), *observed))
    columns = ["arm", "group", "patients", "predicted", "observed", "lower", "upper"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(arm=study.arms.named(table["arm"]))


def _own(held_out: CrossFit, position: int) -> tuple[Ints, Floats, Floats, Ints | None]:
    rows = np.flatnonzero(held_out.seen & (held_out.arm == position))
    cluster = None if held_out.cluster is None else held_out.cluster[rows]
    return rows, held_out.fitted[rows], held_out.y[rows], cluster


def _calibrate(
    study: Study, held_out: CrossFit, position: int, alpha: float
) -> tuple[dict[str, Any], list[Fault]]:
    rows, predicted, y, cluster = _own(held_out, position)
    line, target = centre_within(np.column_stack([predicted, y]), held_out.fold[rows]).T
    if np.abs(line).max() <= 1e-9 * np.abs(predicted).max():
        line = np.zeros(len(y))
    slope, se, df = _slope(line, target, cluster)
    curve = line**2 - np.mean(line**2)
    curve -= np.nan_to_num(_slope(line, curve, None)[0]) * line
    residuals = target - np.nan_to_num(slope) * line
    bend, bend_se, bend_df = _slope(curve, residuals, cluster)
    p_curvature, fair_loss = 2 * stdtr(bend_df, -abs(bend) / bend_se), _FAIR_LOSS * y.var()

    found = []
    term = faults.missed_term(held_out.completed[rows], residuals, cluster)
    if term is not None and term.p_value < alpha and term.variance > fair_loss:
        first, second = (repr(study.design.names[column]) for column in term.columns)
        missed = (
            f"a curve in {first}" if first == second else f"an interaction of {first} and {second}"
        )
        found.append(Fault("curve", f"predictions miss {missed}"))
    if p_curvature < alpha and bend**2 * curve.var() > fair_loss:
        found.append(Fault("curve", "outcomes follow the predictions along a curve"))
    # A slope below zero comes from holding patients out of a model that has found nothing.
    error = abs(max(slope, 0) - 1)
    unfair = not _FAIR_SLOPES[0] <= slope <= _FAIR_SLOPES[1] and error**2 * line.var() > fair_loss
    # Folds that share patients make a weak signal look steadier than it is, by up to this.
    widening = np.sqrt(2 * len(y) / max(len(y) - held_out.fold.max() - 1, 1)) if slope > 1 else 1
    if unfair and 2 * stdtr(df, -error / (widening * se)) < alpha:
        amount = "more" if slope < 1 else "less"
        text = f"predictions vary {amount} than the outcomes bear out (slope {slope:.2f})"
        found.append(Fault("overfit" if slope < 1 else "underfit", text))
    coverage = {}
    for level, (least, most) in _FAIR_COVERAGE.items():
        coverage[level], p_value = _coverage(held_out.ranks[:, rows], level, cluster)
        if not least <= coverage[level] <= most and p_value < alpha:
            text = f"{level:.0%} prediction intervals hold {coverage[level]:.0%} of outcomes"
            found.append(Fault("spread", text))
    half = stdtrit(df, 0.975) * se
    row = {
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
    }
    return row, found


def _slope(x: Floats, y: Floats, cluster: Ints | None) -> tuple[float, float, float]:
    """Regress centred `y` on centred `x`, with a robust SE and its df; NaN if there is no line."""
    if not x.any() or not y.any():
        return np.nan, np.nan, np.nan
    slope = float(x @ y / (x @ x))
    residuals = y - slope * x
    se = float(np.linalg.norm(x * residuals / np.maximum(1 - x**2 / (x @ x), 1e-6)) / (x @ x))
    if cluster is None:
        return slope, se or np.nan, len(x) - 2
    variance = regression_variance(x[:, None], residuals, cluster)
    return slope, max(se, variance.se[0]) or np.nan, variance.df[0]


def _coverage(ranks: Floats, level: float, cluster: Ints | None) -> tuple[float, float]:
    """Return the share in the central interval, and the p-value of its being `level`.

    A discrete or censored outcome counts in part.
    """
    low, high = ranks
    start, end = (1 - level) / 2, (1 + level) / 2
    inside = ((low >= start) & (low <= end)).astype(float)
    overlap = np.clip(high, start, end) - np.clip(low, start, end)
    covered = np.divide(overlap, high - low, out=inside, where=high - low > 1e-9)
    variance = mean_variance(covered[:, None], cluster)
    se = max(np.sqrt(level * (1 - level) / len(covered)), variance.se[0] * (cluster is not None))
    return float(covered.mean()), 2 * stdtr(variance.df[0], -abs(covered.mean() - level) / se)


def _mean_limits(y: Floats, cluster: Ints | None, binary: bool) -> tuple[float, float]:
    alone = mean_variance(y[:, None], None).half_width(0.95)[0]
    half = max(alone, mean_variance(y[:, None], cluster).half_width(0.95)[0])
    if binary:
        return _wilson(y.mean(), len(y) * ((alone / half) ** 2 if half else 1))
    return y.mean() - half, y.mean() + half


def _wilson(share: float, size: float) -> tuple[float, float]:
    extra = 1.959964**2 / size
    centre = (share + extra / 2) / (1 + extra)
    half = np.sqrt(extra * share * (1 - share) + extra**2 / 4) / (1 + extra)
    return min(max(centre - half, 0.0), share), max(min(centre + half, 1.0), share)
