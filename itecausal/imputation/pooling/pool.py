"""Combine the analyses of several imputations into one inference."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.validation import check_level, check_number, require_frame
from itecausal.errors import DataError, SettingError, TermError
from itecausal.imputation.pooling.fits import Fits
from itecausal.imputation.pooling.formula import ModelData, model_data
from itecausal.imputation.pooling.glm import fit_each
from itecausal.imputation.pooling.statsmodels_fits import read_fits
from itecausal.numerics.rubin import POOLED, TESTED, plf_factor, rubins_rules, wald_d1

_POOLED_COLUMNS = pd.Index(POOLED)


def pool(
    fits: Iterable[Any], *, level: float = 0.95, df_complete: float | None = None
) -> pd.DataFrame:
    """Pool one statsmodels fit per imputation by Rubin's rules.

    Parameters
    ----------
    fits
        The same model fitted to each completed table: anything with ``params`` and
        ``cov_params()``. A robust covariance chosen in the fit is used.
    level
        The coverage of the interval.
    df_complete
        The degrees of freedom that the analysis would have on complete data. By default, the
        clusters less one for a cluster-robust fit or a GEE, the events less the coefficients for
        a Cox model, and otherwise the rows less the parameters, or infinity if that is unknown.

    Returns
    -------
    pandas.DataFrame
        A row per term, with ``estimate, se, df, lower, upper, p_value, fmi``. ``df`` follows
        Barnard and Rubin (1999), and ``fmi`` is the fraction of missing information. The
        variances of random effects have only an estimate.
    """
    return _table(_read_fits(fits, df_complete), check_level(level))


def pool_scalar(
    estimates: Iterable[float],
    variances: Iterable[float],
    df_complete: float = math.inf,
    *,
    level: float = 0.95,
    inflation: float = 1.0,
) -> pd.Series:
    """Pool one estimate per imputation by Rubin's rules.

    Parameters
    ----------
    estimates, variances
        Each completed table's estimate and its squared standard error.
    df_complete
        The degrees of freedom that the analysis would have on complete data.
    level
        The coverage of the interval.
    inflation
        A factor on the total variance, such as `Imputations.variance_inflation`.

    Returns
    -------
    pandas.Series
        ``estimate, se, df, lower, upper, p_value, fmi``.

    Examples
    --------
    >>> pooled = pool_scalar([13, 14, 15, 16, 17], [3, 4, 5, 6, 7])
    >>> float(pooled["estimate"]), round(float(pooled["df"]), 2)
    (15.0, 28.44)
    """
    points, spreads = _numbers(estimates, "estimates"), _numbers(variances, "variances")
    if len(points) != len(spreads):
        raise DataError(
            f"There are {len(points)} estimates and {len(spreads)} variances. "
            "Give one of each per imputation."
        )
    _check_several(len(points))
    if (spreads < 0).any():
        raise DataError(f"variances has the value {spreads.min():g}. Give squared standard errors.")
    if check_number(inflation, "inflation") <= 0:
        raise SettingError(f"inflation={inflation!r} must be positive; 1 changes nothing.")
    df, level = _check_df(df_complete), check_level(level)
    pooled = rubins_rules(points[:, None], spreads[:, None], df, level, inflation)
    return pd.Series(pooled[0], _POOLED_COLUMNS.copy())


def pool_test(fits: Iterable[Any], terms: Any, *, df_complete: float | None = None) -> pd.Series:
    """Test that several coefficients are all zero, by the pooled Wald statistic D1.

    Parameters
    ----------
    fits
        The full model fitted to each completed table, as for `pool`.
    terms
        The names of the coefficients. The name of a categorical term, such as ``"C(site)"``,
        stands for all of its coefficients.
    df_complete
        As for `pool`.

    Returns
    -------
    pandas.Series
        ``statistic`` (an F ratio), ``df1``, ``df2`` (Reiter 2007), ``p_value`` and ``riv``, the
        average relative increase in variance that the missing values cause.
    """
    return _test(_read_fits(fits, df_complete), terms)


def pool_formula(
    frames: Sequence[pd.DataFrame],
    formula: str,
    *,
    family: Any = "gaussian",
    level: float = 0.95,
    inflation: Callable[[Hashable], float] | None = None,
) -> pd.DataFrame:
    """Fit `formula` to each table and pool; `inflation` gives the factor for a column's mean."""
    level = check_level(level)
    data = _model_data(frames, formula)
    is_mean = data.names == ("Intercept",) and data.column is not None
    factor = inflation(data.column) if inflation and is_mean else 1.0
    return _table(fit_each(data, family), level, factor)


def pool_formula_test(
    frames: Sequence[pd.DataFrame], formula: str, terms: Any, *, family: Any = "gaussian"
) -> pd.Series:
    """Fit `formula` to each table and test that `terms` are all zero."""
    return _test(fit_each(_model_data(frames, formula), family), terms)


def mean_inflation(
    statistics: Sequence[Mapping[tuple[Any, Hashable], Mapping[str, float]]], column: Hashable
) -> float:
    """Return the PLF factor of a column's mean, from what each chain's last visits reported."""
    reports = [
        figures
        for chain in statistics
        for (_, label), figures in chain.items()
        if label == column and "effective_donors" in figures
    ]
    if not reports:
        return 1.0
    m, recipients = len(statistics), sum(figures["recipients"] for figures in reports)
    effective = sum(figures["effective_donors"] for figures in reports) / recipients
    factor = plf_factor(effective, recipients / m, m)
    if math.isinf(factor):
        raise DataError(
            f"Column {column!r} has {effective:.2f} effective donors a recipient, too few for the "
            "PLF correction. Lower kappa, raise m, or use MIDAStouch(plf=False)."
        )
    return factor


def _model_data(frames: Any, formula: str) -> ModelData:
    _check_several(len(frames))
    if hasattr(frames, "_stacked"):  # Imputations gives a column without building its tables.
        return model_data(formula, list(frames._data.columns), frames._stacked, len(frames))
    tables = [require_frame(frame, "Each imputation") for frame in frames]

    def stacked(position: int) -> pd.Series:
        return pd.concat([table.iloc[:, position] for table in tables], ignore_index=True)

    return model_data(formula, list(tables[0].columns), stacked, len(tables))


def _table(fits: Fits, level: float, inflation: float = 1.0) -> pd.DataFrame:
    variances = np.diagonal(fits.covariances, axis1=1, axis2=2)
    pooled = rubins_rules(fits.estimates, variances, fits.df_complete, level, inflation)
    pooled[np.isnan(variances).any(axis=0), 1:] = np.nan
    return pd.DataFrame(pooled, pd.Index(fits.names, name="term"), _POOLED_COLUMNS.copy())


def _test(fits: Fits, terms: Any) -> pd.Series:
    at = fits.positions(terms)
    covariances = fits.covariances[:, at][:, :, at]
    if np.isnan(covariances).any():
        raise TermError(
            f"The fits give no covariance matrix for {terms!r}, so there is no Wald test. Test "
            "only fixed effects, and fit a Bayesian mixed model by fit_map."
        )
    return pd.Series(wald_d1(fits.estimates[:, at], covariances, fits.df_complete), TESTED)


def _read_fits(fits: Iterable[Any], df_complete: float | None) -> Fits:
    if not isinstance(fits, Iterable):
        raise DataError("fits must be a list with one fitted model for each imputation.")
    fits = list(fits)
    _check_several(len(fits))
    return read_fits(fits, None if df_complete is None else _check_df(df_complete))


def _numbers(values: Any, name: str) -> Any:
    try:
        numbers = np.array(list(values), dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a list with one number per imputation.") from error
    if numbers.ndim != 1:
        raise DataError(f"{name} has the shape {numbers.shape}. Give one number per imputation.")
    if not np.isfinite(numbers).all():
        position = int(np.isfinite(numbers).argmin())
        raise DataError(
            f"{name} is {numbers[position]} for imputation {position}. Check that analysis."
        )
    return numbers


def _check_several(m: int) -> None:
    if m < 2:
        raise DataError(
            f"Pooling needs at least 2 imputations to measure their spread, and got {m}. "
            "Impute with m=5 or more."
        )


def _check_df(df_complete: Any) -> float:
    if not isinstance(df_complete, Real) or not float(df_complete) > 0:
        raise SettingError(f"df_complete={df_complete!r} must be positive, or math.inf.")
    return float(df_complete)
