"""The normal family with the shrunken mean."""

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.numerics.parallel import seed_from
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.balance import balance
from itecausal.outcomes.surfaces.clusters import total_df
from itecausal.outcomes.surfaces.fitted import SurfaceFit
from itecausal.outcomes.surfaces.preparation import exactness_notes, prepare
from itecausal.outcomes.surfaces.residual_variance import ConstantNoise
from itecausal.outcomes.surfaces.shrunken import fit_shrunken
from itecausal.outcomes.surfaces.stack import Stack


class Shrinkage:
    """A normal model whose arms share strength. It takes more covariates than patients.

    The arms' means are not shrunk, and each arm has its own residual variance.
    """

    kind: OutcomeKind | None = "numeric"
    max_fits: int | None = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> SurfaceFit:
        """Return the posterior, with at least `draws` draws."""
        sample, frame, notes = prepare(data, "the shrinkage model", least=2)
        surface, fit, sample = fit_shrunken(sample, data.sources)
        means, variance = Stack((surface,), np.ones(1)), fit.variance * (1 + sample.ratio)
        return SurfaceFit(
            frame,
            means,
            ConstantNoise(variance),
            balance(sample, means, variance[sample.arm]),
            total_df(sample, fit.df),
            draws,
            seed_from(rng),
            "a normal model, with shared lines and gentle curves, and shrinkage of the arms' "
            "differences",
            (*notes, *exactness_notes(data, variance)),
        )
