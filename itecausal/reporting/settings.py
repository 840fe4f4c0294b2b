"""The settings and versions that reproduce an analysis."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

import itecausal
from itecausal.data.study import Study
from itecausal.data.validation import plain

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")
_LONGEST_LINE = 110


def versions() -> dict[str, str]:
    """Return the versions of everything that the numbers depend on."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"itecausal": itecausal.__version__, "python": platform.python_version(), **libraries}


def fit_arguments(study: Study) -> dict[str, Any]:
    """Return the arguments of ``fit`` that give this study."""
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
    }


def parameters(estimator: Any) -> dict[str, Any]:
    """Return an estimator's arguments, describing any that hold a value for each patient."""
    given = estimator.get_params(deep=False)
    del given["n_jobs"]
    if isinstance(given.get("rho"), pd.DataFrame):
        given["rho"] = estimator._rho(None).matrix
    propensity = given.get("propensity")
    per_row = isinstance(propensity, list | tuple) and not hasattr(propensity[0], "fit")
    if per_row or isinstance(propensity, np.ndarray | pd.Series | pd.DataFrame):
        given["propensity"] = "<the known chances of each patient>"
    return given


def python_code(model: Any, tmle: Any, report: dict[str, Any]) -> str:
    """Write the calls that repeat an analysis of the table ``data``."""
    lines, study = ["import itecausal as ic", ""], None
    for name, estimator in (("model", model), ("tmle", tmle)):
        if estimator is None:
            continue
        if (own := fit_arguments(estimator._fitted().study)) != study:
            study = own
            lines.append(_call("study = dict", [], study))
        lines.append(_call(f"{name} = ic.{type(estimator).__name__}", [], parameters(estimator)))
        lines.append(f"{name}.fit(data, **study)")
    first = ["model", "'report.html'", *(["tmle"] if tmle is not None else [])]
    code = "\n".join([*lines, _call("ic.report", first, report)])
    return f"import scipy.stats\n{code}" if "scipy.stats." in code else code


def json_ready(value: Any) -> Any:
    """Turn tables, arrays and labels into what strict JSON can hold; NaN becomes None."""
    value = plain(value)
    if isinstance(value, pd.DataFrame):
        return json_ready(value.to_dict("records"))
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not np.isfinite(value)):
        return None
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return _expression(value) if hasattr(value, "ppf") or hasattr(value, "fit") else str(value)


def _call(name: str, first: list[str], arguments: dict[str, Any]) -> str:
    given = {key: value for key, value in arguments.items() if value is not None or key == "rng"}
    parts = [*first, *(f"{key}={_expression(value)}" for key, value in given.items())]
    line = f"{name}({', '.join(parts)})"
    if len(line) <= _LONGEST_LINE:
        return line
    return "".join([f"{name}(\n", *(f"    {part},\n" for part in parts), ")"])


def _expression(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        named = [f"{key}={plain(item)!r}" for key, item in value.kwds.items()]
        given = ", ".join([*(repr(plain(item)) for item in value.args), *named])
        return f"scipy.stats.{value.dist.name}({given})"
    if isinstance(value, np.random.Generator):
        return "'<a random generator>'"
    return repr(plain(value))
