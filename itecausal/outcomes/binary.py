"""The model of an outcome with two values."""

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.probit.model import FittedProbit, fit_probit, require_kind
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
        support = np.array(data.outcome.support)
        description = "probit regression in each arm"
        return fit_probit(data, support, description, draws, rng)
