"""The linear model for clustered patients: generalised least squares in each arm."""

import numpy as np

from itecausal.numerics.arrays import Floats
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.balance import balance
from itecausal.outcomes.surfaces.clusters import total_df, with_ratio
from itecausal.outcomes.surfaces.fitted import SurfaceFit
from itecausal.outcomes.surfaces.preparation import prepare
from itecausal.outcomes.surfaces.residual_variance import ConstantNoise
from itecausal.outcomes.surfaces.stack import Stack
from itecausal.outcomes.surfaces.surface import Columns, Sample, Surface, arm_data

_ROUNDS = 2


def fit_clustered(data: TrainingData, draws: int, seed: int) -> SurfaceFit:
    """Return the posterior under flat priors, with a random intercept for each cluster."""
    sample, frame, notes = prepare(data, "the linear model", least=2, limit=False)
    means, variance, df = _least_squares(sample)
    for _ in range(_ROUNDS):
        sample = with_ratio(sample, means)
        means, variance, df = _least_squares(sample)
    variance = variance * (1 + sample.ratio)
    return SurfaceFit(
        frame,
        means,
        ConstantNoise(variance),
        balance(sample, means, variance[sample.arm]),
        total_df(sample, df),
        draws,
        seed,
        "a normal linear regression in each arm, with a random intercept for each cluster",
        tuple(notes),
        shrunken=False,
    )


def _least_squares(sample: Sample) -> tuple[Stack, Floats, Floats]:
    """Return the means, and each arm's variance within clusters and its degrees of freedom."""
    size = sample.design.shape[1] + 1
    coefficients = np.empty((sample.arms, size))
    root = np.zeros((sample.arms, size, sample.arms, size + 1))
    variance, df = np.empty((2, sample.arms))
    for position, arm in enumerate(arm_data([Columns()], sample)):
        x, y = arm.rows[:, :-1], arm.rows[:, -1]
        inverse = np.linalg.pinv(x, rcond=1e-6)
        slopes = inverse @ y
        df[position] = arm.count - 1 - round(np.trace(inverse @ x))
        variance[position] = ((y - x @ slopes) ** 2).sum() / df[position]
        coefficients[position] = *slopes, arm.centre[-1] - arm.centre[:-1] @ slopes
        own = root[position, :, position]
        own[:, : len(y)] = np.vstack([inverse, -arm.centre[:-1] @ inverse])
        own[-1, -1] = arm.weight**-0.5
        own *= np.sqrt(variance[position])
    surface = Surface((Columns(),), coefficients, root.reshape(sample.arms, size, -1))
    return Stack((surface,), np.ones(1)), variance, df
