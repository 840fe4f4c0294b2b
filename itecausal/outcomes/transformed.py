"""The model of a skewed, bounded, count or zero-heavy outcome."""

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.probit.baseline import observed_support
from itecausal.outcomes.probit.model import FittedProbit, fit_probit, require_kind
from itecausal.outcomes.protocol import TrainingData


class Transformed:
    """A normal linear model in each arm, after a monotone transformation learned with it.

    The outcome takes only values that the study has shown, so counts stay whole, bounds hold
    and the mean is finite, in any units.
    """

    kind: OutcomeKind = "numeric"
    max_fits = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FittedProbit:
        """Return the posterior, with at least `draws` draws."""
        require_kind(data, self.kind, "transformed")
        support = observed_support(data.y)
        description = (
            "linear model in each arm after a learned monotone transformation, within the "
            f"observed range {support[0]:g} to {support[-1]:g}"
        )
        return fit_probit(data, support, description, draws, rng)
