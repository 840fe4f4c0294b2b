"""How means and effects are named and scaled on an axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, MaxNLocator, NullLocator

from itecausal.effects.spc.estimator import SPC
from itecausal.errors import SettingError
from itecausal.numerics.arrays import Floats
from itecausal.reporting.plots import style
from itecausal.reporting.text import decimals_for, label, number, quoted


def require_model(model: Any) -> SPC:
    """Return `model` if it is an SPC."""
    if not isinstance(model, SPC):
        raise SettingError(f"Give a fitted SPC, not a {type(model).__name__}.")
    return model


def is_risk(model: SPC) -> bool:
    """Whether the model's means are probabilities, which are shown as percentages."""
    return model._fitted().study.outcome.kind == "binary"


def mean_name(model: SPC, unit: str | None) -> str:
    """Name the outcome's mean."""
    return style.with_unit(label(model.effect_scale_), None if is_risk(model) else unit)


def show_means(model: SPC, means: Floats) -> list[str]:
    """Round means so that they can be told apart."""
    factor, sign = (100, "%") if is_risk(model) else (1, "")
    decimals = decimals_for(factor * (np.ptp(means) or np.abs(means).max()), 2 + is_risk(model))
    return [number(factor * mean, decimals) + sign for mean in means]


@dataclass(frozen=True, eq=False)
class EffectAxis:
    """An axis of effects: logarithmic for a ratio, and in percentage points for risks."""

    model: SPC
    scale: str
    unit: str | None

    @property
    def is_ratio(self) -> bool:
        """Whether no effect is 1."""
        return self.scale != "difference"

    @property
    def factor(self) -> float:
        """What an effect is multiplied by to be drawn."""
        return 100.0 if is_risk(self.model) and not self.is_ratio else 1.0

    def columns(self, table: pd.DataFrame, prefix: str = "") -> tuple[Floats, Floats, Floats]:
        """Return a table's estimates and limits as they are drawn."""
        names = [prefix + name for name in ("estimate", "lower", "upper")]
        estimate, lower, upper = table[names].to_numpy().T * self.factor
        return estimate, lower, upper

    def contrast(self, arm: Any, versus: Any) -> str:
        """Say which arm is compared with which."""
        if self.is_ratio:
            return f"Arm {quoted(arm, 40)} over arm {quoted(versus, 40)}"
        return style.contrast_name(arm, versus)

    def title(self, level: float | None = None) -> str:
        """Say what the effects are."""
        if self.is_ratio:
            kind = "Odds ratio for the" if self.scale == "odds_ratio" else "Ratio of"
            text = f"{kind} {label(self.model.effect_scale_)}"
        else:
            unit = "percentage points" if is_risk(self.model) else self.unit
            text = style.with_unit(f"Difference in {label(self.model.effect_scale_)}", unit)
        return text if level is None else f"{text}, with {100 * level:g}% intervals"

    def interval(self, estimate: float, lower: float, upper: float) -> str:
        """Write an estimate with its limits."""
        decimals = decimals_for((upper - lower) * self.factor)
        texts = [number(value * self.factor, decimals) for value in (estimate, lower, upper)]
        return "{} ({} to {})".format(*texts)

    def set_up(self, ax: Axes, name: str) -> None:
        """Mark no effect on the axis called "x" or "y", and give a ratio its scale."""
        draw = ax.axvline if name == "x" else ax.axhline
        draw(float(self.is_ratio), color=style.INK, linewidth=0.8, zorder=1)
        if self.is_ratio:
            ax.set(**{f"{name}scale": "log"})
            axis = ax.xaxis if name == "x" else ax.yaxis
            axis.set_major_locator(_RatioTicks())
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter("{x:g}")


class _RatioTicks(Locator):
    """Round ratios. Matplotlib's logarithmic ticks leave a range such as 0.7 to 1.1 bare."""

    def __call__(self) -> Any:
        return self.tick_values(*self.axis.get_view_interval()) if self.axis else []

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if vmax / vmin < 5:
            ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5]).tick_values(vmin, vmax))
            return ticks[ticks > 0]
        powers = 10.0 ** np.arange(np.floor(np.log10(vmin)), np.ceil(np.log10(vmax)) + 1)
        return np.outer(powers, [1, 2, 5]).ravel() if vmax / vmin < 500 else powers
