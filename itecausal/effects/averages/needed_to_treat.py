"""Numbers needed to treat, with the interval of Altman (1998) where it spans no effect."""

import math
from typing import Any

import numpy as np
import pandas as pd

from itecausal.effects.averages.estimates import effect_table
from itecausal.effects.averages.observed import observed_risks
from itecausal.effects.averages.population import population_means
from itecausal.effects.averages.product_limit import follow_up
from itecausal.effects.averages.time_to_event import read_times
from itecausal.effects.fit import Fit
from itecausal.effects.tables import Contrasts
from itecausal.errors import OutcomeError, SettingError


def numbers_needed(
    fit: Fit, contrasts: Contrasts, time: Any, level: float, sign: int, n_jobs: int | None
) -> pd.DataFrame:
    """Invert differences in risk; `sign` is 1 if a higher outcome is better."""
    study, outcome = fit.study, fit.study.outcome
    if outcome.kind == "survival":
        ended = follow_up(outcome)[0]
        last = min(ended[study.seen_arm == arm].max() for arm in np.unique(contrasts))
        limit = "where an arm's follow-up ends. Choose an earlier one"
        risks = observed_risks(
            study, read_times([outcome.horizon if time is None else time], last, limit)[0]
        )
        # A longer time is the higher outcome, and goes with the lower risk.
        sign = -sign
    elif outcome.kind != "binary":
        raise OutcomeError(
            f"A number needed to treat counts events, and {outcome.label!r} is {outcome.kind}. "
            "Use ate(), or fit an outcome that says whether each patient responded."
        )
    elif time is not None:
        raise SettingError(f"time={time!r} is for a time to an event. Leave it out.")
    else:
        risks = population_means(fit, n_jobs)
    table = effect_table(study.arms, contrasts, risks.effects(contrasts, level))
    gains = sign * table[["estimate", "lower", "upper"]].to_numpy()
    rows = pd.DataFrame([_invert(gain, min(ends), max(ends)) for gain, *ends in gains.tolist()])
    return pd.concat([table[["arm", "versus"]], rows], axis=1).assign(
        risk_difference=table["estimate"], risk_lower=table["lower"], risk_upper=table["upper"]
    )


def _invert(gain: float, least: float, most: float) -> dict[str, Any]:
    """Invert a gain in risk and its limits, each of which is negative for a harm."""
    direction, other = ("benefit", "harm") if gain >= 0 else ("harm", "benefit")
    near, far = (most, least) if gain >= 0 else (-least, -most)
    estimate, lower, upper = map(_reciprocal, (abs(gain), near, far))
    opposite = _reciprocal(-far) if far < 0 else math.nan
    interval = f"{_whole(lower)} to {_whole(upper)}"
    if far < 0:
        interval = (
            f"{_whole(lower)} to {direction}, through infinity, to {_whole(opposite)} to {other}"
        )
    return {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "direction": direction,
        "opposite": opposite,
        "text": f"{_whole(estimate)} to {direction} one ({interval})",
    }


def _reciprocal(value: float) -> float:
    return math.inf if value <= 0 else 1 / value


def _whole(number: float) -> str:
    """Round up, as is the custom."""
    return f"{math.ceil(number - 1e-9):,}" if math.isfinite(number) else "infinity"
