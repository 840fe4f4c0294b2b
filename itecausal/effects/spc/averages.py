"""The methods of SPC that average over patients, and so do not depend on rho."""

from typing import Any

import pandas as pd

from itecausal.effects.results.averages import (
    average_effects,
    average_outcomes,
    conditional_effects,
)
from itecausal.effects.spc.fitted import FittedSPC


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
        return conditional_effects(patients, self._fit.study.arms.contrasts(contrast), level)

    def ate(self, *, level: float = 0.95, contrast: Any = None) -> pd.DataFrame:
        """Estimate the average effect in the population that the treated patients come from.

        Parameters
        ----------
        level, contrast
            As in `cate`.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, estimate, se, lower, upper``. It does not depend on rho.
        """
        fit = self._fitted()
        return average_effects(fit, fit.study.arms.contrasts(contrast), level, self.n_jobs)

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
