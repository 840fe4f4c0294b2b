"""Whether choosing an arm for each patient gains over giving everyone the same one."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from itecausal.effects.checks.policy import policy_value
from itecausal.effects.spc.base import BaseSPC
from itecausal.reporting.findings.notes import attempt
from itecausal.reporting.wording import Wording

_PART = "The gain from personalising"


@dataclass(frozen=True, eq=False)
class Personalising:
    """The row of `SPC.policy_value`, or the `reason` why there is none.

    `opposite` is that row with a lower outcome as the aim, if no direction could be assumed.
    """

    policy: pd.DataFrame | None
    opposite: pd.DataFrame | None
    reason: str | None

    @property
    def gains(self) -> bool:
        """Whether a gain was shown, after charging any margin."""
        return self.policy is not None and bool(self.policy["net_benefit_shown"].iloc[0])


def personalising(
    model: BaseSPC, wording: Wording, level: float, skipped: dict[str, str]
) -> Personalising:
    """Estimate the gain, or record in `skipped` why that failed."""

    def aiming(higher: bool) -> pd.DataFrame | None:
        fit, unfitted = model._fitted(), model._unfitted_model()
        settings: dict[str, Any] = {
            "margin": wording.margin,
            "level": level,
            "n_jobs": model.n_jobs,
        }
        return attempt(
            _PART, lambda: policy_value(fit, unfitted, higher_is_better=higher, **settings), skipped
        )

    policy = aiming(wording.higher_is_better)
    opposite = None if wording.judges or policy is None else aiming(False)
    return Personalising(policy, opposite, skipped.get(_PART))
