"""The geometry of the page's charts, as SVG paths on a square of 1000 by 1000.

The page stretches that square to fit and sets all text outside it, so that a chart is legible
at any width and needs no script.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itecausal.numerics.arrays import Floats
from itecausal.reporting.text import decimals_for, number

SIDE = 1000

_MOST_STEPS = 5


@dataclass(frozen=True)
class Axis:
    """A linear scale, with its ticks' values and labels."""

    low: float
    high: float
    marks: tuple[tuple[float, str], ...]

    @classmethod
    def covering(cls, *values: Any, steps: int = _MOST_STEPS) -> "Axis":
        """Return an axis a little wider than the values, with round ticks."""
        every = np.concatenate([np.ravel(part) for part in values])
        low, high = np.nanmin(every), np.nanmax(every)
        span = (high - low) or abs(high) or 1.0
        low, high = low - span / 25, high + span / 25
        power = 10.0 ** math.floor(math.log10((high - low) / steps))
        step = next(k * power for k in (1, 2, 5, 10) if (high - low) / (k * power) <= steps + 1)
        ticks = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
        return cls(low, high, tuple((t, number(t, decimals_for(step, 1))) for t in ticks))

    def labelled(self, name: Callable[[float, str], str]) -> "Axis":
        """Return this axis with new labels, made from each tick's value and its unsigned label."""
        marks = tuple((value, name(value, text.lstrip("-"))) for value, text in self.marks)
        return replace(self, marks=marks)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Each tick's position in per cent, and its label."""
        return [(self.percent(value), text) for value, text in self.marks]

    @property
    def label_width(self) -> int:
        """The characters in the longest tick label."""
        return max((len(text) for _, text in self.marks), default=1)

    def percent(self, value: float) -> float:
        """Return how far along the axis a value lies."""
        return round(100 * float(value - self.low) / (self.high - self.low), 2)

    def positions(self, values: Any) -> Floats:
        """Return the values' distances from the low end, in the square's units."""
        return SIDE * (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)


def effect_axis(directions: tuple[str, str], *values: Any) -> Axis:
    """Return an axis that holds no effect, with ticks such as "10 fewer"."""
    axis = Axis.covering([0], *values)
    return axis.labelled(
        lambda value, size: f"{size} {directions[int(value > 0)]}" if value else "0"
    )


SHARES = Axis(0, 1, tuple((k / 4, f"{25 * k}%") for k in range(5)))


@dataclass(frozen=True)
class Chart:
    """Two axes, and the paths drawn on them."""

    x: Axis
    y: Axis

    def line(self, x: Any, y: Any) -> str:
        """Join the points."""
        return "M" + "L".join(self._points(x, y))

    def band(self, x: Any, lower: Any, upper: Any) -> str:
        """Outline the area between two curves."""
        return "M" + "L".join([*self._points(x, lower), *self._points(x, upper)[::-1]]) + "Z"

    def steps(self, x: Any, y: Any) -> str:
        """Hold each value until the next point."""
        return self.line(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1])

    def dots(self, x: Any, y: Any) -> str:
        """Mark the points with strokes so short that their round caps make dots."""
        return "".join(f"M{point}h.01" for point in self._points(x, y))

    def bars(self, x: Any, lower: Any, upper: Any) -> str:
        """Draw a vertical stroke from each lower to each upper value."""
        ends = zip(self._points(x, lower), SIDE - self.y.positions(upper), strict=True)
        return "".join(f"M{start}V{end:.0f}" for start, end in ends)

    def level(self, y: float) -> str:
        """Draw a horizontal line across the chart."""
        return self.line([self.x.low, self.x.high], y)

    def upright(self, x: float) -> str:
        """Draw a vertical line through the chart."""
        return self.line(x, [self.y.low, self.y.high])

    def strip(self, lower: float, upper: float) -> str:
        """Outline a horizontal strip across the chart."""
        return self.band([self.x.low, self.x.high], lower, upper)

    def _points(self, x: Any, y: Any) -> list[str]:
        across, up = np.broadcast_arrays(self.x.positions(x), self.y.positions(y))
        return [f"{a:.0f} {SIDE - b:.0f}" for a, b in zip(across, up, strict=True)]


def ranked_groups(mean: Floats, lower: Floats, upper: Floats, *, groups: int) -> Floats:
    """Rank patients by their mean, and average each value in nearly equal groups: (3, groups)."""
    order = np.argsort(mean)
    edges = np.arange(groups + 1) * len(mean) // groups
    sums = [np.add.reduceat(values[order], edges[:-1]) for values in (mean, lower, upper)]
    return np.array(sums) / np.diff(edges)
