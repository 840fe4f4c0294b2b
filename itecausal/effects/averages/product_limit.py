"""Kaplan and Meier's estimate for one group, with each patient's influence on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from itecausal.data.outcome import Outcome
from itecausal.numerics.arrays import Bools, Floats, Ints, sums_by


def follow_up(outcome: Outcome) -> tuple[Floats, Bools]:
    """Return each row's time and whether it ended in the event; past the horizon if known."""
    if outcome.times is not None and outcome.events is not None:
        return outcome.times, outcome.events
    return outcome.values, ~outcome.censored & (outcome.values < (outcome.horizon or np.inf))


@dataclass(frozen=True, eq=False)
class ProductLimit:
    """A curve over the distinct `times`; `step` is each patient's position among them."""

    times: Floats
    step: Ints
    event: Bools

    @classmethod
    def of(cls, times: Floats, event: Bools) -> "ProductLimit":
        """Tabulate the patients' times."""
        distinct, step = np.unique(times, return_inverse=True)
        return cls(distinct, step, event)

    @cached_property
    def at_risk(self) -> Ints:
        """How many were followed up to each time."""
        return np.cumsum(np.bincount(self.step)[::-1])[::-1]

    @cached_property
    def events(self) -> Ints:
        """How many had the event at each time."""
        return np.bincount(self.step[self.event], minlength=len(self.times))

    @cached_property
    def survival(self) -> Floats:
        """The share event-free after each time."""
        return np.cumprod(1 - self.events / self.at_risk, dtype=np.float64)

    def risk(self, time: float) -> tuple[float, Floats]:
        """Return the chance of the event by `time`, and the patients' influence on it."""
        passed = self.times <= time
        survival = float(self.survival[passed][-1]) if passed.any() else 1.0
        return 1 - survival, self._influence(np.where(passed, survival, 0.0))

    def restricted_mean(self, horizon: float) -> tuple[float, Floats]:
        """Return the area under the curve, and the patients' influence on it."""
        edges = np.minimum(np.r_[self.times, horizon], horizon)
        later = np.cumsum((self.survival * np.diff(edges))[::-1])[::-1]
        return edges[0] + later[0], -self._influence(later)

    def log_variance(self, cluster: Ints | None) -> Floats:
        """Return the variance of the curve's logarithm: Greenwood's, or from clusters' totals."""
        greenwood = np.cumsum(self._per_survivor * self.events / self.at_risk)
        if cluster is None:
            return greenwood
        # A cluster's total influence is `ended - followed * greenwood`. Both parts change only
        # when one of its patients leaves, so the sum of squares follows from running sums.
        order = np.argsort(self.step, kind="stable")
        step, cluster = self.step[order], cluster[order]
        own = self._influence(np.ones(len(self.times)))[order] / len(step)
        by_cluster = pd.Series(own).groupby(cluster)
        sizes = np.bincount(cluster)[cluster]
        ended = by_cluster.cumsum().to_numpy()
        followed = sizes - by_cluster.cumcount().to_numpy() - 1
        enlarged = 1 / np.maximum(1 - sizes / len(step), 1 / len(step))

        def running(change: Floats) -> Floats:
            return np.cumsum(sums_by(step, enlarged * change))

        squares = running(ended**2 - (ended - own) ** 2)
        products = running(ended * followed - (ended - own) * (followed + 1))
        counts = enlarged @ sizes - running(2.0 * followed + 1)
        return np.maximum(squares - 2 * greenwood * products + greenwood**2 * counts, 0)

    @cached_property
    def _per_survivor(self) -> Floats:
        survivors = self.at_risk - self.events
        return (survivors > 0) / np.maximum(survivors, 1)

    def _influence(self, weights: Floats) -> Floats:
        """Return values whose mean is the error of the weighted sum of the curve's log drops."""
        weights = weights * self._per_survivor
        expected = np.cumsum(weights * self.events / self.at_risk)
        return len(self.step) * (self.event * weights[self.step] - expected[self.step])
