"""Informative priors for normal regression, and their derivation from a joint prior."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.stored import stored
from itecausal.data.validation import as_labels, check_number, listing, plain, suggestion
from itecausal.errors import ColumnError, SettingError
from itecausal.numerics.arrays import Floats


@stored("prior.regression")
@dataclass(frozen=True, eq=False, init=False)
class RegressionPrior:
    """The conjugate prior of one column's normal regression, in the data's own units.

    The residual variance σ² is `scale` divided by a χ² on `df` degrees of freedom. Given σ², the
    coefficients are normal around `mean` with covariance σ² times `covariance`.

    Parameters
    ----------
    predictors : list
        The numeric columns whose slopes the prior covers. Other predictors keep a flat prior.
    mean : array of length 1 + len(predictors)
        The intercept, then the slopes.
    covariance : square array of the same length
        Positive definite.
    df, scale : float
        Both positive.
    """

    predictors: tuple[Hashable, ...]
    mean: Floats
    covariance: Floats
    df: float
    scale: float

    def __init__(self, predictors: Any, mean: Any, covariance: Any, df: float, scale: float):
        labels = tuple(as_labels(predictors))
        vars(self).update(
            predictors=labels,
            mean=_array(mean, (len(labels) + 1,), "mean"),
            covariance=_positive_definite(covariance, len(labels) + 1, "covariance"),
            df=_positive(df, "df"),
            scale=_positive(scale, "scale"),
        )


@stored("prior.normal_inverse_wishart")
@dataclass(frozen=True, eq=False, init=False)
class NormalInverseWishart:
    """A joint prior for columns that are multivariate normal (Cai 2022, chapter 5).

    The covariance Σ is inverse-Wishart with `df` degrees of freedom and the matrix `scale`. Given
    Σ, the means are normal around `mean` with covariance Σ / `weight`. Chained equations under
    the regression priors that this implies converge to the joint model's posterior.

    Parameters
    ----------
    mean : dict or Series
        The prior mean of each column, by label.
    scale : square array or DataFrame
        Positive definite. An array is in the order of `mean`.
    df : float
        More than the number of columns minus 1.
    weight : float, default 1
        How many rows the prior means are worth.
    """

    mean: dict[Hashable, float]
    scale: Floats
    df: float
    weight: float

    def __init__(self, mean: Any, scale: Any, df: float, weight: float = 1.0):
        if not isinstance(mean, Mapping | pd.Series) or not len(mean):
            raise SettingError("The prior's mean must be a dict or Series from column to number.")
        means = {plain(label): check_number(plain(value), "mean") for label, value in mean.items()}
        if isinstance(scale, pd.DataFrame):
            scale = scale.reindex(index=list(means), columns=list(means))
        if _positive(df, "df") <= len(means) - 1:
            raise SettingError(
                f"df={df!r} must be above {len(means) - 1} for {len(means)} columns."
            )
        vars(self).update(
            mean=means,
            scale=_positive_definite(scale, len(means), "scale"),
            df=float(df),
            weight=_positive(weight, "weight"),
        )

    def conditional(
        self, column: Hashable, predictors: Sequence[Hashable] | None = None
    ) -> RegressionPrior:
        """Derive the prior of one column's regression on others.

        Parameters
        ----------
        column : label
            The response.
        predictors : list, optional
            By default, all the other columns of the prior.

        Returns
        -------
        RegressionPrior
        """
        labels = list(self.mean)
        if predictors is None:
            predictors = [label for label in labels if label != column]
        for label in [column, *predictors]:
            if label not in labels:
                raise ColumnError(
                    f"The prior covers {listing(labels)} but not {label!r}. Add that column to "
                    f"the prior, or give it another method. {suggestion(label, labels)}"
                )
        own, others = labels.index(column), [labels.index(label) for label in predictors]
        means = np.array(list(self.mean.values()))
        inverse = np.linalg.inv(self.scale[np.ix_(others, others)])
        slopes = inverse @ self.scale[others, own]
        # The height of the line at the predictors' prior means is independent of the slopes.
        through = np.vstack([-means[others], np.eye(len(others))])
        covariance = through @ inverse @ through.T
        covariance[0, 0] += 1 / self.weight
        return RegressionPrior(
            predictors,
            np.r_[means[own] - slopes @ means[others], slopes],
            covariance,
            self.df - (len(labels) - 1 - len(others)),
            float(self.scale[own, own] - slopes @ self.scale[others, own]),
        )


def _positive(value: Any, name: str) -> float:
    if check_number(value, name) <= 0:
        raise SettingError(f"The prior's {name}={value!r} must be positive.")
    return float(value)


def _array(given: Any, shape: tuple[int, ...], name: str) -> Floats:
    try:
        array = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        raise SettingError(f"The prior's {name} must hold finite numbers, in the shape {shape}.")
    return array


def _positive_definite(given: Any, size: int, name: str) -> Floats:
    matrix = _array(given, (size, size), name)
    if (matrix.diagonal() > 0).all():
        unit = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        if np.allclose(unit, unit.T) and np.linalg.eigvalsh(unit)[0] > 0:
            return (matrix + matrix.T) / 2
    raise SettingError(f"The prior's {name} must be a symmetric, positive definite matrix.")
