"""Plots of what to expect under each arm, and of why one patient's effect differs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from itecausal.data.validation import get_column, require_frame
from itecausal.effects.spc.estimator import SPC
from itecausal.errors import SettingError
from itecausal.reporting.plots import style
from itecausal.reporting.plots.scales import (
    EffectAxis,
    is_risk,
    mean_name,
    require_model,
    show_means,
)
from itecausal.reporting.text import counted, decimals_for, label, number, quoted

_CURVE_TIMES = 61
_MOST_COVARIATES = 10
_MOST_MARKED = 300


def expected(
    model: SPC,
    patient: pd.DataFrame,
    *,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one patient's expected outcome under each arm.

    Parameters
    ----------
    model : SPC
        Fitted.
    patient : pandas.DataFrame
        One row of covariates, such as ``data.iloc[[0]]``.
    level : float
        The probability of the intervals.
    unit : str, optional
        The unit of the outcome.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require_model(model).expected(patient, level=level)
    _require_one(len(table), len(model.arms_))
    ax = style.axes(ax, height=1.4 + 0.6 * len(table))
    values = table[["mean", "lower", "upper"]].to_numpy()
    texts = np.reshape(show_means(model, values.ravel()), values.shape)
    for row, (mean, lower, upper) in enumerate(values):
        style.intervals(ax, [row], [mean], [lower], [upper], row)
        style.write_above(ax, mean, row, "{} ({} to {})".format(*texts[row]))
    names = [f"Arm {quoted(arm, 30)}" for arm in table["arm"]]
    ax.set_yticks(range(len(table)), names, **style.LITERAL)
    ax.set_ylim(len(table) - 0.5, -0.7)
    if is_risk(model):
        ax.set_xlim(0, min(1, 1.15 * values.max()))
        ax.xaxis.set_major_formatter(lambda risk, _: f"{100 * risk:g}%")
    across = f"Expected {mean_name(model, unit)}, with {100 * level:g}% intervals"
    return style.finish(ax, across, "")


def survival(
    model: SPC,
    patient: pd.DataFrame,
    *,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one patient's chance of staying event-free under each arm, up to the horizon.

    Parameters
    ----------
    model, patient, level, unit, ax
        As in `expected`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    outcome = require_model(model)._fitted().study.outcome
    table = model.survival(np.linspace(0, outcome.horizon or 1, _CURVE_TIMES), patient, level=level)
    _require_one(len(table), len(model.arms_) * _CURVE_TIMES)
    ax = style.axes(ax)
    for position, arm in enumerate(model.arms_):
        own = table.iloc[position * _CURVE_TIMES :][:_CURVE_TIMES]
        _curve(ax, own, "mean", position, f"Arm {quoted(arm, 40)}", stepped=False)
    up = f"Chance of being event-free, with {100 * level:g}% intervals"
    return _finish_curves(ax, style.with_unit(label(outcome.label), unit), up)


def kaplan_meier(
    model: SPC, *, level: float = 0.95, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the arms' Kaplan-Meier curves, with the numbers at risk and Cox's hazard ratios.

    Parameters
    ----------
    model, level, unit, ax
        As in `expected`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table, study = require_model(model).kaplan_meier(level=level), model._fitted().study
    ratios, axis = model.hazard_ratio(level=level), EffectAxis(model, "ratio", None)
    remarks = {
        row.arm: f", hazard ratio {axis.interval(*values)}"
        for row, values in zip(ratios.itertuples(), np.transpose(axis.columns(ratios)), strict=True)
    }
    ax, last = style.axes(ax), table["time"].max()
    ticks = np.asarray(MaxNLocator(6).tick_values(0, last))
    ticks = ticks[(ticks >= 0) & (ticks <= last)]
    at_risk = model.kaplan_meier(ticks)["at_risk"].to_numpy().reshape(-1, len(ticks))
    for position, arm in enumerate(model.arms_):
        own = table[table["arm"] == arm]
        name = f"Arm {quoted(arm, 30)}{remarks.get(arm, '')}"
        _curve(ax, own, "estimate", position, name, stepped=True)
        lost = own[own["censored"].diff() > 0]
        if len(lost) <= _MOST_MARKED:
            ax.plot(lost["time"], lost["estimate"], "|", color=style.colour(position), markersize=4)
    ax.set_xticks(ticks)
    _write_at_risk(ax, model.arms_, ticks, at_risk)
    up = f"Share event-free, with {100 * level:g}% intervals"
    return _finish_curves(ax, style.with_unit(label(study.outcome.label), unit), up)


def explain(
    model: SPC,
    patient: pd.DataFrame,
    *,
    contrast: Any = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the steps from the average effect to one patient's expected effect.

    Parameters
    ----------
    model, patient, unit, ax
        As in `expected`.
    contrast : (arm, versus), optional
        Needed if there are more than two arms.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require_model(model).explain(patient, contrast=contrast)
    if contrast is None and len(model.arms_) > 2:
        raise SettingError("With more than two arms, name a pair: contrast=(arm, versus).")
    _require_one(len(table), 1)
    axis = EffectAxis(model, "difference", unit)
    average, *parts = table.iloc[0, 2:].to_numpy(dtype=float) * axis.factor
    names, steps = _largest_steps(model, require_frame(patient), np.array(parts))
    ends, rows = average + np.r_[0, np.cumsum(steps)], np.arange(len(steps) + 2)
    ax = style.axes(ax, height=1.7 + 0.32 * len(rows))
    colours = [style.VERMILION if step > 0 else style.BLUE for step in steps]
    ax.barh(rows[1:-1], steps, 0.6, ends[:-1], color=colours)
    ax.vlines(ends, rows[:-1], rows[1:], color=style.GREY, linewidth=0.8)
    ax.plot(ends[[0, -1]], rows[[0, -1]], "D", color=style.INK)
    decimals = decimals_for(np.abs(ends).max(), 3)
    signed = [f"{step:+z,.{max(decimals, 0)}f}" for step in steps]
    texts = [number(ends[0], decimals), *signed, number(ends[-1], decimals)]
    rights = [ends[0], *np.maximum(ends[:-1], ends[1:]), ends[-1]]
    for row, right, text in zip(rows, rights, texts, strict=True):
        look: dict[str, Any] = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
        ax.annotate(text, (right, row), (7, 0), **look)
    ax.set_yticks(rows, ["Average effect", *names, "This patient"], **style.LITERAL)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_ylim(rows[-1] + 0.6, -0.6)
    axis.set_up(ax, "x")
    return style.finish(ax, axis.title(), "", axis.contrast(*table.iloc[0, :2]))


def _largest_steps(model: SPC, patient: pd.DataFrame, parts: Any) -> tuple[list[str], Any]:
    """Name the covariates that matter most with the patient's values, and add up the rest."""
    columns, order = model._fitted().study.columns, np.argsort(-np.abs(parts), kind="stable")
    count = len(parts) if len(parts) <= _MOST_COVARIATES else _MOST_COVARIATES - 1
    names = []
    for position in order[:count]:
        value = get_column(patient, columns[position].label).iloc[0]
        shown = (
            "not known" if pd.isna(value) else f"{value:.5g}" if isinstance(value, float) else value
        )
        names.append(f"{label(columns[position].label, 24)}: {label(shown, 20)}")
    if count == len(parts):
        return names, parts[order]
    rest = counted(len(parts) - count, "other covariate")
    return [*names, rest], np.r_[parts[order[:count]], parts[order[count:]].sum()]


def _require_one(rows: int, each: int) -> None:
    if rows != each:
        raise SettingError(
            f"This plot is of one patient, and {rows // each:,} were given. Give one row, such "
            "as data.iloc[[0]]."
        )


def _curve(
    ax: Axes, table: pd.DataFrame, column: str, position: int, name: str, stepped: bool
) -> None:
    band: dict[str, Any] = {"color": style.colour(position), "alpha": 0.13, "linewidth": 0}
    ax.fill_between(
        table["time"], table["lower"], table["upper"], step="post" if stepped else None, **band
    )
    drawn = "steps-post" if stepped else "default"
    ax.plot(table["time"], table[column], label=name, drawstyle=drawn, **style.line(position))


def _finish_curves(ax: Axes, across: str, up: str) -> Axes:
    ax.set_ylim(0, 1.02)
    ax.margins(x=0.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return style.finish(ax, across, up, loc="best")


def _write_at_risk(ax: Axes, arms: tuple[Any, ...], times: Any, at_risk: Any) -> None:
    """Write a row of counts for each arm below the axis's title."""
    look: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small", **style.LITERAL}
    ax.annotate("At risk", (0, 0), (-16, -38), xycoords="axes fraction", ha="right", **look)
    for position, (arm, counts) in enumerate(zip(arms, at_risk, strict=True)):
        down, look["color"] = -50 - 12 * position, style.colour(position)
        ax.annotate(
            f"Arm {label(arm, 14)}",
            (0, 0),
            (-16, down),
            xycoords="axes fraction",
            ha="right",
            **look,
        )
        for time, count in zip(times, counts, strict=True):
            where = ("data", "axes fraction")
            ax.annotate(f"{count:,}", (time, 0), (0, down), xycoords=where, ha="center", **look)
