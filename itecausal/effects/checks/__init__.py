"""Cross-validated checks of a fitted SPC."""

from itecausal.effects.checks.model_check import ModelCheck

__all__ = ["ModelCheck"]
