"""The methods of SPC that average over patients, and so do not depend on rho."""

from typing import Any

import pandas as pd

from itecausal.effects.averages.conditional import (
    conditional_effects,
    conditional_outcomes,
    conditional_survival,
)
from itecausal.effects.averages.explanation import explain_effects
from itecausal.effects.averages.needed_to_treat import numbers_needed
from itecausal.effects.averages.population import average_effects, average_outcomes
from itecausal.effects.averages.subgroups import subgroup_effects
from itecausal.effects.averages.time_to_event import hazard_ratios, kaplan_meier
from itecausal.effects.spc.fitted import FittedSPC, benefit_sign
from itecausal.effects.tables import Contrasts


class AverageEffects(FittedSPC):
    """Expected outcomes and effects, given covariates or in a population."""

    def cate(
        self, data: pd.DataFrame | None = None, *, level: float = 0.95, contrast: Any = None
    ) -> pd.DataFrame:
        """Estimate the average effect among patients with each row's covariates.

        Parameters
        ----------
        data : pandas.DataFrame, optional
            New patients; the study's by default.
        level : float
            The probability of the interval.
        contrast : optional
            See `SPC`.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, mean, sd, lower, upper``. It does not depend on rho.
        """
        patients = self._patients(data)
        return conditional_effects(patients, self._contrasts(contrast), level)

    def expected(self, data: pd.DataFrame | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate each patient's expected outcome under each arm, from covariates alone.

        Parameters
        ----------
        data, level
            As in `cate`.

        Returns
        -------
        pandas.DataFrame
            A row per patient and arm: ``arm, mean, lower, upper``. It is a risk for a binary
            outcome and a restricted mean for a censored one. The interval is for the mean of
            patients like this one, not for one patient's outcome.
        """
        return conditional_outcomes(self._patients(data), level)

    def survival(
        self, times: Any, data: pd.DataFrame | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate each patient's chance of being event-free, from covariates alone.

        Parameters
        ----------
        times : float or sequence of floats
            From 0 to the horizon. An event exactly at the horizon does not count.
        data, level
            As in `cate`.

        Returns
        -------
        pandas.DataFrame
            A row per patient, arm and time: ``arm, time, mean, lower, upper``.
        """
        return conditional_survival(self._patients(data), times, level)

    def explain(self, data: pd.DataFrame | None = None, *, contrast: Any = None) -> pd.DataFrame:
        """Say which covariates move each patient's expected effect away from the average.

        The parts are Shapley values. They describe the model's prediction, not what changing a
        covariate would do. A missing covariate's part is that of its imputed values.

        Parameters
        ----------
        data, contrast
            As in `cate`.

        Returns
        -------
        pandas.DataFrame
            A row per patient and contrast: ``arm, versus, average`` (the estimate of `ate`) and
            a column per covariate. With ``average`` they add up to the ``mean`` of `cate`. A
            covariate with the name of one of the first three gets " (covariate)" appended.
        """
        return explain_effects(self._patients(data), self._contrasts(contrast))

    def ate(
        self, *, level: float = 0.95, contrast: Any = None, scale: str = "difference"
    ) -> pd.DataFrame:
        """Estimate the average effect in the population that the assigned patients come from.

        Parameters
        ----------
        level, contrast
            As in `cate`.
        scale : {"difference", "risk_ratio", "odds_ratio", "ratio"}
            Ratios are marginal: of the arms' risks or odds for a binary outcome, and with
            "ratio" of their means or restricted means, which must be positive.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, estimate, se, lower, upper``. For a ratio, ``se`` is that of its log.
        """
        return average_effects(self._fitted(), self._contrasts(contrast), level, self.n_jobs, scale)

    def arm_means(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate that population's mean outcome if everyone were given each arm.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            ``arm, estimate, se, lower, upper``: risks for a binary outcome, restricted means for
            a censored one.
        """
        return average_outcomes(self._fitted(), level, self.n_jobs)

    def subgroups(
        self,
        by: Any = None,
        *,
        level: float = 0.95,
        contrast: Any = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """Estimate the effect in each covariate's subgroups, shrunken and as observed.

        If the outcome model is fitted apart in each arm, the shrunken estimate comes from the
        default model, which is fitted for the purpose.

        Parameters
        ----------
        by : covariate or sequence of covariates, optional
            All by default. A number with over five values is cut into thirds, and the patients
            who lack the covariate form the level "(missing)".
        level, contrast, scale
            As in `ate`.

        Returns
        -------
        pandas.DataFrame
            ``variable, level, patients, arm, versus``; the shrunken ``estimate, lower, upper``;
            and ``raw_estimate, raw_lower, raw_upper``, the unadjusted comparison within the
            subgroup, which is NaN where that has too few patients.
        """
        contrasts = self._contrasts(contrast)
        return subgroup_effects(self._fit, by, contrasts, level, scale, self.n_jobs)

    def risk_groups(
        self,
        groups: int = 4,
        *,
        level: float = 0.95,
        contrast: Any = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """Estimate the effect by expected outcome under control, which is predicted out of fold.

        Parameters
        ----------
        groups : int
            How many groups of about equal size.
        level, contrast, scale
            As in `ate`.

        Returns
        -------
        pandas.DataFrame
            From the lowest expected outcome (``group`` 1) to the highest: ``group, patients,
            control_mean`` (predicted), ``arm, versus``, the doubly robust ``estimate, lower,
            upper, se``, the ``arm_mean`` and ``versus_mean`` that it compares, and the effect
            that the model ``predicted``.
        """
        from itecausal.effects.averages.risk_groups import risk_group_effects

        contrasts, model = self._contrasts(contrast), self._unfitted_model()
        return risk_group_effects(self._fit, model, groups, contrasts, level, scale, self.n_jobs)

    def number_needed_to_treat(
        self, time: float | None = None, *, level: float = 0.95, contrast: Any = None
    ) -> pd.DataFrame:
        """Estimate how many must be given an arm for one more to benefit, or to be harmed.

        It inverts `ate` for a binary outcome, and the difference between Kaplan-Meier curves for
        a censored one. ``higher_is_better`` says which direction is benefit.

        Parameters
        ----------
        time : float, optional
            For a censored outcome; the horizon by default.
        level, contrast
            As in `cate`.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, estimate, lower, upper``, all in one ``direction``: "benefit" or
            "harm". If the interval spans no effect, ``upper`` is infinite and the interval goes
            on from there down to ``opposite`` in the other direction. ``text`` says so in words,
            and ``risk_difference, risk_lower, risk_upper`` are what was inverted.
        """
        contrasts, sign = self._contrasts(contrast), benefit_sign(self.higher_is_better)
        return numbers_needed(self._fit, contrasts, time, level, sign, self.n_jobs)

    def kaplan_meier(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate each arm's share event-free by Kaplan and Meier's method, without covariates.

        Parameters
        ----------
        times : float or sequence of floats, optional
            By default 0 and every time at which a patient's follow-up ends.
        level : float
            The coverage of the intervals, each of which is for one time.

        Returns
        -------
        pandas.DataFrame
            ``arm, time, estimate, lower, upper, at_risk``, and the ``events`` and ``censored``
            patients so far. Estimates are NaN beyond the end of an arm's follow-up.
        """
        return kaplan_meier(self._fitted().study, times, level)

    def hazard_ratio(self, *, level: float = 0.95, contrast: Any = None) -> pd.DataFrame:
        """Estimate Cox's hazard ratio without covariates, over all follow-up.

        Parameters
        ----------
        level, contrast
            As in `cate`.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, estimate, se, lower, upper``; ``se`` is that of the log.
        """
        return hazard_ratios(self._fitted().study, self._contrasts(contrast), level)

    def _contrasts(self, contrast: Any) -> Contrasts:
        return self._fitted().study.arms.contrasts(contrast)
