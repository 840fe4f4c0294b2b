"""Cross-validated checks of a fitted SPC."""

import html
import textwrap
from dataclasses import dataclass, field

import pandas as pd

from itecausal.effects.checks import wording
from itecausal.effects.checks.benefit import benefit_tables
from itecausal.effects.checks.calibration import calibration_curve, calibration_table
from itecausal.effects.checks.held_out import cross_fit
from itecausal.effects.checks.heterogeneity import absolute_tests
from itecausal.effects.checks.policy import policy_value
from itecausal.effects.checks.relative import relative_tests
from itecausal.effects.checks.units import NaturalUnits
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
        Tests that the absolute effect is the same for all covariates: ``statistic, df, p_value``.
        The first row, "overall", combines the others.
    modifiers : pandas.DataFrame
        The same test for each ``covariate``, strongest first; ``p_adjusted`` is Holm's.
        ``p_relative`` and ``p_relative_adjusted`` are those of the relative effect.
    calibration : pandas.DataFrame
        For each ``arm``: ``patients``; the mean ``predicted`` and ``observed`` outcome; the
        ``slope`` of one on the other, ideally 1, with ``slope_lower`` and ``slope_upper``;
        ``r_squared``; ``coverage_50`` and ``coverage_95`` of the prediction intervals;
        ``p_curvature``; any ``concern`` in words; ``share_impossible``, the share of predicted
        outcomes beyond the outcome's apparent limits; and the ``remedy`` for a concern.
    calibration_curve : pandas.DataFrame
        ``arm, group, patients, predicted, observed, lower, upper`` in equal groups of each arm's
        predictions; the limits are those of ``observed``, at 95%.
    overlap : pandas.DataFrame
        As `TMLE.overlap_`.
    notes : tuple of str
        Warnings that arose in the folds or from the censoring weights.
    relative_heterogeneity : pandas.DataFrame
        As `heterogeneity`, for the ratio named in ``scale``. A number that can be negative has no
        relative effect, and gets a missing p-value.
    targeting : pandas.DataFrame
        ``arm, versus, estimate, se, lower, upper, p_value``: the area under the targeting curve
        (AUTOC, a RATE), with a one-sided p-value. Here and below a benefit is positive,
        whichever direction is better, and limits are at 95%.
    targeting_curve : pandas.DataFrame
        ``arm, versus, share, estimate, lower, upper``: how much more than average the benefit is
        in that share of patients with the most predicted benefit.
    benefit_calibration : pandas.DataFrame
        ``arm, versus``; the mean ``predicted`` and ``observed`` benefit; and the ``slope`` of one
        on the other, ideally 1, with ``slope_lower`` and ``slope_upper``.
    benefit_curve : pandas.DataFrame
        ``arm, versus, group, patients, predicted, observed, lower, upper`` in groups from the
        least predicted benefit to the most.
    """

    reading: tuple[str, ...]
    policy: pd.DataFrame
    heterogeneity: pd.DataFrame
    modifiers: pd.DataFrame
    calibration: pd.DataFrame
    calibration_curve: pd.DataFrame
    overlap: pd.DataFrame
    notes: tuple[str, ...]
    relative_heterogeneity: pd.DataFrame = field(default_factory=pd.DataFrame)
    targeting: pd.DataFrame = field(default_factory=pd.DataFrame)
    targeting_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    benefit_calibration: pd.DataFrame = field(default_factory=pd.DataFrame)
    benefit_curve: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def p_heterogeneity(self) -> float:
        """The p-value of the overall test that the absolute effect varies."""
        return float(self.heterogeneity["p_value"].iloc[0])

    @property
    def p_relative_heterogeneity(self) -> float:
        """The p-value of the overall test that the relative effect varies; NaN if it has none."""
        return float(self.relative_heterogeneity["p_value"].iloc[0])

    def __repr__(self) -> str:
        paragraphs = [textwrap.fill(text, 88) for text in (*self.reading, *self.notes)]
        tables = [name for name, value in vars(self).items() if isinstance(value, pd.DataFrame)]
        return "\n\n".join([*paragraphs, textwrap.fill(f"Tables: {', '.join(tables)}", 88)])

    def _repr_html_(self) -> str:
        tables = {
            "Gain from personalising": self.policy,
            "Heterogeneity of the absolute effect": self.heterogeneity.reset_index(),
            "Heterogeneity of the relative effect": self.relative_heterogeneity.reset_index(),
            "Strongest effect modifiers": self.modifiers.head(_MODIFIERS_SHOWN),
            "Calibration": self.calibration,
            "Calibration of predicted benefit": self.benefit_calibration,
            "Area under the targeting curve": self.targeting,
            "Overlap": self.overlap,
        }
        parts = [f"<p>{html.escape(text)}</p>" for text in (*self.reading, *self.notes)]
        for title, table in tables.items():
            body = table.to_html(index=False, na_rep="", float_format="{:.4g}".format)
            parts.append(f"<details><summary>{title}</summary>{body}</details>")
        # These classes keep a notebook from typesetting dollar signs in users' labels.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def check(
    fit: Fit,
    model: OutcomeModel,
    units: NaturalUnits,
    *,
    higher_is_better: bool,
    n_jobs: int | None,
) -> ModelCheck:
    """Run every check on one set of cross-fitted predictions."""
    study, held_out = fit.study, cross_fit(fit, model, n_jobs)
    sign = 1 if higher_is_better else -1
    policy = policy_value(
        fit, model, higher_is_better=higher_is_better, margin=0, level=0.95, n_jobs=n_jobs
    )
    absolute, modifiers = absolute_tests(study, held_out)
    relative, ratios = relative_tests(study, held_out)
    columns = (ratios[name] for name in ("covariate", "p_value", "p_adjusted"))
    by_label = {label: values for label, *values in zip(*columns, strict=True)}
    for position, name in enumerate(("p_relative", "p_relative_adjusted")):
        modifiers[name] = [float(by_label[label][position]) for label in modifiers["covariate"]]
    calibration = calibration_table(fit, held_out)
    benefit = benefit_tables(study, held_out, sign)
    paragraphs = (
        wording.read_gain(study, policy, higher_is_better, units),
        wording.read_heterogeneity(absolute, relative, modifiers, study.outcome.kind == "binary"),
        *wording.read_missingness(study),
        wording.read_calibration(calibration),
        *wording.read_targeting(benefit.targeting, benefit.benefit_curve, sign, units),
        *wording.read_visits(study),
        wording.read_overlap(held_out.overlap),
    )
    return ModelCheck(
        paragraphs,
        policy,
        absolute,
        modifiers,
        calibration,
        calibration_curve(study, held_out),
        held_out.overlap.copy(),
        held_out.notes,
        relative,
        *benefit,
    )
