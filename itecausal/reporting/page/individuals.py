"""The figures of individual effects, and the values that the slider puts into them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itecausal.numerics.arrays import Floats
from itecausal.reporting.charts import SHARES, SIDE, Axis, Chart, effect_axis, ranked_groups
from itecausal.reporting.findings.results import Findings
from itecausal.reporting.page.listing import Listing
from itecausal.reporting.text import decimals_for, describe_rho, number, records

_MOST_BARS, _BARS_IN_ALL = 50, 500
_UPPER_LIMITS = ["bound_upper", "share_benefit_upper", "share_harm_upper"]


@dataclass(frozen=True, eq=False)
class Panel:
    """The figures of one arm against the control; `groups` is (values of rho, 3, bars)."""

    arm: Any
    rows: list[dict[Any, Any]]
    curve: pd.DataFrame
    groups: Floats


class Figures:
    """Every contrast's panel, on shared axes that stay put when rho changes.

    The ranked effects are the patients' `own` only for a number. An own effect on an event or a
    level spans most of its range, so there they are the effects expected at baseline.
    """

    def __init__(self, findings: Findings, listing: Listing, smallest_group: int) -> None:
        self._findings, wording = findings, findings.wording
        sweep, arms, numbers = findings.sweep, findings.averages.effects["arm"], findings.numbers
        self.drawn = len(listing.patients)
        self.bars = min(_MOST_BARS, _BARS_IN_ALL // len(arms), self.drawn // smallest_group)
        self.own, self.panels = wording.kind == "numeric", []
        for position, arm in enumerate(arms):
            own, by_rho = sweep.iloc[position :: len(arms)], listing.effects[:3, :, position].T
            if not self.own:
                by_rho = np.array([listing.expected.effects[position].T] * len(findings.grid))
            groups = np.array([ranked_groups(*v.T, groups=max(self.bars, 1)) for v in by_rho])
            self.panels.append(
                Panel(arm, records(own), own[: len(numbers)], wording.factor * groups)
            )
        self.decimals = self._decimals(listing)
        self.margin = wording.factor * findings.rule.sign * findings.rule.margin
        self.bar_width = round(0.72 * SIDE / max(self.bars, 1), 1)

        marks = [rho for rho in (-1, -0.5, 0, 0.25, 0.5, 0.75, 1) if rho >= numbers[0]]
        marks = [rho for rho in marks if numbers[0] >= 0 or rho % 0.5 == 0]
        rho_axis = Axis(numbers[0], numbers[-1], tuple((rho, f"{rho:g}") for rho in marks))
        ranked = [panel.groups for panel in self.panels]
        self.ranked = Chart(SHARES, effect_axis(wording.directions, [self.margin], *ranked))
        self.shares = Chart(rho_axis, self._share_axis(sweep[_UPPER_LIMITS].max(axis=None)))
        self.states = [self._state(position) for position in range(len(findings.grid))]

    def _decimals(self, listing: Listing) -> int:
        """Return the decimals of a patient's values, which depend on how uncertain those are."""
        wording, sweep = self._findings.wording, self._findings.sweep
        if wording.kind == "binary":
            return int(np.median(wording.factor * np.abs(listing.expected.effects[:, 0])) < 3)
        return decimals_for(
            max(sweep["sd_idiosyncratic"].max(), sweep["sd_effect"].max() / 1e4) / 3
        )

    def _share_axis(self, highest: float) -> Axis:
        binary = self._findings.wording.kind == "binary"
        whole = 1000 if binary else 100
        axis = Axis.covering([0, whole * highest], steps=4)
        marks = tuple((at / whole, text if binary else f"{text}%") for at, text in axis.marks)
        return Axis(0, min(axis.high / whole, 1), marks)

    def _state(self, scenario: int) -> dict[str, str]:
        """Give every text, path and width that changes with rho, ready to show."""
        findings, rho = self._findings, self._findings.grid[scenario]
        share = findings.wording.share
        state = {
            "rho": describe_rho(rho),
            "marker": "" if rho.number is None else self.shares.upright(rho.number),
        }
        for position, panel in enumerate(self.panels):
            row = panel.rows[scenario]
            own = {"sd": number(row["sd_effect"], self.decimals)}
            for side in ("benefit", "harm"):
                value, *limits = (row[f"share_{side}{end}"] for end in ("", "_lower", "_upper"))
                own[side], own[f"{side}-interval"] = share(value), share(*limits)
                own[f"{side}-width"] = f"{value:.1%}"
            own["neither"] = share(max(1 - row["share_benefit"] - row["share_harm"], 0))
            if self.bars:
                own |= self._ranked_paths(*panel.groups[scenario])
            state |= {f"{key}-{position}": value for key, value in own.items()}
        return state

    def _ranked_paths(self, mean: Floats, lower: Floats, upper: Floats) -> dict[str, str]:
        x, better = (np.arange(self.bars) + 0.5) / self.bars, self._findings.rule.sign * mean > 0
        return {
            "better": self.ranked.bars(x[better], lower[better], upper[better]),
            "worse": self.ranked.bars(x[~better], lower[~better], upper[~better]),
            "means": self.ranked.dots(x, mean),
        }
