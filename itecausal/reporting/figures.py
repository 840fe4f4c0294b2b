"""The page's figures, and the values that its slider puts into them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itecausal.numerics.arrays import Floats
from itecausal.reporting.answer import average_decimals
from itecausal.reporting.charts import SHARES, SIDE, Axis, Chart, ranked_groups
from itecausal.reporting.findings import Findings
from itecausal.reporting.listing import Listing
from itecausal.reporting.text import decimals_for, describe_rho, number, percent

# A page without patients shows no average of fewer patients than this.
SMALLEST_GROUP = 10

_MOST_BARS, _BARS_IN_ALL = 50, 500


@dataclass(frozen=True, eq=False)
class Panel:
    """The figures of one arm against the control; `groups` is (values of rho, 3, bars)."""

    arm: Any
    rows: list[dict[Any, Any]]
    curve: pd.DataFrame
    groups: Floats


class Figures:
    """Every contrast's panel, on shared axes that stay put when rho changes."""

    def __init__(self, findings: Findings, listing: Listing, smallest_group: int) -> None:
        self._findings = findings
        sweep, arms, numbers = findings.sweep, findings.averages["arm"], findings.numbers
        self.drawn = len(listing.patients)
        self.bars = min(_MOST_BARS, _BARS_IN_ALL // len(arms), self.drawn // smallest_group)
        self.panels = []
        for position, arm in enumerate(arms):
            own, by_rho = sweep.iloc[position :: len(arms)], listing.effects[:3, :, position].T
            groups = np.array([ranked_groups(*v.T, groups=max(self.bars, 1)) for v in by_rho])
            self.panels.append(Panel(arm, own.to_dict("records"), own[: len(numbers)], groups))
        noise = max(sweep["sd_idiosyncratic"].max(), sweep["sd_effect"].max() / 1e4)
        self.decimals = decimals_for(noise / 3)
        self.margin = findings.rule.sign * findings.rule.margin
        self.bar_width = round(0.72 * SIDE / max(self.bars, 1), 1)

        marks = [rho for rho in (-1, -0.5, 0, 0.25, 0.5, 0.75, 1) if rho >= numbers[0]]
        marks = [rho for rho in marks if numbers[0] >= 0 or rho % 0.5 == 0]
        rho_axis = Axis(numbers[0], numbers[-1], tuple((rho, f"{rho:g}") for rho in marks))
        effects = Axis.covering([0, self.margin], *(panel.groups for panel in self.panels))
        spread = Axis.covering([0], sweep["sd_effect"], steps=4)
        self.ranked = Chart(SHARES, effects)
        self.shares = Chart(rho_axis, SHARES)
        self.spread = Chart(rho_axis, Axis(0, spread.high, spread.marks))
        self.states = [self._state(position) for position in range(len(findings.grid))]

    def _state(self, scenario: int) -> dict[str, str]:
        """Give every text, path and width that changes with rho, ready to show."""
        findings, rho = self._findings, self._findings.grid[scenario]
        rows = [panel.rows[scenario] for panel in self.panels]
        counts = [row["recommended"] for row in rows]
        counts.insert(findings.rule.arms.control, findings.swept - sum(counts))
        state = {
            "rho": describe_rho(rho),
            "changed": f"{rows[0]['recommendations_changed']:,}",
            "marker": "" if rho.number is None else self.shares.line(rho.number, [0, 1]),
        }
        for position, count in enumerate(counts):
            state[f"best-{position}"] = f"{count:,}"
            state[f"best-width-{position}"] = f"{count / findings.swept:.1%}"
        for position, (panel, row) in enumerate(zip(self.panels, rows, strict=True)):
            own = {"sd": number(row["sd_effect"], self.decimals)}
            for side in ("benefit", "harm"):
                share, low, high = (row[f"share_{side}{end}"] for end in ("", "_lower", "_upper"))
                own[side] = percent(share)
                own[f"{side}-count"] = f"{share * findings.swept:,.0f}"
                own[f"{side}-interval"] = f"{percent(low)} to {percent(high)}"
                own[f"{side}-width"] = f"{share:.1%}"
            own["neither"] = percent(max(1 - row["share_benefit"] - row["share_harm"], 0))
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


def forest(findings: Findings) -> tuple[Axis, list[dict[str, Any]]]:
    """Lay out each arm's average effect by each method on one axis."""
    methods = {"SPC": findings.averages}
    if findings.comparison is not None:
        theirs = findings.comparison.filter(like="tmle_")
        methods["TMLE"] = theirs.rename(columns=lambda name: name.removeprefix("tmle_"))
    ends = ["estimate", "lower", "upper"]
    axis = Axis.covering([0], *(table[ends] for table in methods.values()), steps=4)
    decimals, rows = average_decimals(findings), []
    for position, arm in enumerate(findings.averages["arm"]):
        estimates = {
            method: {
                "text": [number(value, decimals) for value in table[ends].iloc[position]],
                "place": [axis.percent(value) for value in table[ends].iloc[position]],
            }
            for method, table in methods.items()
        }
        rows.append({"arm": arm, "estimates": estimates})
    return axis, rows


def calibration(findings: Findings, smallest_group: int) -> tuple[Chart, list[Any]] | None:
    """Return the shared chart and each arm's curve, unless a group is too small to show."""
    if findings.check is None:
        return None
    curve = findings.check.calibration_curve
    if curve["patients"].min() < smallest_group:
        return None
    axis = Axis.covering(curve[["predicted", "lower", "upper"]], steps=4)
    return Chart(axis, axis), list(curve.groupby("arm", sort=False, observed=True))
