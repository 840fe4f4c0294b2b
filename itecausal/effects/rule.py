"""The rule that picks an arm for a patient."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from itecausal.data.arms import Arms
from itecausal.data.validation import check_level
from itecausal.effects.coupling.choose import Coupling
from itecausal.effects.coupling.distributions import Effect
from itecausal.effects.rho import Rho
from itecausal.effects.tables import check_margin
from itecausal.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Rule:
    """Choose the arm with the largest expected gain among those that clear both hurdles."""

    arms: Arms
    sign: int
    margin: float
    min_probability: float | None

    def evidence(
        self, coupling: Coupling, rho: Rho, known: Mapping[tuple[int, int], Effect] | None = None
    ) -> Floats:
        """Return each arm's gain over the control and its chance of benefit: (2, arms, n)."""
        rows = []
        for contrast in self.arms.contrasts():
            effect = (known or {}).get(contrast)
            if effect is None and self.min_probability is not None:
                effect = coupling.effect(rho, *contrast)
            mean = coupling.expected_effect(rho, *contrast) if effect is None else effect.mean
            chance = np.ones_like(mean)
            if effect is not None and self.min_probability is not None:
                chance = effect.tails(self.margin)[:: self.sign][1]
            rows.append((self.sign * mean, chance))
        rows.insert(self.arms.control, (np.zeros_like(mean), np.ones_like(mean)))
        return np.swapaxes(rows, 0, 1)

    def choose(self, evidence: Floats) -> Ints:
        """Return the position of each patient's recommended arm."""
        gains, chances = evidence
        choice = np.full(gains.shape[1], self.arms.control)
        to_beat = np.full(gains.shape[1], self.margin)
        for arm, _ in self.arms.contrasts():
            better = (gains[arm] > to_beat) & (chances[arm] >= (self.min_probability or 0))
            choice += better * (arm - choice)
            to_beat += better * (gains[arm] - to_beat)
        return choice


def make_rule(arms: Arms, sign: int, margin: float, min_probability: float | None) -> Rule:
    """Check a user's hurdles."""
    if min_probability is not None:
        min_probability = check_level(min_probability, "min_probability")
    return Rule(arms, sign, check_margin(margin), min_probability)
