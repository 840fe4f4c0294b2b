"""Cox's partial likelihood, with Breslow's treatment of ties and a normal prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.numerics.newton import Derivatives, maximise


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Who was at risk at each of the different event times.

    Attributes
    ----------
    passed
        At how many of those times each patient was at risk.
    order, last
        The patients from the last to leave to the first, and where each time's risk set ends.
    counts
        The events at each time.
    """

    passed: Ints
    event: Bools
    order: Ints
    last: Ints
    counts: Ints

    @classmethod
    def of(cls, passed: Ints, event: Bools) -> Self:
        """Sort the patients once, for all later sums."""
        at_risk = np.cumsum(np.bincount(passed)[::-1])[::-1][1:]
        order, counts = np.argsort(-passed, kind="stable"), np.bincount(passed[event])[1:]
        return cls(passed, event, order, at_risk - 1, counts)

    def expected(self, log_risk: Floats) -> Floats:
        """Return each patient's cumulative hazard; `event` minus it is the martingale residual."""
        risk, totals = self._totals(log_risk)
        return risk * np.r_[0, np.cumsum(self.counts / totals)][self.passed]

    def derivatives(self, design: Floats, log_risk: Floats) -> tuple[Floats, Floats]:
        """Return the score and the information of the coefficients of `design`."""
        (risk, totals), expected = self._totals(log_risk), self.expected(log_risk)
        sums = np.cumsum((design * risk[:, None])[self.order], axis=0)[self.last]
        means = sums / totals[:, None]
        information = (design.T * expected) @ design - (means.T * self.counts) @ means
        return (self.event - expected) @ design, information

    def fit(self, design: Floats, precision: Floats | float) -> Floats:
        """Return the posterior mode of the log hazard ratios."""
        prior = np.eye(design.shape[1]) * precision

        def objective(slopes: Floats) -> tuple[float, Derivatives]:
            log_risk, pull = design @ slopes, prior @ slopes
            risk, totals = self._totals(log_risk)

            def derivatives() -> tuple[Floats, Floats]:
                score, information = self.derivatives(design, log_risk)
                return score - pull, information + prior

            likelihood = np.log(risk[self.event]).sum() - self.counts @ np.log(totals)
            return likelihood - pull @ slopes / 2, derivatives

        return maximise(objective, np.zeros(design.shape[1]))

    def _totals(self, log_risk: Floats) -> tuple[Floats, Floats]:
        risk = np.exp(log_risk - log_risk.max()) + 1e-300
        return risk, np.cumsum(risk[self.order])[self.last]
