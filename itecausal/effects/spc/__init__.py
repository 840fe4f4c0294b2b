"""The SPC estimator, with a file for each group of its methods."""

from typing import Any


def __getattr__(name: str) -> Any:
    # On first use, as it imports scikit-learn.
    if name == "SPC":
        from itecausal.effects.spc.estimator import SPC

        return SPC
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
