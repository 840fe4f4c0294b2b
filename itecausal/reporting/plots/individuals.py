"""Plots of patients' own effects."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from itecausal.data.arms import NO_ARM
from itecausal.data.validation import check_count, listing
from itecausal.effects.results.posterior import ITEPosterior
from itecausal.effects.rho import read_grid
from itecausal.errors import DataError, RhoError, SettingError, TreatmentError
from itecausal.numerics.parallel import RandomSource, stream
from itecausal.reporting.charts import ranked_groups
from itecausal.reporting.plots import style
from itecausal.reporting.text import describe_rho, label

_MOST_BARS, _CURVE_POINTS = 150, 2_000
# Apart from the keys of the fit's own random streams.
_STREAM = 201


def ranked(
    effects: ITEPosterior | pd.DataFrame,
    *,
    contrast: Any = None,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the patients' expected effects in ascending order, with their intervals.

    Past 150 patients, the intervals are averaged in 150 groups of neighbours.

    Parameters
    ----------
    effects : ITEPosterior or pandas.DataFrame
        A posterior, or a table from its ``summary()`` or from ``cate()``.
    contrast : (arm, versus), optional
        Every contrast of `effects` by default, each ranked on its own.
    level : float
        The probability of a posterior's intervals. A table brings its own.
    unit : str, optional
        The unit of the effects.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    up, interval, setting = "Effect", "Interval", []
    if isinstance(effects, ITEPosterior):
        series = _by_contrast(effects.summary(level, contrast=contrast), None)
        up, interval = f"Effect on {_scale(effects)}", f"{100 * level:g}% interval"
        setting = [f"rho {describe_rho(effects._rho)}"]
    else:
        series = _by_contrast(effects, contrast)
    ax, alone = style.axes(ax), len(series) == 1
    for contrast_number, (name, table) in enumerate(series):
        mean, count = table["mean"].to_numpy(), len(table)
        if "lower" in table and "upper" in table:
            _intervals(ax, table, style.colour(contrast_number), interval if alone else None)
        ranks = np.linspace(0, count - 1, min(count, _CURVE_POINTS)).round().astype(int)
        look = style.line(contrast_number)
        if count <= _MOST_BARS:
            look |= {
                "linestyle": "none",
                "marker": style.marker(contrast_number),
                "markersize": 2.5,
            }
        ax.plot(ranks + 1, np.sort(mean)[ranks], label="Expected effect" if alone else name, **look)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    title = ", ".join([series[0][0] if alone else "Individual effects", *setting])
    across = "Patients, ranked by expected effect"
    return style.finish(ax, across, style.with_unit(up, unit), title, loc="upper left")


def patient(
    posterior: ITEPosterior,
    position: int,
    *,
    rho: Any = None,
    contrast: Any = None,
    level: float = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one patient's expected effect and its interval against rho.

    Parameters
    ----------
    posterior : ITEPosterior
    position : int
        The patient's row number, as for ``DataFrame.iloc``; not an index label.
    rho : sequence of numbers, optional
        From 0 to 1 by default.
    contrast, level, unit, ax
        As in `ranked`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    one = _one_patient(posterior, position)
    # Intervals shrink as sqrt(1 - rho^2), so the default steps are even in the angle.
    grid = read_grid(np.sin(np.linspace(0, np.pi / 2, 21)) if rho is None else rho, one._arms)
    numbers = sorted(value.number for value in grid if value.number is not None)
    if len(numbers) < max(len(grid), 2):
        raise RhoError("A curve over rho needs two or more numbers, such as rho=[0, 0.5, 1].")
    table = pd.concat([one.summary(level, rho=value, contrast=contrast) for value in numbers])
    series, ax = _by_contrast(table, None), style.axes(ax)
    alone = len(series) == 1
    for contrast_number, (name, own) in enumerate(series):
        band: dict[str, Any] = {
            "color": style.colour(contrast_number),
            "label": f"{100 * level:g}% interval" if alone else None,
        }
        ax.fill_between(numbers, own["lower"], own["upper"], alpha=0.18, linewidth=0, **band)
        ax.plot(
            numbers,
            own["mean"],
            label="Expected effect" if alone else name,
            **style.line(contrast_number),
        )
    ax.axhline(0, color=style.INK, linewidth=0.8)
    if one._rho.number is not None and numbers[0] <= one._rho.number <= numbers[-1]:
        ax.axvline(one._rho.number, color=style.GREY, linestyle=":", label="Specified rho")
    title = f"{_name(one)}. {series[0][0]}" if alone else _name(one)
    return style.finish(ax, "Rho", style.with_unit(f"Effect on {_scale(one)}", unit), title)


def fan(
    posterior: ITEPosterior,
    position: int,
    *,
    draws: int = 20,
    rho: Any = None,
    rng: RandomSource = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Join one patient's observed outcome to imputations of their outcomes in the other arms.

    Equal imputations, as of a binary outcome, share one line that is wider for each.

    Parameters
    ----------
    posterior, position
        As in `patient`.
    draws : int
        The number of imputations.
    rho : optional
        Replaces the posterior's rho.
    rng : int or numpy.random.Generator, optional
        By default the draws follow from the model's seed.
    unit, ax
        As in `ranked`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    one, draws = _one_patient(posterior, position), check_count(draws, "draws")
    fit, row, arms = one._patients.fit, int(one._patients.rows[0]), np.arange(len(one._arms))
    generator = stream(fit.seed, _STREAM, row) if rng is None else rng
    outcomes = one.sample_outcomes(draws, rho=rho, rng=generator)[0].T
    distinct, counts = np.unique(outcomes, axis=0, return_counts=True)

    ax, outcome, seen = style.axes(ax), fit.study.outcome, one._patients.seen_arm[0]
    paths = [np.column_stack([arms, values]) for values in distinct]
    widths = 0.9 + 6 * (counts - 1) / draws
    ax.add_collection(LineCollection(paths, colors=style.BLUE, linewidths=widths, alpha=0.45))
    x, y = np.vstack(paths).T
    ax.plot(x, y, "o", color=style.BLUE, markersize=3, label="Imputed")
    if seen != NO_ARM:
        shape, name = ("^", "Censored") if outcome.censored[row] else ("D", "Observed")
        ax.plot(seen, outcome.values[row], shape, color=style.VERMILION, markersize=7, label=name)
    ax.set_xticks(arms, [label(arm, 24) for arm in one._arms.labels], **style.LITERAL)
    ax.set_xlim(-0.25, arms[-1] + 0.25)
    if outcome.levels:
        ax.set_yticks(outcome.support, [label(v, 24) for v in outcome.levels], **style.LITERAL)
    up = style.with_unit(label(outcome.label) if outcome.levels else _scale(one), unit)
    return style.finish(
        ax, "Arm", up, f"{_name(one)}, rho {describe_rho(one._settings(rho, None)[0])}"
    )


def _intervals(ax: Axes, table: pd.DataFrame, colour: str, name: str | None) -> None:
    groups = min(len(table), _MOST_BARS)
    values = (table[column].to_numpy() for column in ("mean", "lower", "upper"))
    _, lower, upper = ranked_groups(*values, groups=groups)
    if groups == len(table):
        ax.vlines(np.arange(groups) + 1, lower, upper, color=colour, alpha=0.35, label=name or "")
        return
    edges = np.arange(groups + 1) * len(table) // groups + 0.5
    name = name and f"{name}, averaged over neighbours"
    low, high = (np.append(limit, limit[-1]) for limit in (lower, upper))
    ax.fill_between(
        edges, low, high, step="post", color=colour, alpha=0.18, linewidth=0, label=name
    )


def _by_contrast(table: Any, contrast: Any) -> list[tuple[str, pd.DataFrame]]:
    if not isinstance(table, pd.DataFrame) or not {"arm", "versus", "mean"} <= set(table.columns):
        raise SettingError(
            "Give a posterior from ite() or predict(), or a table with the columns 'arm', "
            "'versus' and 'mean', such as its summary()."
        )
    if table.empty:
        raise DataError("There are no patients to draw. Check any filter on the rows.")
    groups = table.reset_index(drop=True).groupby(["arm", "versus"], sort=False, observed=True)
    found = dict(iter(groups))
    if contrast is not None:
        wanted = tuple(contrast) if isinstance(contrast, list) else contrast
        if wanted not in found:
            raise TreatmentError(
                f"contrast={contrast!r} is not in the table: it has {listing(found)}."
            )
        found = {wanted: found[wanted]}
    return [(style.contrast_name(*pair), rows) for pair, rows in found.items()]


def _one_patient(posterior: Any, position: Any) -> ITEPosterior:
    if not isinstance(posterior, ITEPosterior):
        raise SettingError(
            f"Give a posterior from ite() or predict(), not a {type(posterior).__name__}."
        )
    if isinstance(position, bool) or not isinstance(position, Integral):
        raise SettingError(
            f"position={position!r} must be one row number. For a patient's identifier, use "
            "data.index.get_loc(identifier)."
        )
    return posterior.take(position)


def _name(one: ITEPosterior) -> str:
    return f"Patient {label(one._patients.index[0], 40)}"


def _scale(posterior: ITEPosterior) -> str:
    return label(posterior._patients.fit.study.outcome.scale)
