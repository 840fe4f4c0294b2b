"""What makes statsmodels fits unsafe to pool, although each has coefficients and a covariance."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from itecausal.data.validation import listing


def fit_warnings(fits: Sequence[Any]) -> Iterator[str]:
    """Word a warning for each kind of trouble that some of the fits have."""
    models = [getattr(fit, "model", None) for fit in fits]
    if failed := [position for position, fit in enumerate(fits) if not _converged(fit)]:
        yield (
            f"Fit {listing(failed)} did not converge, so the pooled figures may be wrong. "
            "Allow more iterations, or simplify the model."
        )
    if aliased := [position for position, model in enumerate(models) if _aliased(model)]:
        yield (
            f"In fit {listing(aliased)} a term is empty or a combination of others, so the "
            "coefficients concerned are arbitrary. Remove the term, or the unused category."
        )
    knots = [_knots(model) for model in models]
    if moved := [name for name in knots[0] if any(k.get(name) != knots[0][name] for k in knots)]:
        yield (
            f"The knots of {listing(moved)} differ between the fits, so its coefficients do not "
            "mean the same in each. Give knots=, lower_bound= and upper_bound=, or use "
            "Imputations.pool, which chooses them once."
        )


def formula_spec(model: Any) -> Any:
    """Return how a formula built the model's design, or None; its name depends on the version."""
    data = getattr(model, "data", None)
    return getattr(data, "model_spec", None) or getattr(data, "design_info", None)


def _converged(fit: Any) -> bool:
    report = getattr(fit, "mle_retvals", None)
    if isinstance(report, dict) and "converged" in report:
        return bool(report["converged"])
    return bool(getattr(fit, "converged", True))


def _aliased(model: Any) -> bool:
    design = getattr(model, "exog", None)
    if not isinstance(design, np.ndarray) or design.ndim != 2 or not design.size:
        return False
    lengths = np.linalg.norm(design, axis=0)
    if not np.isfinite(lengths).all():
        return False
    return not lengths.all() or np.linalg.matrix_rank(design / lengths) < design.shape[1]


def _knots(model: Any) -> dict[str, list[float]]:
    """Return the knots that Patsy chose for each spline."""
    knots = {}
    for factor, info in getattr(formula_spec(model), "factor_infos", {}).items():
        for transform in info.state.get("transforms", {}).values():
            if (chosen := getattr(transform, "_all_knots", None)) is not None:
                knots[factor.name()] = np.asarray(chosen).tolist()
    return knots
