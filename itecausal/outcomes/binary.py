"""The model of an outcome with two values."""

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.probit.fitted import FittedProbit
from itecausal.outcomes.probit.notes import require_kind
from itecausal.outcomes.probit.per_arm.fit import fit_per_arm
from itecausal.outcomes.protocol import TrainingData


class Binary:
    """A probit regression in each arm, with priors that keep it finite under separation."""

    kind: OutcomeKind = "binary"
    max_fits = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FittedProbit:
        """Return the posterior, with at least `draws` draws."""
        require_kind(data, self.kind, "binary")
        description = "probit regression in each arm"
        return fit_per_arm(data, description, draws, rng)
