"""The SPC estimator, with a file for each group of its methods."""

from itecausal.effects.spc.estimator import SPC

__all__ = ["SPC"]
