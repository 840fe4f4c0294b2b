"""A change in the outcome as a clinician would say it, with words in place of signs."""

import re
from dataclasses import dataclass

import numpy as np

from itecausal.data.outcome import Outcome

_TIME_UNITS = re.compile(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])")
_DEATH = ("death", "deaths", "mortality")


@dataclass(frozen=True)
class NaturalUnits:
    """Puts differences in an outcome's mean into words.

    Attributes
    ----------
    event
        What the event is called: in the plural for a binary outcome ("deaths"), and as it follows
        "free of" for a censored one ("relapse").
    unit
        The unit of a number or of a time, in the plural: "points", "days".
    """

    outcome: Outcome
    event: str | None = None
    unit: str | None = None

    def change(self, difference: float, *limits: float, level: float = 0.95) -> str:
        """Return a phrase such as "11 fewer deaths per 1,000 (95% interval: 5 to 16 fewer)".

        `difference` is in the outcome itself, whichever direction is better. Its two `limits`
        may be left out, or come in either order.
        """
        values = [difference, *sorted(limits, key=abs)]
        if self.outcome.kind == "binary":
            sizes = _sizes([1000 * value for value in values], whole=True)
        else:
            sizes = _sizes(values, whole=False)
        down, up = ("fewer", "more") if self._counted else ("lower", "higher")
        words = [down if value < 0 else up for value in values]
        phrase = self._phrase(sizes[0], words[0])
        if not limits:
            return phrase
        if words[1] == words[2]:
            ends = f"{sizes[1]} to {sizes[2]} {words[2]}"
        else:
            ends = f"{sizes[1]} {words[1]} to {sizes[2]} {words[2]}"
        return f"{phrase} ({100 * level:g}% interval: {ends})"

    @property
    def time_unit(self) -> str | None:
        """The unit that was given, or else one that the outcome's name holds."""
        named = _TIME_UNITS.search(str(self.outcome.label).casefold())
        return self.unit or (f"{named[1]}s" if named else None)

    @property
    def _counted(self) -> bool:
        return self.outcome.kind in ("binary", "survival")

    def _phrase(self, size: str, direction: str) -> str:
        outcome = self.outcome
        if outcome.kind == "binary":
            if self.event:
                return f"{size} {direction} {self.event} per 1,000"
            level = outcome.levels[1]
            shown = f"{level:g}" if isinstance(level, float) else level
            return f"{size} {direction} per 1,000 with {outcome.label} = {shown}"
        if outcome.kind == "survival":
            unit = self.time_unit or f"units of {outcome.label}"
            free = f"{unit} free of {self.event}" if self.event else f"event-free {unit}"
            if self.event and self.event.casefold() in _DEATH:
                free = f"{unit} alive"
            return f"{size} {direction} {free} in the first {outcome.horizon:,g}"
        unit = self.unit or ("levels" if outcome.kind == "ordinal" else "")
        if unit:
            return f"a mean {outcome.label} {size} {unit} {direction}"
        return f"a mean {outcome.label} {direction} by {size}"


def _sizes(values: list[float], whole: bool) -> list[str]:
    """Print absolute values to the same decimals, which give the largest two digits or more."""
    largest = max(map(abs, values))
    decimals = max(0, 1 - int(np.floor(np.log10(largest)))) if largest else 0
    # An estimate well inside a wide interval would otherwise round to nothing.
    decimals += 0 < abs(values[0]) * 10**decimals < (1 if whole else 5)
    return [f"{abs(value):,.{decimals}f}" for value in values]
