"""Each patient's recommended arm, and the rho at which that changes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itecausal.effects.coupling.choose import SIMULATED_ROWS, batch_size, couple
from itecausal.effects.coupling.simulated import ScoreCoupling
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.rho import Rho, read_grid, read_rho
from itecausal.effects.rule import Rule
from itecausal.errors import RhoError
from itecausal.numerics.arrays import Floats, Ints

_ROBUSTNESS_POINTS = 11
_TIPPING_POINTS = 41
_BISECTIONS = 24
# The formula for the best arm costs the fourth power of the arms; past this it is simulated.
_MOST_ARMS_BY_FORMULA = 8


def recommend(patients: Patients, rule: Rule, rho: Rho, rho_range: Any) -> pd.DataFrame:
    """Return each patient's recommended arm, with its support."""
    arms = rule.arms
    ends = read_grid(rho_range, arms)
    if len(ends) != 2:
        raise RhoError(f"rho_range={rho_range!r} must be a pair such as (0, 1).")
    # Rounded, the tenths are those of a sweep, whose means the fit has kept.
    others = read_grid(list(np.linspace(*_span(ends), _ROBUSTNESS_POINTS).round(12)), arms)
    size = batch_size(patients.fit, rho) if len(arms) == 2 else SIMULATED_ROWS
    values = patients.collect(partial(_recommend, rule, rho, others), (3 + len(arms),), size)
    choice, chances = values[0].astype(np.intp), values[3:]
    return pd.DataFrame(
        {
            "recommended": arms.named(choice),
            "expected_gain": values[1],
            "p_best": chances[choice, np.arange(len(choice))],
            "robust": values[2] == 1,
            **{f"p_best[{label}]": own for label, own in zip(arms.labels, chances, strict=True)},
        },
        index=patients.index,
    )


def tipping_points(patients: Patients, rule: Rule, rho: Rho, grid: Sequence[Rho]) -> pd.DataFrame:
    """Find the rho nearest to `rho`, within the span of `grid`, that changes each decision."""
    low, high = _span(grid)
    start = low if rho.number is None else float(np.clip(rho.number, low, high))
    # Conditional SDs go as sqrt(1 - rho^2), so steps are even in the angle, not in rho.
    path = np.sin(np.linspace(np.arcsin(low), np.arcsin(high), _TIPPING_POINTS))
    sides = [np.append(start, path[path > start]), np.append(start, path[path < start][::-1])]
    work = partial(_tip, rule, [[read_rho(value, rule.arms) for value in side] for side in sides])
    choice, tipping, switch = patients.collect(work, (3,), batch_size(patients.fit))
    switches_to = pd.Series(rule.arms.named(switch)).convert_dtypes().mask(np.isnan(tipping))
    return pd.DataFrame(
        {
            "rho": start,
            "recommended": rule.arms.named(choice),
            "tipping_rho": tipping,
            "switches_to": switches_to.array,
        },
        index=patients.index,
    )


def _span(grid: Sequence[Rho]) -> tuple[float, float]:
    numbers = [rho.number for rho in grid if rho.number is not None]
    if len(numbers) < len(grid):
        raise RhoError(
            "A range of rho runs between numbers; matrices and distributions have no order. "
            "Give numbers, such as [0, 1]."
        )
    return min(numbers), max(numbers)


def _recommend(rule: Rule, rho: Rho, others: Sequence[Rho], batch: PatientBatch) -> Floats:
    coupling = couple(batch)
    evidence = rule.evidence(coupling, rho)
    choice = rule.choose(evidence)
    robust = np.all([rule.choose(rule.evidence(coupling, r)) == choice for r in others], axis=0)
    if len(rule.arms) == 2:
        harm, benefit = coupling.effect(rho, 1, 0).tails(0)[:: rule.sign]
        chances = np.array([1 + harm - benefit, 1 + benefit - harm]) / 2
    else:
        if batch.fit.normal and len(rule.arms) > _MOST_ARMS_BY_FORMULA:
            coupling = ScoreCoupling(batch)
        chances = coupling.best_arm_chances(rho, rule.sign)
    return np.vstack([choice, evidence[0, choice, np.arange(len(choice))], robust, chances])


def _tip(rule: Rule, sides: Sequence[Sequence[Rho]], batch: PatientBatch) -> Floats:
    """Walk from the start in both directions, keeping each patient's nearest change."""
    coupling, origin = couple(batch), sides[0][0]
    at_start = rule.evidence(coupling, origin)
    choice = rule.choose(at_start)
    tipping, switch = np.full(len(choice), np.inf), choice.copy()
    for side in sides:
        values = np.array([rho.number for rho in side])
        before, unchanged = at_start, np.ones(len(choice), dtype=bool)
        for step in range(1, len(side)):
            after = rule.evidence(coupling, side[step])
            rows = np.flatnonzero(unchanged & (rule.choose(after) != choice))
            if len(rows):
                fraction, arm = _crossing(rule, before[..., rows], after[..., rows], choice[rows])
                found = values[step - 1] + fraction * (values[step] - values[step - 1])
                nearer = np.abs(found - values[0]) < np.abs(tipping[rows] - values[0])
                tipping[rows[nearer]], switch[rows[nearer]] = found[nearer], arm[nearer]
            before, unchanged[rows] = after, False
    return np.array([choice, np.where(np.isinf(tipping), np.nan, tipping), switch])


def _crossing(rule: Rule, before: Floats, after: Floats, choice: Ints) -> tuple[Floats, Ints]:
    """Bisect between two grid points, along which the evidence is taken to be linear."""
    low, high = np.zeros(len(choice)), np.ones(len(choice))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = rule.choose(before + middle * (after - before)) == choice
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high, rule.choose(before + high * (after - before))
