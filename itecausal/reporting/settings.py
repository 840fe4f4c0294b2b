"""The settings and versions that reproduce an analysis."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

import itecausal
from itecausal.data.validation import estimator_settings
from itecausal.effects.spc.base import BaseSPC

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def versions() -> dict[str, str]:
    """Return the versions of everything that the numbers depend on."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"itecausal": itecausal.__version__, "python": platform.python_version(), **libraries}


def fit_arguments(estimator: Any) -> dict[str, Any]:
    """Return the arguments with which an SPC or a TMLE was fitted."""
    fit = estimator._fitted()
    study, imputed = fit.study, getattr(fit, "imputed", None)
    labels = [column.label for column in study.columns]
    terms = [
        f"spline({labels[term.factors[0]]}, {term.spline_df})"
        if term.spline_df
        else tuple(labels[position] for position in term.factors)
        for term in study.design.terms
    ]
    return {
        "outcome": study.outcome.label,
        "treatment": study.arms.column,
        "covariates": labels,
        "control": study.arms.labels[study.arms.control],
        "event": study.outcome.event,
        "horizon": study.outcome.horizon,
        "categorical": [c.label for c in study.columns if c.kind == "unordered"] or None,
        "terms": terms or None,
        "cluster": None if study.clusters is None else study.clusters.label,
        "visits": None if study.visits is None else list(study.visits.labels),
        "dropout": None if imputed is None or imputed.assumption == "mar" else imputed.assumption,
    }


def parameters(estimator: Any) -> dict[str, Any]:
    """Return an estimator's arguments, describing any that hold a value for each patient."""
    given = estimator_settings(estimator)
    del given["n_jobs"]
    if isinstance(estimator, BaseSPC):
        given["outcome_model"] = estimator._fitted().outcome_model
        if not estimator.direction_given_:
            given["higher_is_better"] = None
        if isinstance(given["rho"], pd.DataFrame):
            given["rho"] = estimator._rho(None).matrix
    propensity = given.get("propensity")
    per_row = isinstance(propensity, list | tuple) and not hasattr(propensity[0], "fit")
    if per_row or isinstance(propensity, np.ndarray | pd.Series | pd.DataFrame):
        given["propensity"] = "<the known chances of each patient>"
    return given
