"""The model of a skewed, bounded, count or zero-heavy outcome."""

from dataclasses import replace

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.probit.fitted import FittedProbit
from itecausal.outcomes.probit.notes import range_notes, require_kind
from itecausal.outcomes.probit.per_arm.fit import fit_per_arm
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
        description = (
            "linear model in each arm after a learned monotone transformation, within the "
            f"observed range {data.y.min():g} to {data.y.max():g}"
        )
        fitted = fit_per_arm(data, description, draws, rng)
        return replace(fitted, notes=(*fitted.notes, *range_notes(data, "transformed")))
