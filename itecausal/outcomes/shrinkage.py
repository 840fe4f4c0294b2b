"""Linear main effects shared by the arms, and arm differences shrunk by a learned amount."""

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.numerics.parallel import seed_from
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.balance import balance
from itecausal.outcomes.surfaces.fitted import SurfaceFit, own_posterior
from itecausal.outcomes.surfaces.preparation import exactness_notes, prepare
from itecausal.outcomes.surfaces.residual_variance import ConstantNoise
from itecausal.outcomes.surfaces.stack import Stack
from itecausal.outcomes.surfaces.surface import fit_linear


class Shrinkage:
    """A normal linear model for small trials, and for more covariates than patients.

    The arms' means are not shrunk, and each arm has its own residual variance.
    """

    kind: OutcomeKind | None = "numeric"
    max_fits: int | None = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> SurfaceFit:
        """Return the posterior, with at least `draws` draws."""
        sample, frame, notes = prepare(data, "the shrinkage model", least=2)
        surface, fit = fit_linear(sample)
        means = Stack((surface,), np.ones(1))
        return SurfaceFit(
            frame,
            means,
            ConstantNoise(fit.variance),
            balance(sample, own_posterior(means, sample), fit.variance[sample.arm], 1.0),
            fit.df,
            draws,
            seed_from(rng),
            "a normal linear model with shared slopes and shrinkage of the arms' differences",
            (*notes, *exactness_notes(data, fit.variance)),
        )
