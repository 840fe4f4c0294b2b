"""The plots of `Imputations.check`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from itecausal.data.columns import Column
from itecausal.data.validation import suggestion
from itecausal.errors import SettingError
from itecausal.imputation.diagnostics.check import ImputationCheck
from itecausal.imputation.engine.near_copies import pairwise_correlation
from itecausal.imputation.methods.registry import positions_of
from itecausal.numerics.arrays import Floats
from itecausal.reporting.text import label

_OBSERVED, _DRAWN, _FAINT = "#0072b2", "#d55e00", "#b8b8b8"
# Users' labels must not be typeset as mathematics.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_PANELS, _MOST_PATTERNS, _MOST_CURVES, _MOST_TICKS = 12, 30, 20, 25


def plot_check(check: ImputationCheck, kind: str, columns: Any) -> Figure:
    """Draw one kind of check for the named columns, or for those that lack the most."""
    if kind not in (kinds := [*_OVERVIEWS, *_PANELS]):
        raise SettingError(f"kind={kind!r} is not a plot. {suggestion(kind, kinds)}")
    holes = check._fitted_run.cells.rows
    candidates = sorted(holes) if kind in _DESCRIPTIVE else check._modelled
    if columns is not None:
        positions = list(positions_of(columns, check._fitted_run.table.columns, "columns"))
    else:
        most = 4 * _MOST_PANELS if kind in ("patterns", "convergence") else _MOST_PANELS
        positions = sorted(sorted(candidates, key=lambda position: -len(holes[position]))[:most])
    if not positions:
        raise SettingError("No column was imputed, so there is nothing to plot.")
    for position in positions:
        if kind not in _DESCRIPTIVE:
            check._position(check._label(position))
        elif position not in holes:
            raise SettingError(
                f"Column {check._label(position)!r} had no missing value, so it has no {kind} to "
                "plot."
            )
    figure = (
        _OVERVIEWS[kind](check, positions) if kind in _OVERVIEWS else _grid(check, positions, kind)
    )
    if columns is None and len(positions) < len(candidates):
        figure.suptitle(f"The {len(positions)} of {len(candidates)} columns that lack the most")
    return figure


def _figure(rows: int, columns: int, width: float, height: float) -> tuple[Figure, Any]:
    size = width * columns, height * rows + 0.4
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _name(check: ImputationCheck, position: int) -> str:
    return label(check._label(position), 30)


def _grid(check: ImputationCheck, positions: list[int], kind: str) -> Figure:
    across = min(3, len(positions))
    figure, axes = _figure(-(-len(positions) // across), across, 4.2, 3.0)
    entries: dict[str, Any] = {}
    for ax, position in zip(axes.flat, positions, strict=False):
        _PANELS[kind](ax, check, position)
        entries |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    for ax in axes.flat[len(positions) :]:
        ax.remove()
    if entries:
        figure.legend(
            [*entries.values()], [*entries], loc="outside lower center", ncols=3, frameon=False
        )
    return figure


def _patterns(check: ImputationCheck, positions: list[int]) -> Figure:
    holes = check._fitted_run.cells.rows
    every = check.patterns.to_numpy()[:, [sorted(holes).index(position) for position in positions]]
    patterns, which = np.unique(every, axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), check.patterns.index.to_numpy())
    order = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    figure, ((ax,),) = _figure(1, 1, max(4.5, 2 + 0.35 * len(positions)), 2 + 0.22 * len(order))
    colours = ListedColormap(["#dbe9f2", _DRAWN])
    ax.pcolormesh(patterns[order], cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1)
    names = [f"{_name(check, position)} ({len(holes[position]):,})" for position in positions]
    ax.set_xticks(np.arange(len(positions)) + 0.5, names, rotation=90, **_PLAIN)
    ax.set_yticks(np.arange(len(order)) + 0.5, [f"{count:,.0f}" for count in counts[order]])
    ax.invert_yaxis()
    shown = f"; {len(order)} of {len(counts):,} patterns" if len(order) < len(counts) else ""
    ax.set(ylabel="Rows", title=f"Missing cells, in orange{shown}")
    return figure


def _own_traces(check: ImputationCheck, positions: list[int]) -> list[tuple[int, str, Floats]]:
    """List the chosen columns' traces, then the monitor's at the end of each iteration."""
    labels = {check._label(position) for position in positions}
    traces, chosen = check._traced, []
    for i, (column, statistic, values) in enumerate(traces):
        if statistic != "monitor" and column in labels:
            chosen.append((i, f"{label(column, 30)}: {statistic}", values))
    if traces[-1][1] == "monitor":
        chosen.append((len(traces) - 1, "monitor", traces[-1][2]))
    return chosen


def _traces(check: ImputationCheck, positions: list[int]) -> Figure:
    traces = _own_traces(check, positions)
    across = 2 if len(traces) <= 8 else 4
    figure, axes = _figure(-(-len(traces) // across), across, 3.6, 2.0)
    for ax, (i, name, values) in zip(axes.flat, traces, strict=False):
        steps = np.arange(1, values.shape[1] + 1)
        ax.plot(steps, values[:_MOST_CURVES].T, linewidth=0.9, marker="." if len(steps) < 3 else "")
        r_hat = check.convergence["r_hat"].iloc[i]
        ax.set_title(name + ("" if np.isnan(r_hat) else f" (R-hat {r_hat:.2f})"), size=10, **_PLAIN)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for ax in axes.flat[len(traces) :]:
        ax.remove()
    figure.supxlabel("Iteration", size=10)
    return figure


def _convergence(check: ImputationCheck, positions: list[int]) -> Figure:
    rows, names, _ = zip(*_own_traces(check, positions), strict=True)
    table = check.convergence.iloc[list(rows)]
    limit = table["limit"].iloc[0]
    if np.isnan(limit):
        raise SettingError(f"{check._read_convergence()} Impute again with more.")
    figure, ((ax,),) = _figure(1, 1, 6.0, 1.0 + 0.22 * len(names))
    values = table["r_hat"].clip(upper=10).to_numpy()
    ax.scatter(values, np.arange(len(names)), c=np.where(values > limit, _DRAWN, _OBSERVED))
    ax.axvline(limit, color="black", linestyle="--", linewidth=0.8)
    ax.set_yticks(np.arange(len(names)), names, **_PLAIN)
    ax.set(xlabel="R-hat (10 at most), and its limit", ylim=(len(names) - 0.5, -0.5))
    return figure


def _compare(ax: Axes, column: Column, observed: Floats, drawn: Floats, name: str) -> None:
    """Draw the distribution of the observed values, and of each row of `drawn`."""
    drawn = drawn[:_MOST_CURVES]
    levels = np.unique(np.r_[observed, drawn.ravel()])
    ax.set_xlabel(label(column.label, 40), **_PLAIN)
    if column.kind != "numeric" or len(levels) <= 10:
        at = np.arange(len(levels))
        shares = [(values[:, None] == levels).sum(0) / max(len(values), 1) for values in drawn]
        seen = (observed[:, None] == levels).sum(axis=0) / max(len(observed), 1)
        ax.bar(at, seen, color=_OBSERVED, alpha=0.6, label="observed")
        ax.plot(at, np.transpose(shares), "_", color=_DRAWN, markersize=14, label=name)
        _level_ticks(ax.set_xticks, column, levels, at, rotation=90 if len(at) > 5 else 0)
        ax.set_ylabel("Share")
        return
    pad = (levels[-1] - levels[0]) / 20
    edges = np.linspace(levels[0] - pad, levels[-1] + pad, 401)
    centres, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    # One bandwidth for all curves, so that they differ only where the values do.
    reference = observed if len(observed) > 1 else drawn[0]
    width = max(0.9 * reference.std() * min(len(reference), drawn.shape[1]) ** -0.2 / step, 2)

    def density(values: Floats) -> Floats:
        heights = np.histogram(values, edges)[0] / (max(len(values), 1) * step)
        return gaussian_filter1d(heights, width, mode="constant")

    curves = np.transpose([density(values) for values in drawn])
    ax.plot(centres, curves, color=_DRAWN, linewidth=0.7, alpha=0.7, label=name)
    ax.plot(centres, density(observed), color=_OBSERVED, linewidth=2, label="observed")
    ax.set_ylabel("Density")


def _level_ticks(put: Callable, column: Column, codes: Floats, at: Any, **style: Any) -> None:
    every = -(-len(codes) // _MOST_TICKS)
    levels = column.decode(codes[::every])
    names = [f"{value:.12g}" if column.kind == "numeric" else label(value, 20) for value in levels]
    put(at[::every], names, **style, **_PLAIN)


def _distributions(ax: Axes, check: ImputationCheck, position: int) -> None:
    table, drawn = check._fitted_run.table, check._fitted_run.cells.values[position]
    cells = table.values[:, position]
    _compare(ax, table.columns[position], cells[~np.isnan(cells)], drawn, "imputed")


def _replicates(ax: Axes, check: ImputationCheck, position: int) -> None:
    table, found = check._fitted_run.table, check._replication(position)
    observed = table.values[found.rows, position]
    _compare(ax, table.columns[position], observed, found.examples, "replicated")


def _predictive(ax: Axes, check: ImputationCheck, position: int) -> None:
    cells = check._replication(position).cells
    at = np.arange(1, len(cells) + 1)
    if "residual" in cells:
        residuals = cells["residual"].to_numpy()
        ax.plot(at, residuals, ".", color=_OBSERVED, markersize=3, label="observed")
        ax.axhline(0, color="black", linewidth=0.8)
        ax.set(xlabel="Observed cell", ylabel="Deviance residual")
        ax.set_title(f"{_name(check, position)}: deviance {np.mean(residuals**2):.2f}", **_PLAIN)
        return
    cells = cells.sort_values("mean")
    observed, covered = cells["observed"].to_numpy(), cells["covered"].to_numpy()
    ax.vlines(at, cells["lower"], cells["upper"], _FAINT, linewidth=0.8, label="interval")
    ax.plot(at[covered], observed[covered], ".", color=_OBSERVED, markersize=3, label="observed")
    ax.plot(at[~covered], observed[~covered], "x", color=_DRAWN, markersize=4, label="outside")
    ax.set_xlabel("Observed cells, by the mean of their replicates")
    coverage = f"{covered.mean():.0%} in {100 * check._level:g}% intervals"
    ax.set_title(f"{_name(check, position)}: {coverage}", size=10, **_PLAIN)


def _scatter(ax: Axes, check: ImputationCheck, position: int) -> None:
    source, found = check._fitted_run, check._replication(position)
    values = source.cells.complete(source.table.values[found.rows], 0, found.rows)
    others = [p for p in range(values.shape[1]) if p not in {*found.lost, *check._derived}]
    x, name = found.rows.astype(float), "Row"
    if others:
        strengths = pairwise_correlation(values[:, [position]], values[:, others])[0][0]
        other = others[int(np.abs(strengths).argmax())]
        x, name = values[:, other], _name(check, other)
        if (column := source.table.columns[other]).kind != "numeric":
            _level_ticks(ax.set_xticks, column, np.unique(x), np.unique(x), rotation=90)
    if (column := source.table.columns[position]).kind != "numeric":
        codes = np.unique(values[:, position])
        _level_ticks(ax.set_yticks, column, codes, codes)
    series = {
        "observed": (values[:, position], _OBSERVED),
        "replicated": (found.examples[0], _DRAWN),
    }
    rng = np.random.default_rng(0)
    for kind, (y, colour) in series.items():
        points = _jittered(x, rng), _jittered(y, rng)
        ax.plot(*points, ".", color=colour, markersize=3, alpha=0.6, label=kind)
    ax.set_xlabel(name, **_PLAIN)
    ax.set_ylabel(_name(check, position), **_PLAIN)


def _jittered(values: Floats, rng: np.random.Generator) -> Floats:
    gaps = np.diff(np.unique(values))
    return values + gaps.min() * rng.uniform(-0.25, 0.25, len(values)) if len(gaps) else values


def _p_values(ax: Axes, check: ImputationCheck, position: int) -> None:
    names, found = check._discrepancy(position)
    table, at = found.table()[:_MOST_TICKS], np.arange(min(len(names), _MOST_TICKS))
    ax.plot(table["p_completed"], at, "o", color=_OBSERVED, label="completed data")
    ax.plot(table["p_expected"], at, "x", color=_DRAWN, label="expected completed data")
    for edge in (0, 0.95):
        ax.axvspan(edge, edge + 0.05, color=_FAINT, alpha=0.4, linewidth=0)
    ax.set_yticks(at, [label(name, 30) for name in names[: len(at)]], **_PLAIN)
    ax.set(xlim=(-0.03, 1.03), ylim=(len(at) - 0.5, -0.5), xlabel="Posterior predictive p-value")
    shown = f" ({len(at)} of {len(names)} levels)" if len(at) < len(names) else ""
    ax.set_title(_name(check, position) + shown, size=10, **_PLAIN)


_OVERVIEWS = {"patterns": _patterns, "traces": _traces, "convergence": _convergence}
_PANELS = {
    "distributions": _distributions,
    "predictive": _predictive,
    "replicates": _replicates,
    "scatter": _scatter,
    "p_values": _p_values,
}
_DESCRIPTIVE = (*_OVERVIEWS, "distributions")
