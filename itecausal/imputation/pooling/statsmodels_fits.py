"""Read fitted statsmodels results on the scales, and with the degrees of freedom, that they use.

For several models ``params`` and ``df_resid`` are not what they appear to be. docs/pooling.md has
a table of what is taken in their place.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itecausal.data.validation import listing
from itecausal.errors import DataError, warn
from itecausal.imputation.pooling.fit_warnings import fit_warnings, formula_spec
from itecausal.imputation.pooling.fits import Fits, Terms, by_equation
from itecausal.numerics.arrays import Floats

_FEW_GROUPS = 30
# A level in brackets may hold brackets itself. Quoted text and calls are passed over whole.
_LEVEL = re.compile(r"""("[^"]*"|'[^']*'|\((?:[^()]|\([^()]*\))*\))|\[.*?\](?=:\w|$)""")


@dataclass(frozen=True, eq=False)
class _Fit:
    """One fit's coefficients, with the `variances` of its random effects by name."""

    names: tuple[Any, ...]
    terms: Terms
    estimate: Floats
    covariance: Floats
    df: float
    variances: tuple[tuple[Any, float], ...] = ()
    warning: str = ""
    df_warning: str = ""

    def flat(self) -> tuple[tuple[Any, ...], Floats, Floats]:
        """Return the names, estimates and covariances of the coefficients and variances."""
        names = (*self.names, *(name for name, _ in self.variances))
        estimate = np.append(self.estimate, [value for _, value in self.variances])
        covariance = np.pad(self.covariance, (0, len(self.variances)), constant_values=np.nan)
        return names, estimate, covariance


def read_fits(fits: Sequence[Any], df_complete: float | None) -> Fits:
    """Line up the coefficients of the same model's fits, by name."""
    read = [_read(fit, position) for position, fit in enumerate(fits)]
    flat = [fit.flat() for fit in read]
    names = flat[0][0]
    estimates, covariances = [], []
    for position, (own_names, estimate, covariance) in enumerate(flat):
        if differing := sorted(set(names) ^ set(own_names), key=str):
            raise DataError(
                f"Fits 0 and {position} differ in the terms {listing(differing)}. Fit the same "
                "model to every imputation, and give categories a pandas Categorical type."
            )
        order = slice(None) if own_names == names else [own_names.index(name) for name in names]
        estimates.append(estimate[order])
        covariances.append(covariance[order][:, order])
    messages = [*fit_warnings(fits), read[0].warning]
    if df_complete is None:
        df_complete = max(min(fit.df for fit in read), 1.0)
        messages.append(read[0].df_warning)
    for message in filter(None, messages):
        warn(message)
    return Fits(names, read[0].terms, np.array(estimates), np.array(covariances), df_complete)


def _read(fit: Any, position: int) -> _Fit:
    if not (hasattr(fit, "params") and hasattr(fit, "cov_params")):
        raise DataError(
            f"Fit {position} is a {type(fit).__name__}, which lacks params or cov_params(). Give "
            "fitted statsmodels results, or pool estimates and variances with pool_scalar."
        )
    # By name, so that no model's module has to be imported.
    kinds = [kind.__name__ for kind in type(getattr(fit, "model", None)).__mro__]
    reader = next((_READERS[kind] for kind in kinds if kind in _READERS), _plain)
    try:
        read = reader(fit)
    except (AttributeError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        raise DataError(
            f"The coefficients and covariance of fit {position}, a {type(fit).__name__}, cannot "
            f"be read ({error}). Pool its estimates and variances with pool_scalar."
        ) from error
    variance = np.diag(read.covariance)
    wrong = ~(np.isfinite(read.estimate) & np.isfinite(variance) & (variance >= 0))
    if wrong.any():
        raise DataError(
            f"Fit {position} has no usable estimate or variance for "
            f"{read.names[wrong.argmax()]!r}. Check that it converged, and simplify the model if "
            "it did not."
        )
    return read


def _plain(fit: Any) -> _Fit:
    params, model = np.asarray(fit.params, dtype=float), getattr(fit, "model", None)
    candidates = (
        getattr(fit.params, "axes", [None])[0],
        getattr(model, "exog_names", None),
        getattr(getattr(model, "data", None), "param_names", None),
        range(len(params)),
    )
    names = next(tuple(c) for c in candidates if c is not None and len(c) == len(params))
    terms = _terms(names, model)
    if params.ndim == 2:  # a multinomial fit has a column for each category after the first
        levels = list(getattr(model, "_ynames_map", {}).values())[1:] or range(params.shape[1])
        names, terms = by_equation(names, terms, levels)
    covariance = np.asarray(fit.cov_params(), dtype=float)
    if covariance.shape != (params.size, params.size):
        raise ValueError(f"{params.size} coefficients have a covariance of {covariance.shape}")
    # A cluster-robust covariance brings its own degrees of freedom: the clusters less one.
    df = getattr(fit, "df_resid_inference", None) or getattr(fit, "df_resid", None) or math.inf
    return _Fit(names, terms, params.ravel(order="F"), covariance, float(df))


def _cox(fit: Any) -> _Fit:
    read, groups = _plain(fit), getattr(fit, "groups", fit.model.groups)
    df = float(np.sum(fit.model.status)) - len(read.names)
    return replace(read, df=df if groups is None else min(df, len(np.unique(groups)) - 1))


def _gee(fit: Any) -> _Fit:
    read = _plain(fit)
    if fit.cov_type == "naive":
        return read
    return replace(read, df=min(read.df, fit.model.num_group - 1))


def _ordinal(fit: Any) -> _Fit:
    """Turn the first threshold and the logarithms of the later steps into thresholds."""
    read = _plain(fit)
    first = len(read.names) - (fit.model.k_levels - 1)
    steps = np.exp(read.estimate[first + 1 :])
    estimate, jacobian = read.estimate.copy(), np.eye(len(read.names))
    estimate[first + 1 :] = estimate[first] + np.cumsum(steps)
    jacobian[first:, first:] = np.tri(len(steps) + 1) * np.append(1.0, steps)
    return replace(read, estimate=estimate, covariance=jacobian @ read.covariance @ jacobian.T)


def _linear_mixed(fit: Any) -> _Fit:
    """Multiply the variances by the residual variance, by which ``params`` divides them."""
    read, model = _plain(fit), fit.model
    k = model.k_fe
    return replace(
        read,
        names=read.names[:k],
        estimate=read.estimate[:k],
        covariance=read.covariance[:k, :k],
        df=len(model.endog) - len(read.names) - 1,
        variances=tuple(zip(read.names[k:], read.estimate[k:] * fit.scale, strict=True)),
        df_warning=_few_groups(read.names, model.exog_li),
    )


def _bayesian_mixed(fit: Any) -> _Fit:
    """Leave out the groups' own effects, and turn log standard deviations into variances."""
    model, k = fit.model, len(fit.fe_mean)
    names, covariance = tuple(model.fep_names), np.asarray(fit.cov_params(), dtype=float)
    if covariance.ndim == 1:  # fit_vb gives only variances
        covariance = np.where(np.eye(k, dtype=bool), covariance[:k], np.nan)
    warning = (
        "statsmodels approximates the posterior of a Bayesian mixed model, and its standard "
        "errors, and so the pooled ones, can be far too small. Compare them with a GEE's."
    )
    labels = [f"{name} Var" for name in model.vcp_names]
    variances = tuple(zip(labels, np.exp(2 * fit.vcp_mean), strict=True))
    df = len(model.endog) - k - len(labels)
    terms = _terms(names, model)
    return _Fit(names, terms, fit.fe_mean, covariance[:k, :k], df, variances, warning)


def _few_groups(names: Sequence[Any], designs: Sequence[Floats]) -> str:
    """Word a warning if some terms vary only between groups, of which there are few."""
    if len(designs) >= _FEW_GROUPS:
        return ""
    between = np.all([np.ptp(design, axis=0) == 0 for design in designs], axis=0)
    varying = np.flatnonzero(between & (np.ptp([design[0] for design in designs], axis=0) > 0))
    if not len(varying):
        return ""
    terms = listing(names[j] for j in varying.tolist())
    return (
        f"The term {terms} varies only between the {len(designs)} "
        "groups, but a mixed model's degrees of freedom count rows, so its interval is too "
        f"narrow. For that term, give df_complete={max(len(designs) - int(between.sum()), 1)}."
    )


def _terms(names: Sequence[Any], model: Any) -> Terms:
    """Group coefficients such as ``site[T.b]:age`` under their term, ``site:age``."""
    spec = formula_spec(model)
    slices = getattr(spec, "term_slices", None) or {}
    declared = {
        name: term.name() if hasattr(term, "name") else str(term)
        for term, part in slices.items()
        for name in spec.column_names[part]
    }
    terms: Terms = {}
    for position, name in enumerate(names):
        if isinstance(name, str):
            term = declared.get(name) or _LEVEL.sub(lambda found: found[1] or "", name)
            if term == name or term not in names:
                terms.setdefault(term, []).append(position)
    return terms


_READERS: dict[str, Callable[[Any], _Fit]] = {
    "PHReg": _cox,
    "GEE": _gee,
    "OrderedModel": _ordinal,
    "MixedLM": _linear_mixed,
    "_BayesMixedGLM": _bayesian_mixed,
}
