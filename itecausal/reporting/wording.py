"""What a study's arms, outcome and effects are called."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.number_text import as_text
from itecausal.data.outcome import Outcome, OutcomeKind
from itecausal.effects.checks.units import NaturalUnits
from itecausal.effects.spc.base import BaseSPC
from itecausal.errors import SettingError
from itecausal.reporting.text import label, number, percent, quoted, series

_NEUTRAL_SIDES = {
    "binary": ("have the event only on this arm", "have it only on the control"),
    "survival": ("stay event-free for longer", "stay so for less time"),
    "ordinal": ("end at a higher level", "end at a lower level"),
}


@dataclass(frozen=True, eq=False)
class Wording:
    """Says amounts in natural units, with words in place of signs."""

    units: NaturalUnits
    higher_is_better: bool
    direction_given: bool
    margin: float
    arm_names: Mapping[Any, str]

    @classmethod
    def of(
        cls,
        model: BaseSPC,
        margin: float = 0,
        unit: str | None = None,
        event_name: str | None = None,
        arm_names: Mapping[Any, str] | None = None,
    ) -> "Wording":
        """Check a user's names for the parts of a fitted model."""
        if arm_names is not None and not isinstance(arm_names, Mapping):
            raise SettingError(f"arm_names={arm_names!r} must be a dict from an arm to its name.")
        study = model._fitted().study
        arms, outcome = study.arms, study.outcome
        if event_name and outcome.kind not in ("binary", "survival"):
            raise SettingError(
                f"event_name={event_name!r} names an event, but the outcome {outcome.label!r} is "
                f"{outcome.kind}. Give its unit with unit=, or event= if it is a censored time."
            )
        names = {arms.labels[arms.position(arm)]: name for arm, name in (arm_names or {}).items()}
        units = NaturalUnits(outcome, event_name and label(event_name), unit and label(unit))
        return cls(units, bool(model.higher_is_better), model.direction_given_, margin, names)

    @property
    def outcome(self) -> Outcome:
        """The study's outcome."""
        return self.units.outcome

    @property
    def kind(self) -> OutcomeKind:
        """The outcome's kind."""
        return self.outcome.kind

    @property
    def judges(self) -> bool:
        """Whether an arm may be called better. Only for numbers is higher taken to be so."""
        numbers = self.kind == "ordinal" and self.outcome.levels == self.outcome.support
        return self.direction_given or self.kind == "numeric" or numbers

    @property
    def factor(self) -> int:
        """What turns the library's values into those shown: a risk is given per 1,000."""
        return 1000 if self.kind == "binary" else 1

    @property
    def directions(self) -> tuple[str, str]:
        """The words for a negative and for a positive difference."""
        return ("fewer", "more") if self.kind in ("binary", "survival") else ("lower", "higher")

    @property
    def events(self) -> str:
        """What a binary outcome counts."""
        level = label(as_text(self.outcome.levels[1]), 40)
        return self.units.event or f"patients with {label(self.outcome.label)} = {level}"

    @property
    def event_free(self) -> str:
        """What a patient is until a censored time ends."""
        event = self.units.event
        if event and event.casefold() in ("death", "deaths", "mortality"):
            return "alive"
        return f"free of {event}" if event else "event-free"

    @property
    def horizon(self) -> str:
        """The time up to which a censored outcome counts."""
        time, unit = f"{self.outcome.horizon:,g}", self.units.time_unit
        return f"{time} {unit}" if unit else f"{label(self.outcome.label)} {time}"

    @property
    def measure(self) -> str:
        """What the amounts are of, to head a column or an axis."""
        name, unit = label(self.outcome.label), self.units.unit
        if self.kind == "binary":
            return f"{self.events} per 1,000"
        if self.kind == "survival":
            unit = self.units.time_unit or f"units of {name}"
            return f"{unit} {self.event_free}, up to {self.outcome.horizon:,g}"
        unit = unit or ("levels" if self.kind == "ordinal" else None)
        return f"{name} ({unit})" if unit else name

    @property
    def prognosis(self) -> str:
        """What the risk groups are ranked by."""
        if self.kind == "binary":
            return "chance of the event" if self.higher_is_better else "risk"
        if self.kind == "survival":
            return f"expected time {self.event_free}"
        return f"expected {label(self.outcome.label)}"

    @property
    def extremes(self) -> tuple[str, str]:
        """The words for the two ends of `prognosis`."""
        return ("shortest", "longest") if self.kind == "survival" else ("lowest", "highest")

    @property
    def sides(self) -> tuple[str, str]:
        """What the patients counted by ``share_benefit``, and by ``share_harm``, would do."""
        return ("do better", "do worse") if self.judges else _NEUTRAL_SIDES[self.kind]

    @property
    def beyond_margin(self) -> str:
        """The words that follow `sides` when small effects do not count."""
        if not self.margin or self.kind == "binary":
            return ""
        return f" by more than {self.margin:g} {self.units.unit or ''}".rstrip()

    def arm(self, arm: Any) -> str:
        """Name an arm in a sentence."""
        name = self.arm_names.get(arm)
        return label(name) if name else f"arm {quoted(arm)}"

    def arms(self, arms: Iterable[Any]) -> str:
        """Name several."""
        arms = list(arms)
        if len(arms) == 1 or self.arm_names:
            return series(map(self.arm, arms))
        return f"arms {series(map(quoted, arms))}"

    def amount(self, value: float, decimals: int) -> str:
        """Give a mean, or a risk per 1,000."""
        return number(self.factor * value, decimals)

    def decimals_of_means(self, means: Any, versus: Any, decimals: int) -> int:
        """Add a decimal if the rounded means would not differ by the rounded effect."""
        first, second = (self.factor * np.asarray(values) for values in (means, versus))
        shown = [np.rint(v * 10.0 ** max(decimals, 0)) for v in (first, second, first - second)]
        return max(decimals, 0) + int(
            (shown[0] - shown[1] != shown[2])[np.isfinite(shown[2])].any()
        )

    def difference(self, value: float, decimals: int) -> str:
        """Give an effect, such as "11 fewer"."""
        size = self.amount(abs(value), decimals)
        return f"{size} {self.directions[int(value > 0)]}" if size.strip("0.\N{EN DASH}") else size

    def interval(self, lower: float, upper: float, decimals: int) -> str:
        """Give an effect's limits, such as "6 to 17 fewer" or "2 fewer to 9 more"."""
        if not math.isfinite(lower + upper):
            return "\N{EN DASH}"
        near, far = sorted([lower, upper], key=abs)
        start = self.amount(abs(near), decimals)
        if lower < 0 < upper:
            start = self.difference(near, decimals)
        return f"{start} to {self.difference(far, decimals)}"

    def share(self, *shares: float) -> str:
        """Give a share of patients, or the range between two."""
        if self.kind != "binary":
            return " to ".join(map(percent, shares))
        counts = ("<1" if 1e-9 < share < 0.0005 else self.amount(share, 0) for share in shares)
        return f"{' to '.join(counts)} per 1,000"
