"""One patient's results from the library, laid out for the page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itecausal.effects.rho import read_grid
from itecausal.reporting.charts import Axis, Chart
from itecausal.reporting.page.outcomes import (
    IconArray,
    event_free_axis,
    icon_arrays,
    icons,
    time_axis,
)
from itecausal.reporting.text import decimals_for, describe_rho, records
from itecausal.serving.covariates import as_table
from itecausal.serving.served_model import ServedModel, computing

LEVEL = 0.95
TIMES = 25

_ENDS = ["mean", "lower", "upper"]
_MOST_REASONS = 6


class Curves(NamedTuple):
    """Each arm's line and band, and its row of `SPC.survival` at the horizon."""

    chart: Chart
    arms: list[tuple[str, str, dict[str, Any]]]


class Chances(NamedTuple):
    """The rows of the summary at one rho, each with `icons` for helped, unaffected and harmed."""

    rho: str
    number: float | None
    rows: list[dict[str, Any]]


class Explanation(NamedTuple):
    """The largest parts by covariate's position, then the rest (None); a value per contrast."""

    average: list[float]
    parts: list[tuple[int | None, list[float]]]
    axis: Axis
    decimals: int


class Results(NamedTuple):
    """What the page shows. `chances` starts with the model's own rho."""

    effects: list[dict[str, Any]]
    expected: list[dict[str, Any]]
    decimals: int
    arrays: list[IconArray]
    curves: Curves | None
    chances: list[Chances]
    explanation: Explanation


def patient_results(served: ServedModel, values: Sequence[Any]) -> Results:
    """Ask the library about one patient, at every rho of the slider."""
    model, wording, data = served.model, served.wording, as_table(served.covariates, [values])
    grid, horizon = [model._rho(None), *read_grid(None, served.arms)], wording.outcome.horizon
    with computing():
        effects, expected = model.cate(data, level=LEVEL), model.expected(data, level=LEVEL)
        summaries = model.predict(data)._summaries(grid, LEVEL, wording.margin)
        parts = model.explain(data)
        survival = model.survival(np.linspace(0, horizon, TIMES), data) if horizon else None
    decimals = decimals_for(wording.factor * effects[_ENDS].abs().max(axis=None))
    risks = expected["mean"].to_numpy()
    return Results(
        records(effects),
        records(expected),
        decimals,
        icon_arrays(served.arms, risks) if wording.kind == "binary" else [],
        None if survival is None else _curves(survival),
        [
            Chances(describe_rho(rho), rho.number, [_with_icons(row) for row in records(table)])
            for rho, table in zip(grid, summaries, strict=True)
        ],
        _explanation(parts, wording.factor, max(decimals, 0)),
    )


def _curves(table: pd.DataFrame) -> Curves:
    chart, arms = Chart(time_axis(table["time"].max()), event_free_axis(table["lower"].min())), []
    for start in range(0, len(table), TIMES):
        own = table.iloc[start : start + TIMES]
        band = chart.band(own["time"], own["lower"], own["upper"])
        arms.append((chart.line(own["time"], own["mean"]), band, records(own)[-1]))
    return Curves(chart, arms)


def _with_icons(row: dict[str, Any]) -> dict[str, Any]:
    """Add a hundred icons, and the two chances that a normal model's summary leaves out."""
    row = {"p_harm": None, "p_unaffected": None, **row}
    helped = round(100 * row["p_benefit"])
    unharmed = 100 if row["p_harm"] is None else max(helped, 100 - round(100 * row["p_harm"]))
    return {**row, "icons": [icons(0, helped), icons(helped, unharmed), icons(unharmed, 100)]}


def _explanation(table: pd.DataFrame, factor: int, decimals: int) -> Explanation:
    values = table.drop(columns=["arm", "versus", "average"]).to_numpy(dtype=float).T
    sizes = factor * np.abs(values).max(axis=1)
    decimals += bool(sizes.max(initial=0) * 10**decimals < 3)
    order = np.argsort(-sizes, kind="stable").tolist()
    shown = [at for at in order[:_MOST_REASONS] if sizes[at].round(decimals)]
    shown = order if len(order) == len(shown) + 1 else shown
    parts: list[tuple[int | None, list[float]]] = [(at, values[at].tolist()) for at in shown]
    if rest := order[len(shown) :]:
        parts.append((None, values[rest].sum(axis=0).tolist()))
    # With the average on the axis, parts that hardly matter look small.
    reach = np.abs([table["average"], *(own for _, own in parts)]).max()
    return Explanation(table["average"].tolist(), parts, Axis.covering([-reach, reach]), decimals)
