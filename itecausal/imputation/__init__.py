"""Multiple imputation by chained equations, and the method objects that `impute` takes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from itecausal.imputation.diagnostics.check import ImputationCheck
    from itecausal.imputation.methods.cmi.method import CMI
    from itecausal.imputation.methods.logistic import Logistic, Multinomial
    from itecausal.imputation.methods.midastouch import MIDAStouch
    from itecausal.imputation.methods.mpmm.method import MPMM
    from itecausal.imputation.methods.normal import Normal
    from itecausal.imputation.methods.ordinal import Ordinal
    from itecausal.imputation.methods.pmm import PMM
    from itecausal.imputation.methods.polynomial.method import PolynomialCombination
    from itecausal.imputation.methods.residual_matching import ResidualMatching
    from itecausal.imputation.methods.smcfcs.method import SMCFCS
    from itecausal.imputation.models.priors import NormalInverseWishart, RegressionPrior
    from itecausal.imputation.pooling.pool import pool, pool_scalar, pool_test

__all__ = [
    "CMI",
    "MPMM",
    "PMM",
    "SMCFCS",
    "ImputationCheck",
    "Logistic",
    "MIDAStouch",
    "Multinomial",
    "Normal",
    "NormalInverseWishart",
    "Ordinal",
    "PolynomialCombination",
    "RegressionPrior",
    "ResidualMatching",
    "pool",
    "pool_scalar",
    "pool_test",
]

_HOMES = {
    "CMI": "methods.cmi.method",
    "MPMM": "methods.mpmm.method",
    "PMM": "methods.pmm",
    "SMCFCS": "methods.smcfcs.method",
    "ImputationCheck": "diagnostics.check",
    "Logistic": "methods.logistic",
    "MIDAStouch": "methods.midastouch",
    "Multinomial": "methods.logistic",
    "Normal": "methods.normal",
    "NormalInverseWishart": "models.priors",
    "Ordinal": "methods.ordinal",
    "PolynomialCombination": "methods.polynomial.method",
    "RegressionPrior": "models.priors",
    "ResidualMatching": "methods.residual_matching",
    "pool": "pooling.pool",
    "pool_scalar": "pooling.pool",
    "pool_test": "pooling.pool",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
