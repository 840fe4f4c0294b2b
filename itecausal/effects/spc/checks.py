"""The methods of SPC that judge the model by cross-validation."""

from typing import TYPE_CHECKING

import pandas as pd

from itecausal.effects.spc.fitted import FittedSPC
from itecausal.effects.tables import check_margin

if TYPE_CHECKING:
    from itecausal.effects.checks.model_check import ModelCheck


class Checks(FittedSPC):
    """Whether the model fits, and whether following it gains."""

    def policy_value(self, *, margin: float = 0, level: float = 0.95) -> pd.DataFrame:
        """Estimate the gain from following the rule, over giving everyone the best single arm.

        The estimate is cross-fitted and doubly robust, and does not depend on rho.

        Parameters
        ----------
        margin : float
            As in `recommend`.
        level : float
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            One row that starts with ``estimate, se, lower, upper``; positive is better.
            ``net_benefit, net_se, net_lower, net_upper`` charge the margin for each patient who is
            given an arm other than the control, and so credit the rule for ``share_spared``.
        """
        from itecausal.effects.checks.policy import policy_value

        return policy_value(
            self._fitted(),
            self._unfitted_model(),
            higher_is_better=self.higher_is_better,
            margin=check_margin(margin),
            level=level,
            n_jobs=self.n_jobs,
        )

    def check(self, *, event_name: str | None = None, unit: str | None = None) -> "ModelCheck":
        """Test for heterogeneity, and check calibration, targeting and overlap by cross-validation.

        Parameters
        ----------
        event_name : str, optional
            What the findings call the event: "deaths" for a binary outcome, "relapse" for a
            censored one.
        unit : str, optional
            The unit of a number or a time, such as "points" or "days".

        Returns
        -------
        ModelCheck
            Its tables, and their findings in plain words.
        """
        from itecausal.effects.checks.model_check import check
        from itecausal.effects.checks.units import NaturalUnits

        fit = self._fitted()
        return check(
            fit,
            self._unfitted_model(),
            NaturalUnits(fit.study.outcome, event_name, unit),
            higher_is_better=self.higher_is_better,
            n_jobs=self.n_jobs,
        )
