"""The model of an outcome with ordered levels."""

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.probit.fitted import FittedProbit
from itecausal.outcomes.probit.notes import require_kind
from itecausal.outcomes.probit.per_arm.fit import fit_per_arm
from itecausal.outcomes.protocol import TrainingData


class Ordinal:
    """An ordered probit regression in each arm, with that arm's own thresholds."""

    kind: OutcomeKind = "ordinal"
    max_fits = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FittedProbit:
        """Return the posterior, with at least `draws` draws."""
        require_kind(data, self.kind, "ordinal")
        support = data.outcome.support
        description = f"ordered probit regression in each arm, on {len(support)} levels"
        return fit_per_arm(data, description, draws, rng)
