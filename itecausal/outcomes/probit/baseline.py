"""The values that an outcome can take, and each arm's distribution over them before adjustment.

The m values of the support have m - 1 thresholds between them. A few are knots, which the model
estimates. The others keep their place between two knots, as the normal scores of the arm's
Kaplan-Meier curve give it (without censoring, that is its empirical distribution).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.outcomes.protocol import TrainingData

# Places between two knots are whole numbers, so that a table can turn a place into a value.
SLOTS = 4096
MAX_SUPPORT = 2048
_MAX_SEGMENTS = 24


@dataclass(frozen=True, eq=False)
class Baseline:
    """One arm's distribution without covariates.

    Attributes
    ----------
    scores
        The normal score of every threshold.
    knots
        Which thresholds are knots; the first and last always are.
    places
        Where every threshold lies: knot k is at ``k * SLOTS``.
    """

    scores: Floats
    knots: Ints
    places: Ints


def outcome_support(data: TrainingData) -> Floats:
    """Return the values that the outcome can take: its levels, or those that the study has shown.

    A time is that of an event before the horizon, or else the horizon.
    """
    outcome = data.outcome
    if outcome.kind == "survival":
        horizon = np.array([outcome.horizon], dtype=float)
        return np.union1d(observed_support(data.y[~data.censored & (data.y < horizon)]), horizon)
    return np.array(outcome.support) if outcome.support else observed_support(data.y)


def observed_support(values: Floats) -> Floats:
    """Return the different values, thinned to order statistics if there are very many."""
    support = np.unique(values)
    if len(support) <= MAX_SUPPORT:
        return support
    # Half are spread evenly and half follow the tails, which carry a skewed outcome's mean.
    edge = ndtri(0.5 / len(values))
    half = MAX_SUPPORT // 2 - 1
    shares = np.r_[np.linspace(0, 1, half), ndtr(np.linspace(edge, -edge, half))]
    return np.unique(np.sort(values)[np.rint(shares * (len(values) - 1)).astype(np.intp)])


def possible_values(y: Floats, censored: Bools, support: Floats) -> tuple[Ints, Ints]:
    """Return the first and last place in `support` that each patient's outcome may have."""
    nearest = np.searchsorted(support[:-1] + np.diff(support) / 2, y)
    later = np.searchsorted(support, y, side="right")
    return np.where(censored, later, nearest), np.where(censored, len(support) - 1, nearest)


def fit_baseline(
    first: Ints, last: Ints, size: int, every_knot: bool, most_segments: int = _MAX_SEGMENTS
) -> Baseline:
    """Estimate an arm's distribution over `size` values and choose its knots."""
    patients = len(first)
    exact = first == last
    events = np.bincount(first[exact], minlength=size)
    lost = np.bincount(first[~exact], minlength=size)
    at_risk = patients - np.cumsum(lost) - np.cumsum(events) + events
    below = 1 - np.cumprod(1 - events / np.maximum(at_risk, 1))[:-1]
    # One imagined patient, spread over the support, keeps every value possible in every arm.
    scores = ndtri((patients * below + np.arange(1, size) / size) / (patients + 1))

    segments = min(most_segments, int(np.ceil(1.5 * np.cbrt(patients))))
    knots = np.arange(size - 1) if every_knot else _spaced_knots(scores, events, patients, segments)
    places = np.interp(scores, scores[knots], SLOTS * np.arange(len(knots)))
    return Baseline(scores, knots, np.rint(places).astype(np.intp))


def _spaced_knots(scores: Floats, events: Ints, patients: int, segments: int) -> Ints:
    """Space knots evenly in normal scores, each just above a value that the arm has shown."""
    ends = np.unique([0, len(scores) - 1])
    candidates = np.flatnonzero(events[:-1])
    if len(candidates) == 0:
        return ends
    highest = min(scores[candidates[-1]], ndtri(patients / (patients + 1)))
    wanted = np.linspace(scores[candidates[0]], highest, segments + 1)
    nearest = np.abs(scores[candidates] - wanted[:, None]).argmin(axis=1)
    return np.union1d(ends, candidates[nearest])
