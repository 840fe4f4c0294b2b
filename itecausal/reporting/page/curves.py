"""The charts of the sweep over delta and of calibration."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itecausal.reporting.answer.missing import tipping_delta
from itecausal.reporting.charts import Axis, Chart, effect_axis
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.text import records

_ENDS = ["estimate", "lower", "upper"]
# Of the sweep's eleven deltas, of which the sixth is 0.
_TABLED = [0, 2, 4, 5, 6, 8, 10]


class DeltaPanel(NamedTuple):
    """One arm's effect over delta, and its `shares` helped by delta (rows) and rho (columns)."""

    arm: Any
    curve: pd.DataFrame
    tipping: float | None
    sentence: str
    shares: pd.DataFrame


def dropout(findings: Findings) -> tuple[Chart, list[DeltaPanel]] | None:
    """Return the shared chart and each arm's panel, if outcomes are missing."""
    if findings.dropout is None:
        return None
    wording, table = findings.wording, findings.dropout.table.copy()
    table[_ENDS] *= wording.factor
    across = effect_axis(("lower", "higher"), table["delta"])
    chart, panels = Chart(across, effect_axis(wording.directions, table[_ENDS])), []
    contrasts = len(findings.rule.arms) - 1
    for position in range(contrasts):
        own = table.iloc[position::contrasts]
        first = records(own)[0]
        tipping = (
            first["tipping_delta"] if across.low < first["tipping_delta"] < across.high else None
        )
        shares = own.pivot(index="delta", columns="rho", values="share_benefit").iloc[_TABLED]
        curve, sentence = own.drop_duplicates("delta"), tipping_delta(findings, first)
        panels.append(DeltaPanel(first["arm"], curve, tipping, sentence, shares))
    return chart, panels


def calibration(findings: Findings, smallest_group: int) -> tuple[Chart, list[Any]] | None:
    """Return the shared chart and each arm's curve, unless a group is too small to show."""
    if findings.check is None:
        return None
    curve = findings.check.calibration_curve.copy()
    if curve["patients"].min() < smallest_group:
        return None
    means = ["predicted", "observed", "lower", "upper"]
    curve[means] *= findings.wording.factor
    axis = Axis.covering(np.ravel(curve[means]), steps=4)
    return Chart(axis, axis), list(curve.groupby("arm", sort=False, observed=True))
