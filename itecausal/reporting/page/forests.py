"""Tables of effects beside their forest plots: by arm, by risk and by covariate."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itecausal.data.number_text import as_text
from itecausal.reporting.answer.treatment import average_decimals
from itecausal.reporting.charts import Axis
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.text import label, records
from itecausal.reporting.wording import Wording

_ENDS = ["estimate", "lower", "upper"]
_RAW_ENDS = [f"raw_{end}" for end in _ENDS]
_MOST_SUBGROUP_ROWS = 1_200


class Estimate(NamedTuple):
    """An effect in words, and where it and its limits lie on the axis, in per cent."""

    text: str
    interval: str
    at: float | None
    lower: float
    upper: float


class Forest(NamedTuple):
    """An axis, and for each arm its average's position and its rows."""

    axis: Axis
    arms: list[tuple[Any, float, list[dict[str, Any]]]]


def averages(findings: Findings) -> Forest:
    """Lay out each arm's average effect by each method."""
    tables = [findings.averages.effects.assign(method="SPC")]
    if (comparison := findings.averages.comparison) is not None:
        theirs = {end: comparison[f"tmle_{end}"] for end in _ENDS}
        tables.append(tables[0].assign(method="TMLE", **theirs))
    table = pd.concat(tables)
    return _forest(findings, table, table[_ENDS], {"effect": _ENDS})


def risk_groups(findings: Findings) -> Forest | None:
    """Lay out each arm's effect from the lowest risk to the highest."""
    table = findings.risk_groups
    return None if table is None else _forest(findings, table, table[_ENDS], {"effect": _ENDS})


def subgroups(findings: Findings, smallest_group: int) -> Forest | None:
    """Lay out the shrunken and the raw effects, leaving out groups too small to show."""
    if findings.subgroups is None:
        return None
    table = findings.subgroups
    table = table[table["patients"] >= smallest_group].head(_MOST_SUBGROUP_ROWS)
    if table.empty:
        return None
    table = table.assign(level=[label(as_text(level), 40) for level in table["level"]])
    # The raw limits of a tiny group would squeeze all the others, so they run off the axis.
    large = table[table["patients"] >= 0.1 * len(findings.study.index)]
    covered = np.concatenate([table[_ENDS], large[_RAW_ENDS]])
    return _forest(findings, table, covered, {"effect": _ENDS, "raw": _RAW_ENDS})


def _forest(
    findings: Findings, table: pd.DataFrame, covered: Any, estimates: dict[str, list[str]]
) -> Forest:
    wording, decimals = findings.wording, average_decimals(findings)
    values = wording.factor * np.ravel(covered)
    axis = Axis.covering([0], values[np.isfinite(values)], steps=4).labelled(lambda _, size: size)
    rows = records(table)
    for row in rows:
        for name, ends in estimates.items():
            row[name] = _estimate([row[end] for end in ends], axis, wording, decimals)
    arms = []
    for average in records(findings.averages.effects):
        own = [row for row in rows if row["arm"] == average["arm"]]
        arms.append((average["arm"], axis.percent(wording.factor * average["estimate"]), own))
    return Forest(axis, arms)


def _estimate(ends: list[float], axis: Axis, wording: Wording, decimals: int) -> Estimate:
    at, lower, upper = (axis.percent(wording.factor * end) for end in ends)
    limits = np.clip(np.nan_to_num([lower, upper]), 0, 100).tolist()
    words = wording.difference(ends[0], decimals), wording.interval(ends[1], ends[2], decimals)
    return Estimate(*words, at if 0 <= at <= 100 else None, *limits)
