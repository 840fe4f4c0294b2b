"""The look that all plots share. No global setting of matplotlib is changed."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from itecausal.errors import SettingError
from itecausal.reporting.text import label, quoted

# Okabe and Ito's colours. Lines and markers differ too, for print in grey.
BLUE, VERMILION, INK, GREY = "#0072B2", "#D55E00", "#222222", "#777777"
_COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = ("o", "s", "^", "D", "v")
_MOST_INCHES = 100

# Keeps dollar signs and backslashes in a user's label from being read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
KEY_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2}


def axes(ax: Axes | None, height: float | None = None) -> Axes:
    """Return the given axes, or those of a new figure, which is `height` inches high."""
    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(layout="constrained")
        if height is not None:
            figure.set_figheight(min(height, _MOST_INCHES))
    elif not isinstance(ax, Axes):
        raise SettingError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line(position: int) -> dict[str, Any]:
    """Return the colour and the dashes of a series."""
    return {"color": colour(position), "linestyle": _LINES[position % len(_LINES)]}


def colour(position: int) -> str:
    """Return the colour of a series."""
    return _COLOURS[position % len(_COLOURS)]


def marker(position: int) -> str:
    """Return the marker of a series."""
    return _MARKERS[position % len(_MARKERS)]


def intervals(
    ax: Axes,
    at: Any,
    centre: Any,
    lower: Any,
    upper: Any,
    position: int,
    *,
    label: str | None = None,
    upright: bool = False,
    faint: bool = False,
) -> None:
    """Draw a series of estimates with their intervals, lying at the heights `at` by default."""
    look: dict[str, Any] = {"fmt": marker(position), "color": colour(position), "label": label}
    if faint:
        look |= {"color": GREY, "markerfacecolor": "white", "markersize": 4, "elinewidth": 0.8}
    at, centre, reach = np.asarray(at), np.asarray(centre), errors(centre, lower, upper)
    if upright:
        ax.errorbar(at, centre, yerr=reach, **look)
    else:
        ax.errorbar(centre, at, xerr=reach, **look)


def write_above(ax: Axes, x: float | None, row: int, text: str) -> None:
    """Write an estimate's figures above its marker, or without `x` in the middle of its row."""
    look: dict[str, Any] = {"ha": "center", "fontsize": "small", "backgroundcolor": "white"}
    where = ("axes fraction" if x is None else "data", "data")
    ax.annotate(
        text,
        (0.5 if x is None else x, row),
        (0, 10),
        xycoords=where,
        textcoords="offset points",
        **look,
    )


def errors(centre: Any, lower: Any, upper: Any) -> Any:
    """Return how far intervals reach below and above their centres."""
    return np.maximum([np.subtract(centre, lower), np.subtract(upper, centre)], 0)


def contrast_name(arm: Any, versus: Any) -> str:
    """Say which arm is subtracted from which."""
    return f"Arm {quoted(arm, 40)} minus arm {quoted(versus, 40)}"


def with_unit(text: str, unit: str | None) -> str:
    """Add the unit to an axis's title."""
    return f"{text} ({label(unit)})" if unit else text


def finish(ax: Axes, across: str, up: str, title: str = "", **key_position: Any) -> Axes:
    """Write the titles and the legend as plain text."""
    ax.set_xlabel(textwrap.fill(across, 70), **LITERAL)
    ax.set_ylabel(textwrap.fill(up, 45), **LITERAL)
    if title:
        ax.set_title(textwrap.fill(title, 60), fontsize="medium", **LITERAL)
    names = ax.get_legend_handles_labels()[1]
    if not names:
        return ax
    key_position = {"ncols": 1 + len(names) // 12, **key_position}
    for text in ax.legend(fontsize="small", edgecolor="none", **key_position).get_texts():
        text.set(**LITERAL)
    return ax
