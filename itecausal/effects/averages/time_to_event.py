"""The familiar summaries of a censored outcome: Kaplan-Meier curves and Cox's hazard ratio."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from itecausal.data.outcome import Outcome
from itecausal.data.study import Study
from itecausal.data.validation import as_labels, check_number
from itecausal.effects.averages.estimates import effect_table
from itecausal.effects.averages.observed import observed_means
from itecausal.effects.averages.product_limit import ProductLimit, follow_up
from itecausal.effects.tables import Contrasts, interval_ends
from itecausal.errors import OutcomeError, SettingError
from itecausal.inference.clustered import mean_variance
from itecausal.numerics.arrays import Bools, Floats, Ints, sums_by
from itecausal.numerics.newton import Derivatives, maximise


def require_times(outcome: Outcome, method: str, instead: str) -> float:
    """Return the horizon of a censored outcome, and refuse any other."""
    if outcome.horizon is None:
        raise OutcomeError(
            f"{method} needs a time to an event, and {outcome.label!r} is {outcome.kind}. Fit "
            f"with event= if it is one, or use {instead}."
        )
    return outcome.horizon


def read_times(times: Any, last: float, limit: str) -> Floats:
    """Read one time or several, none of which may lie beyond `last`, which `limit` names."""
    values = np.array([check_number(time, "time") for time in as_labels(times)])
    if not len(values) or values.min() < 0:
        raise SettingError(f"Give one or more times from 0 to {last:g}, in the outcome's unit.")
    if values.max() > last:
        raise SettingError(f"The time {values.max():g} lies beyond {last:g}, {limit}.")
    return values


def kaplan_meier(study: Study, times: Any, level: float) -> pd.DataFrame:
    """Tabulate each arm's curve at `times`, or at 0 and wherever a patient's follow-up ends."""
    require_times(study.outcome, "kaplan_meier()", "arm_means()")
    ended, event = follow_up(study.outcome)
    if times is not None:
        times = read_times(times, np.nanmax(ended), "the end of follow-up. Choose an earlier one")
    df = np.full(len(study.arms), np.inf)
    if study.clusters is not None:
        df = np.diag(observed_means(study, np.flatnonzero(study.observed)).df)
    tables = []
    for arm, quantile in enumerate(stdtrit(np.minimum(df, 1e9), interval_ends(level)[1])):
        rows = np.flatnonzero(study.seen_arm == arm)
        curve = ProductLimit.of(ended[rows], event[rows])
        at = np.union1d(0, curve.times) if times is None else times
        columns = _read_curve(curve, at, quantile, study.cluster_of(rows))
        tables.append(pd.DataFrame({"arm": study.arms.named([arm] * len(at)), **columns}))
    return pd.concat(tables, ignore_index=True)


def _read_curve(
    curve: ProductLimit, times: Floats, quantile: float, cluster: Ints | None
) -> dict[str, Any]:
    passed = np.searchsorted(curve.times, times, side="right")
    survival = np.r_[1, curve.survival][passed]
    spread = quantile * np.sqrt(np.r_[0, curve.log_variance(cluster)][passed])
    # Limits for the log of the cumulative hazard keep those of the curve between 0 and 1.
    inside = (survival > 0) & (survival < 1)
    power = np.exp(np.minimum(-spread / np.log(np.where(inside, survival, 0.5)), 700))
    at_risk = np.r_[curve.at_risk, 0]
    events = np.r_[0, np.cumsum(curve.events)][passed]
    known = np.where((times <= curve.times[-1]) | (survival == 0), 1, np.nan)
    return {
        "time": times,
        "estimate": known * survival,
        "lower": known * survival**power,
        "upper": known * survival ** (1 / power),
        "at_risk": at_risk[np.searchsorted(curve.times, times)],
        "events": events,
        "censored": at_risk[0] - at_risk[passed] - events,
    }


def hazard_ratios(study: Study, contrasts: Contrasts, level: float) -> pd.DataFrame:
    """Fit Cox's model with the arm as its only term, and Efron's rule for ties."""
    require_times(study.outcome, "hazard_ratio()", "ate(scale=)")
    _, end = interval_ends(level)
    rows = np.flatnonzero(study.observed)
    ended, event = follow_up(study.outcome)
    ended, event = ended[rows], event[rows]
    arm, unit = study.arm[rows], np.eye(len(study.arms))[:, 1:]
    step = np.unique(ended, return_inverse=True)[1]
    _require_overlap(study, arm, step, event)
    slopes, covariance = _fit_cox(unit[arm], step, event)
    weights = np.array([unit[first] - unit[second] for first, second in contrasts])
    estimate = weights @ slopes
    cluster = study.cluster_of(rows)
    if cluster is None:
        se = np.sqrt(np.diag(weights @ covariance @ weights.T))
        half = ndtri(end) * se
    else:
        scores = _score_residuals(unit[arm], np.exp(unit[arm] @ slopes), step, event)
        robust = mean_variance(len(rows) * scores @ covariance @ weights.T, cluster, arm)
        se, half = robust.se, robust.half_width(level)
    with np.errstate(over="ignore"):
        values = [np.exp(estimate), se, np.exp(estimate - half), np.exp(estimate + half)]
    return effect_table(study.arms, contrasts, np.transpose(values))


def _fit_cox(indicators: Floats, step: Ints, event: Bools) -> tuple[Floats, Floats]:
    """Return the log hazard ratios against the first arm, and their covariance.

    With the arm as the only term, the likelihood needs just each arm's count at each event.
    """
    members = np.column_stack([1 - indicators.sum(axis=1), indicators])
    at_risk = np.transpose([_among_those_at_risk(step, own) for own in members.T])
    events = np.transpose([sums_by(step, own * event) for own in members.T])
    when = np.sort(step[event])
    # Efron's rule: those who share a time leave the risk set by equal parts.
    gone = (np.arange(len(when)) - np.searchsorted(when, when)) / events.sum(axis=1)[when]
    counts, totals = at_risk[when] - gone[:, None] * events[when], events.sum(axis=0)[1:]

    def objective(slopes: Floats) -> tuple[float, Derivatives]:
        hazards = counts * np.exp(np.r_[0, slopes])
        overall = hazards.sum(axis=1, keepdims=True)
        shares = hazards[:, 1:] / overall
        score, information = (
            totals - shares.sum(axis=0),
            np.diag(shares.sum(axis=0)) - shares.T @ shares,
        )
        return totals @ slopes - np.log(overall).sum(), lambda: (score, information)

    slopes = maximise(objective, np.zeros(len(totals)))
    _, derivatives = objective(slopes)
    return slopes, np.linalg.inv(derivatives()[1]).astype(np.float64)


def _among_those_at_risk(step: Ints, values: Floats) -> Floats:
    return np.cumsum(sums_by(step, values)[::-1])[::-1]


def _require_overlap(study: Study, arm: Ints, step: Ints, event: Bools) -> None:
    for position, label in enumerate(study.arms.labels):
        own = arm == position
        first = step[own & event].min(initial=step.max() + 1)
        if first > step[~own].max() or step[~own & event].min() > step[own].max():
            raise OutcomeError(
                f"Arm {label!r} and the others are never both at risk when one of them has its "
                "events, so the hazard ratio is 0 or infinite. Use ate() or kaplan_meier()."
            )


def _score_residuals(design: Floats, hazard: Floats, step: Ints, event: Bools) -> Floats:
    """Return each patient's part of the score (Lin and Wei 1989), in time linear in the rows."""
    total = _among_those_at_risk(step, hazard)
    centre = np.transpose(
        [_among_those_at_risk(step, hazard * column) / total for column in design.T]
    )
    baseline = (sums_by(step, event.astype(float)) / total)[:, None]
    expected = (
        design * np.cumsum(baseline, axis=0)[step] - np.cumsum(baseline * centre, axis=0)[step]
    )
    return event[:, None] * (design - centre[step]) - hazard[:, None] * expected
