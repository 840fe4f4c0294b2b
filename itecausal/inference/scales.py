"""The scales on which two arms' means are compared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from itecausal.data.outcome import Outcome
from itecausal.data.validation import suggestion
from itecausal.errors import OutcomeError, SettingError
from itecausal.numerics.arrays import Floats


@dataclass(frozen=True)
class Scale:
    """A difference in `link` of the means, whose derivative is `slope`, taken `back` to show."""

    link: Callable[[Any], Floats]
    slope: Callable[[Any], Floats]
    back: Callable[[Any], Floats]


SCALES = {
    "difference": Scale(np.asarray, np.ones_like, np.asarray),
    "risk_ratio": Scale(np.log, np.reciprocal, np.exp),
    "odds_ratio": Scale(logit, lambda risk: 1 / (risk * (1 - risk)), np.exp),
    "ratio": Scale(np.log, np.reciprocal, np.exp),
}


def read_scale(name: Any, outcome: Outcome) -> Scale:
    """Return the scale called `name`, if it has a meaning for this outcome."""
    if not isinstance(name, str) or name not in SCALES:
        raise SettingError(f"scale={name!r} is unknown. {suggestion(name, SCALES)}")
    if name in ("risk_ratio", "odds_ratio") and outcome.kind != "binary":
        raise OutcomeError(
            f"scale={name!r} needs an outcome with two values, and {outcome.label!r} is "
            f"{outcome.kind}. Use scale='difference', or 'ratio' for a ratio of means."
        )
    return SCALES[name]


def check_means(name: str, outcome: Outcome, arms: list[Any], means: Floats) -> None:
    """Refuse a ratio that the (..., arms) `means` of these `arms` leave without a logarithm."""
    if name == "difference":
        return
    for arm, own in zip(arms, np.reshape(means, (-1, len(arms))).T, strict=True):
        if outcome.kind == "binary" and (
            own.min() <= 0 or (own.max() >= 1 and name == "odds_ratio")
        ):
            level = outcome.levels[int(own.min() > 0)]
            raise OutcomeError(
                f"In arm {arm!r}, {outcome.label!r} is always {level!r}, "
                f"so scale={name!r} has no finite interval. Use scale='difference'."
            )
        if own.min() <= 0:
            raise OutcomeError(
                f"scale={name!r} needs positive means, but that of {outcome.label!r} in arm "
                f"{arm!r} is {own.min():.3g}. Use scale='difference'."
            )


def possible_means(outcome: Outcome) -> tuple[float, float]:
    """Return the least and the greatest that a mean can be, to which limits are clipped.

    A number that is never negative is taken to be one that cannot be.
    """
    if outcome.support:
        return min(outcome.support), max(outcome.support)
    low = 0.0 if np.nanmin(outcome.values) >= 0 else -np.inf
    return low, np.inf if outcome.horizon is None else outcome.horizon


def possible_effects(outcome: Outcome) -> tuple[float, float]:
    """Return the least and the greatest that a difference in means can be."""
    low, high = possible_means(outcome)
    return low - high, high - low
