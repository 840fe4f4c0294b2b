"""The picture of what happened in each arm, which differs with the kind of outcome."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from itecausal.data.arms import Arms
from itecausal.data.number_text import as_text
from itecausal.numerics.arrays import Floats
from itecausal.reporting.charts import SHARES, Axis, Chart
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.text import label, records

_PER_ROW, _ICONS = 50, 1000
_MOST_BANDS = 8
# Times at which the curves are read. A page for sharing has too few to date a patient's event.
_TIMES, _SHARED_TIMES = 201, 21


class IconArray(NamedTuple):
    """A thousand patients: the events in either arm, the difference, and the rest."""

    arm: Any
    more: bool
    counts: list[int]
    paths: list[str]


class Curves(NamedTuple):
    """Each arm's Kaplan-Meier curve and band, and its numbers at risk at the axis's ticks."""

    chart: Chart
    arms: list[tuple[Any, str, str, list[int]]]


class Bands(NamedTuple):
    """The outcome's levels or ranges from low to high, and each arm's share in each."""

    labels: list[str]
    arms: list[tuple[Any, list[float]]]


def picture(findings: Findings, smallest_group: int) -> list[IconArray] | Curves | Bands:
    """Choose the picture that readers of this kind of outcome know."""
    if findings.wording.kind == "binary":
        return icon_arrays(findings.rule.arms, findings.averages.arm_means["estimate"].to_numpy())
    if findings.wording.kind == "survival":
        return _curves(findings, _TIMES if smallest_group == 1 else _SHARED_TIMES)
    return _bands(findings, smallest_group)


def icon_arrays(arms: Arms, risks: Floats) -> list[IconArray]:
    """Set each arm's risk against the control's."""
    arrays = []
    for arm, control in arms.contrasts():
        lower, higher = np.sort(_ICONS * risks[[arm, control]].clip(0, 1))
        edges = [0, round(lower), min(round(lower) + round(higher - lower), _ICONS), _ICONS]
        counts, paths = np.diff(edges).tolist(), [icons(*ends) for ends in pairwise(edges)]
        arrays.append(IconArray(arms.labels[arm], risks[arm] > risks[control], counts, paths))
    return arrays


def icons(start: int, end: int) -> str:
    """Draw a stroke for each row, which the style breaks into one dot for each unit."""
    strokes = []
    for row in range(start // _PER_ROW, -(-end // _PER_ROW)):
        first, last = np.clip(np.array([start, end]) - row * _PER_ROW, 0, _PER_ROW)
        if last > first:
            strokes.append(f"M{first + 0.5} {row + 0.5}h{last - first - 0.5}")
    return "".join(strokes)


def time_axis(last: float) -> Axis:
    """Return an axis from 0 to `last`."""
    return Axis(0, last, tuple(m for m in Axis.covering([0, last]).marks if 0 <= m[0] <= last))


def event_free_axis(lowest: float) -> Axis:
    """Return the whole scale of shares, or its top if rare events would not show on that."""
    if not 0.75 < lowest < 1:
        return SHARES
    marks = Axis.covering([100 * lowest, 100], steps=4).marks
    near_top = tuple((value / 100, f"{text}%") for value, text in marks if value <= 100)
    return Axis(1 - 1.1 * (1 - lowest), 1, near_top)


def _curves(findings: Findings, count: int) -> Curves:
    study = findings.study
    across = time_axis(float(np.nanmax(study.outcome.values[study.observed])))
    times, ticks = np.linspace(0, across.high, count), [time for time, _ in across.marks]
    table = findings.model.kaplan_meier([*times, *ticks])
    chart, arms = Chart(across, event_free_axis(table[["estimate", "lower"]].min(axis=None))), []
    for position, arm in enumerate(study.arms.labels):
        own = table.iloc[position * (count + len(ticks)) :][: count + len(ticks)]
        curve = own[:count].dropna(subset="estimate")
        limits = (curve[end].fillna(curve["estimate"]) for end in ("lower", "upper"))
        line, band = (
            chart.steps(curve["time"], curve["estimate"]),
            chart.band(curve["time"], *limits),
        )
        arms.append((arm, line, band, [row["at_risk"] for row in records(own[count:])]))
    return Curves(chart, arms)


def _bands(findings: Findings, smallest_group: int) -> Bands:
    study, outcome = findings.study, findings.study.outcome
    values = outcome.values[study.observed]
    distinct, sizes = np.unique(values, return_counts=True)
    if outcome.levels and len(outcome.levels) <= 2 * _MOST_BANDS:
        tops, labels = np.array(outcome.support), [as_text(level) for level in outcome.levels]
    elif len(distinct) <= _MOST_BANDS and sizes.min() >= smallest_group:
        tops, labels = distinct, [as_text(value) for value in distinct.tolist()]
    else:
        tops, labels = _ranges(values, bool((distinct == np.rint(distinct)).all()))
    bands, arms = np.searchsorted(tops, values), study.arm[study.observed]
    shares = [
        (arm, (np.bincount(own, minlength=len(labels)) / len(own)).tolist())
        for position, arm in enumerate(study.arms.labels)
        for own in [bands[arms == position]]
    ]
    return Bands([label(name, 30) for name in labels], shares)


def _ranges(values: Floats, whole: bool) -> tuple[Floats, list[str]]:
    """Cut the bulk of the values at round numbers, which are no patient's own."""
    low, high = np.quantile(values, [0.05, 0.95], method="nearest")
    marks = Axis.covering([low, high], steps=5).marks
    marks = tuple(mark for mark in marks if not whole or mark[0] % 1 == 0) or marks
    cuts, texts = np.array([value for value, _ in marks]), [text for _, text in marks]
    between = [f"over {start} to {end}" for start, end in pairwise(texts)]
    if whole and (np.diff(cuts) == 1).all():
        between = texts[1:]
    first = texts[0] if cuts[0] == values.min() else f"up to {texts[0]}"
    labels = [first, *between, f"over {texts[-1]}"]
    return cuts, labels if values.max() > cuts[-1] else labels[:-1]
