"""A mean that was asked for, in the family that the outcome needs."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.chosen import Chosen, chosen
from itecausal.outcomes.probit.family import needs_probit
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.registry import family_model


@dataclass(frozen=True)
class AnyFamily:
    """The `mean` "shrinkage" or "flexible", for any outcome."""

    mean: str
    kind: OutcomeKind | None = None

    @property
    def max_fits(self) -> int | None:
        """The most covariate imputations that it should be refitted to."""
        return family_model(self.mean, normal=True).max_fits

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Chosen:
        """Return the posterior, with at least `draws` draws."""
        reason = needs_probit(data)
        if reason and self.mean == "flexible":
            from itecausal.outcomes import auto

            # Strong covariates can skew numbers whose residuals are normal.
            if auto.can_compare(data) and not auto.is_discrete(data):
                return auto.compare_families(data, draws, rng, n_jobs)
        fitted = family_model(self.mean, normal=reason is None).fit(data, draws, rng, n_jobs)
        said = reason if reason and data.outcome.kind == "numeric" else ""
        return chosen(self.mean, fitted, said, by_auto=False)
