"""Individual treatment effects by imputation under a specified partial correlation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from itecausal import datasets, errors, imputation
    from itecausal.baselines.comparison import compare
    from itecausal.baselines.tmle import TMLE
    from itecausal.data.files.reader import read_table
    from itecausal.effects.checks import ModelCheck
    from itecausal.effects.choosing_rho import convert_rho, estimate_rho
    from itecausal.effects.model_file import load
    from itecausal.effects.results.posterior import ITEPosterior
    from itecausal.effects.results.sensitivity import Sensitivity
    from itecausal.effects.spc.estimator import SPC
    from itecausal.errors import ItecausalError, ItecausalWarning
    from itecausal.imputation.amputation import ampute
    from itecausal.imputation.api import impute
    from itecausal.imputation.diagnostics.check import ImputationCheck
    from itecausal.imputation.pooling.pool import pool, pool_scalar
    from itecausal.imputation.results import Imputations
    from itecausal.reporting import plots
    from itecausal.reporting.html import report

__version__ = "0.1.0"

__all__ = [
    "SPC",
    "TMLE",
    "ITEPosterior",
    "ImputationCheck",
    "Imputations",
    "ItecausalError",
    "ItecausalWarning",
    "ModelCheck",
    "Sensitivity",
    "ampute",
    "compare",
    "convert_rho",
    "datasets",
    "errors",
    "estimate_rho",
    "imputation",
    "impute",
    "load",
    "plots",
    "pool",
    "pool_scalar",
    "read_table",
    "report",
]

# Names load on first use, so that importing the package and `itecausal --help` are instant.
_MODULES = {
    "datasets": "datasets",
    "errors": "errors",
    "imputation": "imputation",
    "plots": "reporting.plots",
}
_HOMES = {
    "SPC": "effects.spc.estimator",
    "TMLE": "baselines.tmle",
    "ITEPosterior": "effects.results.posterior",
    "ImputationCheck": "imputation.diagnostics.check",
    "ModelCheck": "effects.checks",
    "Imputations": "imputation.results",
    "ItecausalError": "errors",
    "ItecausalWarning": "errors",
    "Sensitivity": "effects.results.sensitivity",
    "ampute": "imputation.amputation",
    "compare": "baselines.comparison",
    "convert_rho": "effects.choosing_rho",
    "estimate_rho": "effects.choosing_rho",
    "impute": "imputation.api",
    "load": "effects.model_file",
    "pool": "imputation.pooling.pool",
    "pool_scalar": "imputation.pooling.pool",
    "read_table": "data.files.reader",
    "report": "reporting.html",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"itecausal.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"itecausal.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'itecausal' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
