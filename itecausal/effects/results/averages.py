"""The former home of `average_effects`."""

from itecausal.effects.averages.population import average_effects

__all__ = ["average_effects"]
