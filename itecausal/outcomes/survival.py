"""The model of a right-censored time, capped at the horizon."""

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.probit.fitted import FittedProbit
from itecausal.outcomes.probit.notes import require_kind
from itecausal.outcomes.probit.per_arm.fit import fit_per_arm
from itecausal.outcomes.protocol import TrainingData


class Survival:
    """A probit transformation model in each arm, shaped by that arm's Kaplan-Meier curve.

    Events happen at the times at which the study saw one. Whoever outlasts them all is
    event-free at the horizon. Censoring is taken to be uninformative given arm and covariates.
    """

    kind: OutcomeKind = "survival"
    max_fits = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FittedProbit:
        """Return the posterior, with at least `draws` draws."""
        require_kind(data, self.kind, "survival")
        description = "probit survival model in each arm, with a Kaplan-Meier baseline"
        return fit_per_arm(data, description, draws, rng)
