"""The analysis model fitted to each completed table: least squares, logits and other GLMs."""

import warnings
from typing import Any

import numpy as np

from itecausal.data.validation import listing, suggestion
from itecausal.errors import DataError, OutcomeError, SettingError
from itecausal.imputation.pooling.fits import Fits, by_equation
from itecausal.imputation.pooling.formula import ModelData
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.logistic import fit_logistic, level_probabilities, logistic_information

_FAMILIES = ("gaussian", "binomial", "multinomial", "poisson")
# Under separation each step of Newton's method moves some log odds by about 1, for ever.
_SETTLED_LOG_ODDS = 0.01
_ALIASED = 1e-12


def fit_each(data: ModelData, family: Any) -> Fits:
    """Fit the model to every imputation, by maximum likelihood."""
    m, rows, width = data.design.shape
    if isinstance(family, str) and family not in _FAMILIES:
        raise SettingError(f"family={family!r} is not known. {suggestion(family, _FAMILIES)}")
    if rows <= width:
        raise DataError(f"{rows:,} rows cannot estimate {width:,} coefficients. Use fewer terms.")
    # On an orthonormal basis every fit is well conditioned, whatever the columns' units.
    basis, triangle = np.linalg.qr(data.design)
    _check_rank(triangle, data.names)
    back = np.linalg.inv(triangle)
    names, terms = data.names, data.terms
    if family in ("binomial", "multinomial"):
        codes, levels = _categories(data, family)
        fits = [_fit_logit(basis[i], codes[i], len(levels), i) for i in range(m)]
        estimates, covariances = map(np.array, zip(*fits, strict=True))
        if family == "multinomial":
            back = np.array([np.kron(np.eye(len(levels) - 1), one) for one in back])
            names, terms = by_equation(names, terms, levels[1:])
    elif data.levels and data.levels != (False, True):
        raise OutcomeError(
            f"The outcome {data.column!r} holds the categories {listing(data.levels)}. "
            "Use family='binomial' for two of them, or family='multinomial'."
        )
    elif family == "gaussian":
        estimates = (data.response[:, None, :] @ basis)[:, 0]
        residuals = data.response - (basis @ estimates[..., None])[..., 0]
        variance = (residuals**2).sum(axis=1) / (rows - width)
        covariances = variance[:, None, None] * np.eye(width)
    else:
        fits = [_fit_glm(basis[i], data.response[i], family, i) for i in range(m)]
        estimates, covariances = map(np.array, zip(*fits, strict=True))
    estimates = (back @ estimates[..., None])[..., 0]
    covariances = back @ covariances @ back.transpose(0, 2, 1)
    return Fits(names, terms, estimates, covariances, max(rows - len(names), 1))


def _check_rank(triangle: Floats, names: tuple[str, ...]) -> None:
    pivots = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
    aliased = pivots <= _ALIASED * np.linalg.norm(triangle, axis=1)
    if aliased.any():
        imputation, position = np.argwhere(aliased)[0]
        remedy = "Remove it from the formula."
        if "cr(" in names[position] and "constraints" not in names[position]:
            remedy = "Give cr() constraints='center', or it holds an intercept of its own."
        raise DataError(
            f"The term {names[position]!r} is constant or a combination of the terms before it in "
            f"imputation {imputation}, so it has no coefficient. {remedy}"
        )


def _categories(data: ModelData, family: str) -> tuple[Any, tuple[Any, ...]]:
    values, codes = np.unique(data.response, return_inverse=True)
    whole = bool((values % 1 == 0).all())
    levels = data.levels or tuple(values.astype(int if whole else float).tolist())
    if len(levels) < 2 or not whole or (family == "binomial" and len(levels) > 2):
        raise OutcomeError(
            f"family={family!r} needs an outcome with "
            f"{'two' if family == 'binomial' else 'several'} categories, but it has the values "
            f"{listing(levels)}. Choose another family, or impute the outcome as categorical."
        )
    return codes.reshape(data.response.shape), levels


def _fit_logit(basis: Floats, codes: Ints, levels: int, i: int) -> tuple[Floats, Floats]:
    """Fit each later category against the first, and refuse a likelihood without a maximum."""
    start = np.zeros((basis.shape[1], levels - 1))
    try:
        coefficients = fit_logistic(basis, codes, levels=levels, start=start, tolerance=1e-12)
        chances, covariance = _curvature(basis, coefficients)
    except np.linalg.LinAlgError:
        raise _no_maximum(i) from None
    residuals = (codes == np.arange(1, levels)[:, None]) - chances
    step = covariance @ (residuals @ basis).ravel()
    if not np.abs(step.reshape(levels - 1, -1) @ basis.T).max() < _SETTLED_LOG_ODDS:
        raise _no_maximum(i)
    # So near the mode, rounding can hide the last step's gain from the solver.
    coefficients = coefficients + step.reshape(levels - 1, -1).T
    return coefficients.T.ravel(), _curvature(basis, coefficients)[1]


def _curvature(basis: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """Return the chances of the later categories, and the coefficients' covariance."""
    chances = level_probabilities(basis @ coefficients)[:, 1:].T
    information = logistic_information(basis.T, chances, np.ones(len(basis)))
    return chances, np.asarray(np.linalg.inv(information), dtype=np.float64)


def _fit_glm(basis: Floats, response: Floats, family: Any, i: int) -> tuple[Floats, Floats]:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

    if family == "poisson":
        family = families.Poisson()
    if not isinstance(family, families.Family):
        raise SettingError(
            f"family={family!r} must be one of {listing(_FAMILIES)} or a statsmodels family, "
            "such as statsmodels.api.families.Gamma(link)."
        )
    highest = 1 if isinstance(family, families.Binomial) else np.inf
    outside = (response < 0) | (response > highest)
    if outside.any() and not isinstance(family, families.Gaussian):
        raise OutcomeError(
            f"The outcome has the value {response[outside][0]:g} in imputation {i}, which the "
            f"{type(family).__name__} family cannot give. Choose another family, or impute with "
            "a method that keeps the range, such as 'pmm'."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error", PerfectSeparationWarning)
        try:
            model = GLM(response, basis, family)
            fit = model.fit(maxiter=60, tol_criterion="params", atol=1e-9, rtol=1e-10)
        except (PerfectSeparationWarning, ValueError) as error:
            raise _no_maximum(i) from error
    if not fit.converged:
        raise _no_maximum(i)
    return fit.params, fit.cov_params()


def _no_maximum(imputation: int) -> DataError:
    return DataError(
        f"The model does not converge in imputation {imputation}, most likely because some terms "
        "predict the outcome perfectly. Merge rare categories or use fewer terms."
    )
