"""Residual SDs that depend on the arm, the covariates and the expected outcome."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints, sums_by
from itecausal.outcomes.surfaces.expectation_propagation import (
    MIN_VARIANCE,
    fit_ridge,
    pooled_variances,
)
from itecausal.outcomes.surfaces.preparation import Frame
from itecausal.outcomes.surfaces.surface import Columns, Sample, arm_data, effect_groups

_STEPS = 4
_SHARES = np.linspace(0.01, 0.99, 25)
_REACH = 3.0
# One outlier moves a step of the fit no more than a residual of three SDs does.
_MAX_RATIO = 9.0


@stored("surface.noise")
@dataclass(frozen=True, eq=False)
class ConstantNoise:
    """One residual variance for each arm."""

    levels: Floats

    def variances(self, design: Floats, mean: Floats) -> Floats:
        """Return the variances, (1, arms)."""
        return self.levels[None]


@stored("surface.varying_noise")
@dataclass(frozen=True, eq=False)
class VaryingNoise:
    """A log-linear model of the residual variance, kept within the range of the study.

    Attributes
    ----------
    curved
        The columns with more than two values, which also enter by their size.
    quantiles
        Of the expected outcome, which enters by its normal score and that score's square.
    """

    levels: Floats
    slopes: Floats
    curved: Ints
    quantiles: Floats
    low: float
    high: float

    def variances(self, design: Floats, mean: Floats) -> Floats:
        """Return the variances, (n, arms)."""
        logs = [self.features(design, mean[:, a]) @ slopes for a, slopes in enumerate(self.slopes)]
        return self.levels * np.exp(np.clip(np.column_stack(logs), self.low, self.high))

    def features(self, design: Floats, mean: Floats) -> Floats:
        """Return what the log variance is linear in, for one expected outcome a patient."""
        design = np.clip(design, -_REACH, _REACH)
        score = np.interp(mean, self.quantiles, ndtri(_SHARES))
        return np.column_stack([score, (score**2 - 1) / 2, design, np.abs(design[:, self.curved])])


Noise = ConstantNoise | VaryingNoise


def own_variances(noise: Noise, sample: Sample, frame: Frame, mean: Floats) -> Floats:
    """Return each patient's residual variance in the arm received."""
    means = np.repeat((mean + frame.offsets[sample.arm])[:, None], sample.arms, axis=1)
    variances = np.broadcast_to(noise.variances(sample.design, means), means.shape)
    return variances[np.arange(len(mean)), sample.arm]


def fit_noise(sample: Sample, frame: Frame, mean: Floats, squares: Floats) -> Noise:
    """Fit a gamma regression to squared residuals; `mean` is each patient's expected outcome."""
    counts = np.bincount(sample.arm, minlength=sample.arms).astype(float)
    mean, squares = mean + frame.offsets[sample.arm], np.maximum(squares, MIN_VARIANCE)

    def levels(logs: Floats) -> Floats:
        return pooled_variances(sums_by(sample.arm, squares * np.exp(-logs)), counts)

    low, high = sample.design.min(axis=0), sample.design.max(axis=0)
    between = (sample.design > low + 1e-9) & (sample.design < high - 1e-9)
    # The slight slope keeps tied quantiles in order.
    quantiles = np.quantile(mean, _SHARES) + 1e-3 * (_SHARES - 0.5)
    model = VaryingNoise(counts, np.empty(0), np.flatnonzero(between.any(axis=0)), quantiles, 0, 0)
    features = model.features(sample.design, mean)
    groups = effect_groups(0, 2, sample.arms) + effect_groups(2, features.shape[1] - 2, sample.arms)
    logs = np.zeros(len(squares))
    for _ in range(_STEPS):
        ratio = np.minimum(squares * np.exp(-logs) / levels(logs)[sample.arm], _MAX_RATIO)
        working = Sample(features, sample.arm, logs + ratio, np.ones(len(ratio)), sample.arms)
        dispersion = np.full(sample.arms, max(2.0, ratio.var()))
        slopes = fit_ridge(arm_data([Columns()], working), groups, dispersion).coefficients[:, :-1]
        logs = np.einsum("ij,ij->i", features, slopes[sample.arm])
        # Less than this changes an SD by under 5%.
        if logs.std() < 0.1:
            return ConstantNoise(levels(np.zeros(len(logs))))
    low, high = np.quantile(logs, [0.005, 0.995])
    level = levels(np.clip(logs, low, high))
    return replace(model, levels=level, slopes=slopes, low=float(low), high=float(high))
