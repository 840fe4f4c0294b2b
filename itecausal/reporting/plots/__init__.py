"""Plots of effects, as matplotlib functions that take ``ax=`` and return the axes."""

from itecausal.reporting.plots.individuals import fan, patient, ranked
from itecausal.reporting.plots.summaries import calibration, comparison, sweep

__all__ = ["calibration", "comparison", "fan", "patient", "ranked", "sweep"]
