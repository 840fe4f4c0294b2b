"""Cross-validated checks of a fitted SPC."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

from itecausal.effects.checks import wording
from itecausal.effects.checks.calibration import calibration_curve, calibration_table
from itecausal.effects.checks.held_out import cross_fit
from itecausal.effects.checks.heterogeneity import heterogeneity_tests, modifier_tests
from itecausal.effects.checks.policy import policy_value
from itecausal.effects.fit import Fit
from itecausal.outcomes.protocol import OutcomeModel

_MODIFIERS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class ModelCheck:
    """What cross-validation says of a fitted model. None of it depends on rho.

    Attributes
    ----------
    reading : tuple of str
        The findings as paragraphs of plain text, starting with whether personalising gains.
    policy : pandas.DataFrame
        The row of `SPC.policy_value`, with no margin.
    heterogeneity : pandas.DataFrame
        Tests that the average effect is the same for all covariates: ``statistic, df, p_value``.
        The first row, "overall", combines the others.
    modifiers : pandas.DataFrame
        The same test for each ``covariate``, strongest first; ``p_adjusted`` is Holm's.
    calibration : pandas.DataFrame
        For each ``arm``: ``patients``; the mean ``predicted`` and ``observed`` outcome; the
        ``slope`` of one on the other, ideally 1, with ``slope_lower`` and ``slope_upper``;
        ``r_squared``; ``coverage_50`` and ``coverage_95`` of the prediction intervals;
        ``p_curvature``; and any ``concern`` in words.
    calibration_curve : pandas.DataFrame
        ``arm, group, patients, predicted, observed, lower, upper`` in equal groups of each arm's
        predictions; the limits are those of ``observed``, at 95%.
    overlap : pandas.DataFrame
        As `TMLE.overlap_`.
    notes : tuple of str
        Warnings that arose in the folds or from the censoring weights.
    """

    reading: tuple[str, ...]
    policy: pd.DataFrame
    heterogeneity: pd.DataFrame
    modifiers: pd.DataFrame
    calibration: pd.DataFrame
    calibration_curve: pd.DataFrame
    overlap: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def p_heterogeneity(self) -> float:
        """The p-value of the overall test for heterogeneity."""
        return float(self.heterogeneity["p_value"].iloc[0])

    def __repr__(self) -> str:
        paragraphs = [textwrap.fill(text, 88) for text in (*self.reading, *self.notes)]
        tables = "policy, heterogeneity, modifiers, calibration, calibration_curve, overlap"
        return "\n\n".join([*paragraphs, f"Tables: {tables}"])

    def _repr_html_(self) -> str:
        tables = {
            "Gain from personalising": self.policy,
            "Heterogeneity": self.heterogeneity.reset_index(),
            "Strongest effect modifiers": self.modifiers.head(_MODIFIERS_SHOWN),
            "Calibration": self.calibration,
            "Overlap": self.overlap,
        }
        parts = [f"<p>{html.escape(text)}</p>" for text in (*self.reading, *self.notes)]
        for title, table in tables.items():
            body = table.to_html(index=False, na_rep="", float_format="{:.4g}".format)
            parts.append(f"<details><summary>{title}</summary>{body}</details>")
        # These classes keep a notebook from typesetting dollar signs in users' labels.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def check(
    fit: Fit, model: OutcomeModel, *, higher_is_better: bool, n_jobs: int | None
) -> ModelCheck:
    """Run every check on one set of cross-fitted predictions."""
    study, held_out = fit.study, cross_fit(fit, model, n_jobs)
    policy = policy_value(
        fit, model, higher_is_better=higher_is_better, margin=0, level=0.95, n_jobs=n_jobs
    )
    modifiers = modifier_tests(study, held_out)
    heterogeneity = heterogeneity_tests(held_out, modifiers)
    calibration = calibration_table(study.arms, held_out)
    paragraphs = (
        wording.read_gain(study, policy, higher_is_better),
        wording.read_heterogeneity(heterogeneity["p_value"].iloc[0], modifiers),
        *wording.read_missingness(study),
        wording.read_calibration(calibration),
        wording.read_overlap(held_out.overlap),
    )
    curve, overlap = calibration_curve(study.arms, held_out), held_out.overlap.copy()
    return ModelCheck(
        paragraphs, policy, heterogeneity, modifiers, calibration, curve, overlap, held_out.notes
    )
