"""The arms' means in one group of patients, and the intervals that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from itecausal.data.arms import Arms
from itecausal.data.stored import stored
from itecausal.data.study import Study
from itecausal.data.validation import check_level
from itecausal.effects.tables import Contrasts, interval_ends
from itecausal.inference.scales import SCALES, Scale, check_means
from itecausal.numerics.arrays import Floats
from itecausal.numerics.rubin import POOLED, rubins_rules

ESTIMATE = ("estimate", "se", "lower", "upper")
DIFFERENCE = SCALES["difference"]

_COLUMNS = [POOLED.index(name) for name in ESTIMATE]


@stored("arm_means")
@dataclass(frozen=True, eq=False)
class ArmMeans:
    """Estimates of the arms' means in m imputations. It holds no patient's values.

    Attributes
    ----------
    means : (m, arms)
    covariance : (m, arms, arms)
    df : (arms, arms)
        The degrees of freedom of each mean on the diagonal, and of each difference off it.
    bounds
        The least and the most that a mean can be.
    """

    means: Floats
    covariance: Floats
    df: Floats
    bounds: tuple[float, float]

    @classmethod
    def stack(cls, imputations: Sequence["ArmMeans"]) -> "ArmMeans":
        """Put the estimates from several imputations together."""
        means = np.concatenate([own.means for own in imputations])
        covariance = np.concatenate([own.covariance for own in imputations])
        df = np.mean([own.df for own in imputations], axis=0)
        return cls(means, covariance, df, imputations[0].bounds)

    def outcomes(self, level: float) -> Floats:
        """Return `ESTIMATE` for each arm's mean, with limits inside `bounds`."""
        variances = np.einsum("maa->ma", self.covariance)
        table = rubins_rules(self.means, variances, np.diag(self.df), check_level(level))
        table = table[:, _COLUMNS]
        if np.isfinite(self.bounds).all():
            table[:, 2:] = _beta_limits(table[:, 0], table[:, 3], self.bounds, level)
        else:
            table[:, 2] = np.maximum(table[:, 2], np.minimum(self.bounds[0], table[:, 0]))
        return table

    def effects(self, contrasts: Contrasts, level: float, scale: Scale = DIFFERENCE) -> Floats:
        """Return `ESTIMATE` for each contrast; NaN where it does not exist on this scale."""
        level, pairs = check_level(level), np.array(contrasts)
        covariance = self.covariance[:, pairs[:, :, None], pairs[:, None, :]]
        with np.errstate(divide="ignore", invalid="ignore"):
            linked, slopes = scale.link(self.means[:, pairs]), scale.slope(self.means[:, pairs])
            estimates, gradients = linked[..., 0] - linked[..., 1], slopes * [1, -1]
            estimates = np.where(np.isfinite(estimates), estimates, np.nan)
            variances = np.einsum("mca,mcab,mcb->mc", gradients, covariance, gradients).clip(0)
            table = rubins_rules(estimates, variances, self.df[*pairs.T], level)[:, _COLUMNS]
        # Patients who all have one outcome say nothing of its variance.
        table[np.isnan(table[:, 0]) | ~(table[:, 1] > 0), 1:] = np.nan
        if scale is DIFFERENCE:
            width = self.bounds[1] - self.bounds[0]
            table[:, 2:] = table[:, 2:].clip(-width, width)
        with np.errstate(over="ignore"):
            table[:, [0, 2, 3]] = scale.back(table[:, [0, 2, 3]])
        return table


def effect_table(arms: Arms, contrasts: Contrasts, values: Floats) -> pd.DataFrame:
    """Label rows of `ESTIMATE` with their contrasts."""
    arm, versus = np.transpose(contrasts)
    columns = dict(zip(ESTIMATE, values.T, strict=True))
    return pd.DataFrame({"arm": arms.named(arm), "versus": arms.named(versus), **columns})


def check_ratio(study: Study, contrasts: Contrasts, scale: str, means: Floats) -> None:
    """Refuse a ratio if the compared arms' (m, arms) `means` have no logarithm."""
    used = np.unique(contrasts)
    check_means(scale, study.outcome, [study.arms.labels[arm] for arm in used], means[:, used])


def means_and_differences(arms: int) -> Floats:
    """Return weights on the arms: first a row for each mean, then one for each difference."""
    unit, (first, second) = np.eye(arms), np.triu_indices(arms, 1)
    return np.vstack([unit, unit[first] - unit[second]])


def df_matrix(df: Floats, arms: int) -> Floats:
    """Arrange the degrees of freedom of `means_and_differences` as `ArmMeans.df`."""
    matrix, (first, second) = np.diag(df[:arms]), np.triu_indices(arms, 1)
    matrix[first, second] = matrix[second, first] = df[arms:]
    return matrix


def _beta_limits(mean: Floats, upper: Floats, bounds: tuple[float, float], level: float) -> Floats:
    """Return the limits of a beta distribution that is as wide as the t interval.

    Far from the bounds they are that interval's; for a rare event they are close to Jeffreys'.
    """
    ends, (low, high) = interval_ends(level), bounds
    share = np.clip((mean - low) / (high - low), 1e-12, 1 - 1e-12)
    sd = np.maximum((upper - mean) / ndtri(ends[1]) / (high - low), 1e-9)
    size = np.maximum(share * (1 - share) / sd**2 - 1, 1)[:, None]
    limits = betaincinv(size * share[:, None], size * (1 - share[:, None]), ends)
    limits = low + (high - low) * limits
    return np.column_stack([np.minimum(limits[:, 0], mean), np.maximum(limits[:, 1], mean)])
