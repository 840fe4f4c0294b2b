"""Plots of average effects: overall, in subgroups and by baseline risk."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from itecausal.effects.spc.estimator import SPC
from itecausal.numerics.arrays import Floats
from itecausal.reporting.plots import style
from itecausal.reporting.plots.scales import EffectAxis, mean_name, require_model, show_means
from itecausal.reporting.text import label, quoted

_ROW_INCHES = 0.24


def ate(
    model: SPC,
    *,
    scale: str = "difference",
    contrast: Any = None,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the average effects.

    Parameters
    ----------
    model : SPC
        Fitted.
    scale, contrast, level
        As in `SPC.ate`.
    unit : str, optional
        The unit of the outcome.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require_model(model).ate(scale=scale, contrast=contrast, level=level)
    axis = EffectAxis(model, scale, unit)
    ax, rows = style.axes(ax, height=1.6 + 0.7 * len(table)), np.arange(len(table))
    style.intervals(ax, rows, *axis.columns(table), 0)
    axis.set_up(ax, "x")
    _name_contrasts(ax, rows, table)
    for row, values in enumerate(table[["estimate", "lower", "upper"]].to_numpy()):
        style.write_above(ax, values[0] * axis.factor, row, axis.interval(*values))
    return style.finish(ax, axis.title(level), "")


def number_needed_to_treat(
    model: SPC,
    time: float | None = None,
    *,
    contrast: Any = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw numbers needed to treat on the axis of the difference in risk, as Altman (1998) does.

    Parameters
    ----------
    model, contrast, level, ax
        As in `ate`.
    time : float, optional
        As in `SPC.number_needed_to_treat`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require_model(model).number_needed_to_treat(time, contrast=contrast, level=level)
    outcome, columns = model._fit.study.outcome, ["risk_difference", "risk_lower", "risk_upper"]
    risk_helps = model.higher_is_better == (outcome.kind == "binary")
    table[columns] *= 1 if risk_helps else -1
    ax = style.axes(ax, height=1.6 + 0.7 * len(table))
    rows = np.arange(len(table))
    for row, (gain, *ends) in enumerate(table[columns].to_numpy()):
        style.intervals(ax, [row], [gain], [min(ends)], [max(ends)], 0)
        style.write_above(ax, None, row, table["text"].iloc[row])
    _name_contrasts(ax, rows, table)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.xaxis.set_major_formatter(
        lambda gain, _: (
            "∞"
            if abs(gain) < 1e-12
            else f"{1 / abs(gain):,.0f}\nto {'benefit' if gain > 0 else 'harm'}"
        )
    )
    ax.locator_params(axis="x", nbins=6)
    when = (
        ""
        if outcome.horizon is None
        else f" by {label(outcome.label)} {outcome.horizon if time is None else time:g}"
    )
    return style.finish(ax, f"Number needed to treat{when}, with {100 * level:g}% interval", "")


def subgroups(
    model: SPC,
    by: Any = None,
    *,
    scale: str = "difference",
    contrast: Any = None,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of the subgroups' effects, shrunken beside observed.

    Parameters
    ----------
    model, scale, contrast, level, unit, ax
        As in `ate`.
    by : optional
        As in `SPC.subgroups`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    settings: dict[str, Any] = {"scale": scale, "contrast": contrast, "level": level}
    table, overall = require_model(model).subgroups(by, **settings), model.ate(**settings)
    axis, count = EffectAxis(model, scale, unit), len(overall)
    levels = table.iloc[::count]
    variable = pd.factorize(levels["variable"].to_numpy())[0]
    rows = np.arange(len(levels)) + variable + 1
    ax = style.axes(ax, height=1.5 + _ROW_INCHES * (rows[-1] + 1) * (1 + count) / 2)
    axis.set_up(ax, "x")
    low, high = _informative_range(axis, table)
    for position, (arm, versus, average) in enumerate(
        overall[["arm", "versus", "estimate"]].itertuples(index=False)
    ):
        own, step = table.iloc[position::count], 0.75 / (2 * count)
        at = rows + step * (2 * position - count + 0.5)
        name = "Shrunken" if count == 1 else f"{axis.contrast(arm, versus)}, shrunken"
        style.intervals(ax, at, *axis.columns(own), position, label=name)
        raw: dict[str, Any] = {
            "label": "As observed" if position == count - 1 else None,
            "faint": True,
        }
        style.intervals(ax, at + step, *axis.columns(own, "raw_"), position, **raw)
        observed = axis.columns(own, "raw_")[0]
        for edge, arrow, beyond in ((low, "<", observed < low), (high, ">", observed > high)):
            for height in at[beyond] + step:
                ax.plot(edge, height, arrow, color=style.GREY, clip_on=False)
        key = "All patients" if position == 0 else None
        ax.axvline(average * axis.factor, color=style.colour(position), linestyle=":", label=key)
    ax.set_xlim(low, high)
    _name_levels(ax, levels, rows, variable)
    title = axis.title(level)
    if count == 1:
        title = f"{axis.contrast(*overall[['arm', 'versus']].iloc[0])}. {title}"
    return style.finish(ax, title, "", **{**style.KEY_ABOVE, "ncols": 3 if count == 1 else 1})


def risk_groups(
    model: SPC,
    groups: int = 4,
    *,
    scale: str = "difference",
    contrast: Any = None,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the effect in each risk group, beside what the model predicted for it.

    Parameters
    ----------
    model, scale, contrast, level, unit, ax
        As in `ate`.
    groups : int
        As in `SPC.risk_groups`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require_model(model).risk_groups(groups, scale=scale, contrast=contrast, level=level)
    axis, ax = EffectAxis(model, scale, unit), style.axes(ax)
    count = int((table["group"] == 1).sum())
    for position in range(count):
        own = table.iloc[position::count]
        at = own["group"] + 0.5 * ((position + 0.5) / count - 0.5)
        name = axis.contrast(own["arm"].iloc[0], own["versus"].iloc[0])
        style.intervals(ax, at, *axis.columns(own), position, label=name, upright=True)
        key = "Predicted by the model" if position == count - 1 else None
        look: dict[str, Any] = {"color": style.colour(position), "linewidth": 1, "label": key}
        ax.plot(at, own["predicted"] * axis.factor, "x:", **look)
    axis.set_up(ax, "y")
    first = table.iloc[::count]
    means = show_means(model, first["control_mean"].to_numpy())
    names = [f"{mean}\nn = {size:,}" for mean, size in zip(means, first["patients"], strict=True)]
    ax.set_xticks(first["group"], names if len(first) <= 6 else means)
    ax.set_xlim(0.5, len(first) + 0.5)
    across = f"Groups by predicted {mean_name(model, unit)} in arm {quoted(model.control_, 40)}"
    return style.finish(ax, across, axis.title(level), **style.KEY_ABOVE)


def _name_contrasts(ax: Axes, rows: Any, table: pd.DataFrame) -> None:
    pairs = zip(table["arm"], table["versus"], strict=True)
    names = [f"Arm {quoted(arm, 30)}\nagainst {quoted(versus, 30)}" for arm, versus in pairs]
    ax.set_yticks(rows, names, **style.LITERAL)
    ax.set_ylim(len(table) - 0.5, -0.6)


def _name_levels(ax: Axes, levels: pd.DataFrame, rows: Any, variable: Any) -> None:
    """Write each level with its size, under its covariate's name in bold."""
    firsts = np.flatnonzero(np.diff(variable, prepend=-1))
    pairs = zip(levels["level"], levels["patients"], strict=True)
    names = [f"{label(level, 30)} (n = {size:,})" for level, size in pairs]
    headings = [label(name, 36) for name in levels["variable"].iloc[firsts]]
    ax.set_yticks([*rows, *(rows[firsts] - 1)], names + headings, fontsize="small", **style.LITERAL)
    for heading in ax.get_yticklabels()[len(rows) :]:
        heading.set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(rows[-1] + 0.8, -0.6)


def _informative_range(axis: EffectAxis, table: pd.DataFrame) -> Floats:
    """Let a tiny subgroup's observed interval run off the axis, rather than squeeze the others."""
    ends = table[["lower", "upper", "raw_lower", "raw_upper"]].to_numpy() * axis.factor
    ends = np.log(ends) if axis.is_ratio else ends
    widths = ends[:, 3] - ends[:, 2]
    usual = widths <= 3 * np.nanmedian(widths) if np.isfinite(widths).any() else widths < 0
    shown = np.r_[0, ends[:, :2].ravel(), ends[usual, 2:].ravel()]
    limits = np.array([np.nanmin(shown), np.nanmax(shown)])
    limits += 0.05 * np.diff(limits) * [-1, 1]
    return np.exp(limits) if axis.is_ratio else limits
