"""Plots of effects, as matplotlib functions that take ``ax=`` and return the axes."""

from itecausal.reporting.plots.checks import benefit_calibration, targeting
from itecausal.reporting.plots.dropout import dropout, dropout_shares
from itecausal.reporting.plots.forest import ate, number_needed_to_treat, risk_groups, subgroups
from itecausal.reporting.plots.individuals import fan, patient, ranked
from itecausal.reporting.plots.prognosis import expected, explain, kaplan_meier, survival
from itecausal.reporting.plots.summaries import calibration, comparison, sweep

__all__ = [
    "ate",
    "benefit_calibration",
    "calibration",
    "comparison",
    "dropout",
    "dropout_shares",
    "expected",
    "explain",
    "fan",
    "kaplan_meier",
    "number_needed_to_treat",
    "patient",
    "ranked",
    "risk_groups",
    "subgroups",
    "survival",
    "sweep",
    "targeting",
]
