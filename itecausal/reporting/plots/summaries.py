"""Plots of the sweep, the calibration and the average effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from itecausal.effects.checks.model_check import ModelCheck
from itecausal.effects.results.sensitivity import Sensitivity
from itecausal.effects.spc.estimator import SPC
from itecausal.errors import SettingError, TreatmentError
from itecausal.reporting.plots import style
from itecausal.reporting.text import label, quoted


def sweep(sensitivity: Sensitivity, *, ax: Axes | None = None, contrast: Any = None) -> Axes:
    """Draw the share helped against rho, with its interval and its bounds.

    A single contrast also shows the share harmed. A sweep over matrices or distributions is
    drawn by scenario number, since those have no order.

    Parameters
    ----------
    sensitivity : Sensitivity
        From `SPC.sensitivity`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    contrast : (arm, versus), optional
        One of the sweep's contrasts; all of them by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(sensitivity, Sensitivity):
        raise SettingError(f"Give model.sensitivity(), not a {type(sensitivity).__name__}.")
    series = _swept_contrasts(sensitivity, contrast)
    ordered = all(rho.number is not None for rho in sensitivity._grid)
    across, ax = "rho" if ordered else "scenario", style.axes(ax)
    joined = ordered and len(sensitivity._grid) > 1
    for position, (name, table) in enumerate(series):
        table = table.sort_values(across)
        x, bounds = table[across].to_numpy(), table[["bound_lower", "bound_upper"]].iloc[0]
        if len(series) == 1:
            key = "Bounds on those helped, under any dependence"
            ax.axhspan(*bounds, color=style.GREY, alpha=0.13, linewidth=0, label=key)
            _shares(ax, x, table, "benefit", 0, "Helped", joined)
            _shares(ax, x, table, "harm", 1, "Harmed", joined)
        else:
            shift = 0 if ordered else 0.4 * ((position + 0.5) / len(series) - 0.5)
            _shares(ax, x + shift, table, "benefit", position, name, joined)
            for bound in bounds:
                ax.axhline(bound, color=style.colour(position), linestyle=":", clip_on=False)
    if len(series) > 1:
        ax.plot([], [], ":", color=style.GREY, label="Bounds under any dependence")
    if not ordered:
        ax.set_xticks(range(len(sensitivity._grid)))
    ax.set_ylim(0, 1)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    margin = sensitivity._rule.margin
    up = "Share of patients" if len(series) == 1 else "Share of patients helped"
    up += f" (margin {margin:g})" if margin else ""
    across = "Rho" if ordered else "Scenario of rho"
    if len(series) == 1:
        return style.finish(ax, across, up, series[0][0])
    return style.finish(ax, across, up, **style.KEY_ABOVE)


def calibration(
    model: SPC | ModelCheck, *, arm: Any = None, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw observed against cross-validated predicted outcomes, with 95% intervals.

    Parameters
    ----------
    model : SPC or ModelCheck
        A fitted model, or the result of its ``check()``.
    arm : label, optional
        Every arm by default.
    unit : str, optional
        The unit of the outcome.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, SPC | ModelCheck):
        raise SettingError(f"Give a fitted SPC or its check(), not a {type(model).__name__}.")
    curve = (model.check() if isinstance(model, SPC) else model).calibration_curve
    scale = label(model.effect_scale_) if isinstance(model, SPC) else "outcome"
    arms = curve["arm"].drop_duplicates().tolist()
    if arm is not None and arm not in arms:
        raise TreatmentError(f"arm={arm!r} is not among the arms {arms}.")
    ax = style.axes(ax)
    for position, own in enumerate(arms):
        if arm is None or arm == own:
            rows = curve[curve["arm"] == own]
            look: dict[str, Any] = {
                "color": style.colour(position),
                "label": f"Arm {quoted(own, 40)}",
            }
            errors = style.errors(rows["observed"], rows["lower"], rows["upper"])
            look |= {"fmt": style.marker(position), "markersize": 4, "elinewidth": 0.9}
            ax.errorbar(rows["predicted"], rows["observed"], errors, **look)
    low, high = min(ax.get_xlim() + ax.get_ylim()), max(ax.get_xlim() + ax.get_ylim())
    ax.plot([low, high], [low, high], "--", color=style.GREY, zorder=1, label="Perfect calibration")
    ax.set(xlim=(low, high), ylim=(low, high))
    across, up = (style.with_unit(f"{side} {scale}", unit) for side in ("Predicted", "Observed"))
    return style.finish(ax, across, up)


def comparison(
    model: SPC,
    tmle: Any,
    *,
    contrast: Any = None,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw SPC's average effects beside TMLE's.

    Parameters
    ----------
    model, tmle, contrast, level
        As in `itecausal.compare`.
    unit : str, optional
        The unit of the effects.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from itecausal.baselines.comparison import compare

    table = compare(model, tmle, contrast=contrast, level=level)
    ax, rows = style.axes(ax), np.arange(len(table))
    for position, method in enumerate(("spc", "tmle")):
        estimate, lower, upper = (
            table[f"{method}_{end}"] for end in ("estimate", "lower", "upper")
        )
        look: dict[str, Any] = {
            "fmt": style.marker(position),
            "color": style.colour(position),
            "label": method.upper(),
        }
        ax.errorbar(
            estimate,
            rows + 0.24 * (position - 0.5),
            xerr=style.errors(estimate, lower, upper),
            **look,
        )
    ax.axvline(0, color=style.INK, linewidth=0.8)
    pairs = zip(table["arm"], table["versus"], strict=True)
    names = [style.contrast_name(*pair).replace(" minus ", "\nminus ", 1) for pair in pairs]
    ax.set_yticks(rows, names, **style.LITERAL)
    ax.set_ylim(len(table) - 0.5, -0.5)
    across = style.with_unit(f"Average effect on {label(model.effect_scale_)}", unit)
    return style.finish(ax, f"{across}, with {100 * level:g}% interval", "", **style.KEY_ABOVE)


def _swept_contrasts(sensitivity: Sensitivity, contrast: Any) -> list[tuple[str, pd.DataFrame]]:
    arms, bounds = sensitivity._rule.arms, sensitivity.bounds
    pairs = list(zip(bounds["arm"], bounds["versus"], strict=True))
    positions = list(range(len(pairs)))
    if contrast is not None:
        wanted = tuple(arms.labels[position] for position in arms.contrasts(contrast)[0])
        if wanted not in pairs:
            raise TreatmentError(
                f"contrast={contrast!r} was not swept. Give it to sensitivity() as well."
            )
        positions = [pairs.index(wanted)]
    table = sensitivity.table
    return [(style.contrast_name(*pairs[k]), table.iloc[k :: len(pairs)]) for k in positions]


def _shares(
    ax: Axes, x: Any, table: pd.DataFrame, side: str, position: int, name: str, joined: bool
) -> None:
    share, lower, upper = (table[f"share_{side}{end}"] for end in ("", "_lower", "_upper"))
    colour = style.colour(position)
    if joined:
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, share, label=name, **style.line(position))
    else:
        errors = style.errors(share, lower, upper)
        ax.errorbar(x, share, errors, fmt=style.marker(position), color=colour, label=name)
