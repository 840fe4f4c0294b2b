"""One arm's likelihood: each patient's normal score lies between two thresholds.

The parameters are the anchor knot's threshold, the steps from knot to knot, and the covariates'
coefficients. Both ends of a patient's interval are linear in them, so the log likelihood is
concave.
"""

import numpy as np
from scipy.special import log_ndtr

from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.outcomes.probit.baseline import SLOTS, Baseline

# An interval narrower than this, in normal scores, has the probability width x density.
_NARROW = 0.05
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Likelihood:
    """The likelihood of patients whose outcome lies from `first` to `last` in the support."""

    def __init__(self, design: Floats, first: Ints, last: Ints, baseline: Baseline) -> None:
        self.knot_scores = baseline.scores[baseline.knots]
        self.anchor = int(np.abs(self.knot_scores).argmin())
        self.steps = slice(1, len(baseline.knots))
        self.slopes = slice(len(baseline.knots), None)

        places = baseline.places / SLOTS
        has_lower, has_upper = first > 0, last < len(places)
        under, over = np.maximum(first - 1, 0), np.minimum(last, len(places) - 1)
        lower, upper = places[under], places[over]
        narrow = has_lower & has_upper & (baseline.scores[over] - baseline.scores[under] < _NARROW)
        wide = has_lower & has_upper & ~narrow
        below, above = has_upper & ~has_lower, has_lower & ~has_upper

        self.size = len(first)
        self._patients = (
            np.concatenate([np.flatnonzero(below), np.flatnonzero(above)]),
            np.flatnonzero(wide),
            np.flatnonzero(narrow),
        )
        is_open = self._patients[0]
        self._open = self._rows(np.where(below, upper, lower)[is_open], design, is_open)
        self._open[below.sum() :] *= -1
        self._lower = self._rows(lower[wide], design, self._patients[1])
        self._width = self.ramps(upper[wide]) - self.ramps(lower[wide])
        # Narrow intervals reduce to sums, so a continuous outcome costs the same at any size.
        self._middle = middle = self._rows((lower + upper)[narrow] / 2, design, self._patients[2])
        self._gram = middle.T @ middle
        segment = np.searchsorted(baseline.knots, under[narrow], side="right") - 1
        self._counts = np.bincount(segment, minlength=len(baseline.knots) - 1)

    def evaluate(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the log likelihood and its gradient for each row of `parameters`."""
        steps = parameters[:, self.steps]
        gradient = -parameters @ self._gram
        value = 0.5 * (gradient * parameters).sum(axis=1) + np.log(steps) @ self._counts
        gradient[:, self.steps] += self._counts / steps

        end = parameters @ self._open.T
        log_chance = log_ndtr(end)
        value += log_chance.sum(axis=1)
        gradient += _density_over(end, log_chance) @ self._open

        lower = parameters @ self._lower.T
        log_chance, at_lower, at_upper = _interval(lower, lower + steps @ self._width.T)
        value += log_chance.sum(axis=1)
        gradient += (at_upper - at_lower) @ self._lower
        gradient[:, self.steps] += at_upper @ self._width
        return value, gradient

    def information(self, parameters: Floats) -> Floats:
        """Return minus the Hessian at one vector of parameters."""
        steps = parameters[self.steps]
        end = self._open @ parameters
        ratio = _density_over(end, log_ndtr(end))
        information = self._gram + _weighted_gram(self._open, ratio * (ratio + end))

        lower = self._lower @ parameters
        upper = lower + self._width @ steps
        _, at_lower, at_upper = _interval(lower, upper)
        widening = at_upper * (at_upper + upper)
        crossed = widening - at_upper * at_lower
        moving = (at_upper - at_lower) ** 2 + upper * at_upper - lower * at_lower
        information += _weighted_gram(self._lower, moving)
        mixed = (self._lower.T * crossed) @ self._width
        information[:, self.steps] += mixed
        information[self.steps] += mixed.T
        information[self.steps, self.steps] += (self._width.T * widening) @ self._width
        information[self.steps, self.steps] += np.diag(self._counts / steps**2)
        return information

    def by_patient(self, parameters: Floats) -> Floats:
        """Return each patient's part of the anchor's gradient, then of its row of `information`."""
        end = self._open @ parameters
        ratio = _density_over(end, log_ndtr(end))
        lower = self._lower @ parameters
        upper = lower + self._width @ parameters[self.steps]
        _, at_lower, at_upper = _interval(lower, upper)
        moving = (at_upper - at_lower) ** 2 + upper * at_upper - lower * at_lower
        signed = self._open[:, 0] * ratio
        kinds = [
            (self._open, signed, signed * (ratio + end)),
            (self._lower, at_upper - at_lower, moving),
            (self._middle, -self._middle @ parameters, np.ones(len(self._middle))),
        ]
        # A patient censored before the first event is of none of these kinds.
        table = np.zeros((self.size, 1 + len(parameters)))
        for patients, (rows, score, weight) in zip(self._patients, kinds, strict=True):
            table[patients, 0], table[patients, 1:] = score, rows * weight[:, None]
        crossed = at_upper * (at_upper + upper - at_lower)
        table[:, 1:][self._patients[1], self.steps] += self._width * crossed[:, None]
        return table

    def thresholds(self, parameters: Floats) -> Floats:
        """Return the thresholds at the knots for each row of `parameters`."""
        knots = np.arange(len(self.knot_scores), dtype=float)
        return parameters[:, :1] + parameters[:, self.steps] @ self.ramps(knots).T

    def ramps(self, places: Floats) -> Floats:
        """Return how much of each step lies between the anchor and each place."""
        segments = np.arange(len(self.knot_scores) - 1)
        return np.clip(places[:, None] - segments, 0, 1) - (segments < self.anchor)

    def _rows(self, places: Floats, design: Floats, patients: Ints) -> Floats:
        rows = np.empty((self.slopes.start + design.shape[1], len(places)))
        rows[0], rows[self.steps] = 1.0, self.ramps(places).T
        for row, column in zip(rows[self.slopes], design.T, strict=True):
            np.negative(column.take(patients), out=row)
        return rows.T


def _weighted_gram(rows: Floats, weights: Floats) -> Floats:
    """Return the cross-products of `rows`, whose weights are negative only by rounding."""
    gram, roots = np.zeros((rows.shape[1], rows.shape[1])), np.sqrt(np.maximum(weights, 0))
    for part in chunks(len(rows), rows.shape[1], 2**16):
        scaled = rows[part].T * roots[part]
        gram += scaled @ scaled.T
    return gram


def _density_over(score: Floats, log_chance: Floats) -> Floats:
    return np.exp(-0.5 * score**2 - _LOG_ROOT_TWO_PI - log_chance)


def _interval(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log P(lower < Z < upper), and the density at each end over that probability."""
    # Mirrored into the lower tail, where the difference keeps its precision.
    log_top = log_ndtr(np.minimum(upper, -lower))
    log_bottom = log_ndtr(np.minimum(lower, -upper))
    log_chance = log_top + np.log(-np.expm1(log_bottom - log_top))
    return log_chance, _density_over(lower, log_chance), _density_over(upper, log_chance)
