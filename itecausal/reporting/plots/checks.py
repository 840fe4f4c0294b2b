"""Plots of whether the patients who are predicted to benefit most are those who do."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from itecausal.effects.checks.model_check import ModelCheck
from itecausal.effects.spc.estimator import SPC
from itecausal.errors import SettingError, TreatmentError
from itecausal.reporting.plots import style
from itecausal.reporting.plots.scales import is_risk
from itecausal.reporting.text import decimals_for, number, quoted


def targeting(
    model: SPC | ModelCheck, *, arm: Any = None, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the targeting curve with its 95% band, and give the area under it.

    The curve is how much more than average the patients with the most predicted benefit gained.
    It lies along zero if the model cannot pick them out.

    Parameters
    ----------
    model : SPC or ModelCheck
        A fitted model, or the result of its ``check()``. A model's risks are drawn in percentage
        points.
    arm : label, optional
        By default every arm, each against the control.
    unit : str, optional
        The unit of the outcome.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check, factor, unit = _read(model, arm, unit)
    ax = style.axes(ax)
    for position, name, rows in _series(check.targeting_curve, arm):
        estimate, lower, upper = factor * rows[["estimate", "lower", "upper"]].to_numpy().T
        area = factor * check.targeting[["estimate", "lower", "upper"]].to_numpy()[position]
        figures = (number(value, decimals_for(area[2] - area[1])) for value in area)
        key = "{}: area {} ({} to {})".format(name, *figures)
        colour = style.colour(position)
        ax.fill_between(rows["share"], lower, upper, color=colour, alpha=0.15, linewidth=0)
        ax.plot(rows["share"], estimate, label=key, **style.line(position))
    ax.axhline(0, color=style.INK, linewidth=0.8, zorder=1)
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    across = "Share of patients, taken from the most predicted benefit down"
    return style.finish(ax, across, style.with_unit("Benefit above average", unit))


def benefit_calibration(
    model: SPC | ModelCheck, *, arm: Any = None, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw observed against cross-validated predicted benefit, with 95% intervals.

    Parameters
    ----------
    model, arm, unit, ax
        As in `targeting`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check, factor, unit = _read(model, arm, unit)
    ax = style.axes(ax)
    for position, name, rows in _series(check.benefit_curve, arm):
        values = factor * rows[["predicted", "observed", "lower", "upper"]].to_numpy().T
        predicted, observed, lower, upper = values
        style.intervals(ax, predicted, observed, lower, upper, position, label=name, upright=True)
    ends = min(*ax.get_xlim(), 0), max(*ax.get_xlim(), 0)
    ax.plot(ends, ends, "--", color=style.GREY, zorder=1, label="Perfect calibration")
    ax.axhline(0, color=style.INK, linewidth=0.8, zorder=1)
    across, up = (style.with_unit(f"{side} benefit", unit) for side in ("Predicted", "Observed"))
    return style.finish(ax, across, up, **style.KEY_ABOVE)


def _read(model: Any, arm: Any, unit: str | None) -> tuple[ModelCheck, float, str | None]:
    """Return the check, what a benefit is multiplied by to be drawn, and its unit then."""
    if not isinstance(model, SPC | ModelCheck):
        raise SettingError(f"Give a fitted SPC or its check(), not a {type(model).__name__}.")
    check = model.check() if isinstance(model, SPC) else model
    arms = check.targeting["arm"].tolist()
    if arm is not None and arm not in arms:
        raise TreatmentError(f"arm={arm!r} is not among the arms {arms} that face the control.")
    if isinstance(model, SPC) and is_risk(model):
        return check, 100.0, "percentage points"
    return check, 1.0, unit


def _series(table: pd.DataFrame, arm: Any) -> Iterator[tuple[int, str, pd.DataFrame]]:
    codes, labels = pd.factorize(table["arm"])
    for position, own in enumerate(labels.tolist()):
        if arm is None or arm == own:
            versus = table["versus"].tolist()[0]
            name = f"Arm {quoted(own, 30)} against {quoted(versus, 30)}"
            yield position, name, table[codes == position]
