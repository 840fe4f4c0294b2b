"""The plots of the sweep over delta."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from itecausal.errors import SettingError, TreatmentError
from itecausal.reporting.plots import style

_ACROSS = "Delta: added to each missing outcome, or to its normal score if it is not a number"


def dropout(
    sweep: pd.DataFrame, *, contrast: Any = None, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the average effect and its interval against delta, and mark the tipping delta.

    Parameters
    ----------
    sweep : pandas.DataFrame
        From `SPC.dropout_sensitivity`.
    contrast : (arm, versus), optional
        One of the sweep's contrasts; all of them by default.
    unit : str, optional
        The unit of the effect.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    series, ax = _contrasts(sweep, contrast), style.axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    for position, (name, table) in enumerate(series):
        table, colour = table.drop_duplicates("delta"), style.colour(position)
        delta, tipping = table["delta"], table["tipping_delta"].iloc[0]
        ax.fill_between(delta, table["lower"], table["upper"], color=colour, alpha=0.15, lw=0)
        ax.plot(delta, table["estimate"], marker=".", label=name, **style.line(position))
        if delta.min() <= tipping <= delta.max():
            key = f"The conclusion changes at {tipping:.3g}"
            ax.axvline(tipping, color=colour, linestyle=":", label=key)
    return style.finish(ax, _ACROSS, style.with_unit("Average effect", unit))


def dropout_shares(sweep: pd.DataFrame, *, contrast: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the share helped against delta, with a line for each rho.

    Parameters
    ----------
    sweep : pandas.DataFrame
        From `SPC.dropout_sensitivity`, given several values of ``rho``.
    contrast : (arm, versus), optional
        One of the sweep's contrasts; needed if it has several.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    (name, table), *others = _contrasts(sweep, contrast)
    if others:
        raise TreatmentError("The sweep has several contrasts. Name one: contrast=(arm, versus).")
    ax = style.axes(ax)
    for position, (rho, own) in enumerate(table.groupby("rho")):
        look = {"marker": style.marker(position), "markersize": 3, **style.line(position)}
        ax.plot(own["delta"], own["share_benefit"], label=f"Rho {rho:g}", **look)
    ax.set_ylim(0, 1)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return style.finish(ax, _ACROSS, "Share of patients helped", name)


def _contrasts(sweep: Any, contrast: Any) -> list[tuple[str, pd.DataFrame]]:
    if not isinstance(sweep, pd.DataFrame) or "tipping_delta" not in sweep:
        raise SettingError(f"Give model.dropout_sensitivity(), not a {type(sweep).__name__}.")
    groups = sweep.groupby(["arm", "versus"], sort=False, observed=True)
    series = [
        (style.contrast_name(*pair), table.sort_values("delta"))
        for pair, table in groups
        if contrast is None or pair == tuple(contrast)
    ]
    if not series:
        raise TreatmentError(f"The sweep has no contrast {contrast!r}. Name one that it has.")
    return series
