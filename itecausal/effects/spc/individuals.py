"""The methods of SPC that depend on rho: patients' own effects, and what follows from them."""

from typing import Any

import pandas as pd

from itecausal.data.validation import require_frame
from itecausal.effects.coupling.draws import sampling_generator
from itecausal.effects.patients import Patients
from itecausal.effects.results.completion import complete_study
from itecausal.effects.results.posterior import ITEPosterior
from itecausal.effects.results.recommendation import recommend
from itecausal.effects.results.sensitivity import Sensitivity
from itecausal.effects.rho import read_grid
from itecausal.effects.rule import make_rule
from itecausal.effects.spc.fitted import FittedSPC, benefit_sign
from itecausal.imputation.results import Imputations
from itecausal.numerics.parallel import RandomSource


class IndividualEffects(FittedSPC):
    """Each patient's effect, the sweep over rho, and recommendations."""

    def ite(self, *, rho: Any = None, contrast: Any = None) -> ITEPosterior:
        """Return the posterior of the study's patients' effects, given their observed outcomes.

        Parameters
        ----------
        rho, contrast : optional
            See `SPC`.

        Returns
        -------
        ITEPosterior
        """
        return self._posterior(self._patients(None), rho, contrast)

    def predict(self, data: pd.DataFrame, *, rho: Any = None, contrast: Any = None) -> ITEPosterior:
        """Return the posterior of new patients' effects.

        Parameters
        ----------
        data : pandas.DataFrame, or a dict or Series for one patient
            Their covariates, which may be incomplete. Other columns are not used.
        rho, contrast : optional
            See `SPC`.

        Returns
        -------
        ITEPosterior
        """
        return self._posterior(self._patients(require_frame(data)), rho, contrast)

    def complete(self, m: int = 20, *, rho: Any = None, rng: RandomSource = None) -> Imputations:
        """Fill in every potential outcome, for analyses of your own.

        Parameters
        ----------
        m : int
            The number of tables. Past `imputations`, the covariate imputations recur.
        rho : optional
            See `SPC`.
        rng : int or numpy.random.Generator, optional
            By default the draws follow from the model's seed.

        Returns
        -------
        Imputations
            Each table has the filled covariates, the treatment, the outcome where it is known,
            and one filled column per arm, named like ``cd420[0]``. Outcomes are on the scale of
            the effects.
        """
        fit = self._fitted()
        return complete_study(fit, self._rho(rho), m, sampling_generator(fit, rng))

    def sensitivity(
        self,
        rho: Any = None,
        data: pd.DataFrame | None = None,
        *,
        margin: float = 0,
        min_probability: float | None = None,
        level: float = 0.95,
        contrast: Any = None,
    ) -> Sensitivity:
        """Sweep over rho, without refitting.

        Parameters
        ----------
        rho : sequence of numbers or matrices, optional
            0, 0.1, ..., 1 by default.
        data, margin, min_probability
            As in `recommend`.
        level, contrast
            As in `cate`.

        Returns
        -------
        Sensitivity
        """
        patients, arms = self._patients(data), self._fit.study.arms
        rule = make_rule(arms, benefit_sign(self.higher_is_better), margin, min_probability)
        grid, contrasts = read_grid(rho, arms), arms.contrasts(contrast)
        return Sensitivity(patients, rule, self._rho(None), grid, contrasts, level)

    def dropout_sensitivity(
        self,
        delta: Any = None,
        *,
        arms: Any = None,
        rho: Any = None,
        margin: float = 0,
        level: float = 0.95,
        contrast: Any = None,
    ) -> pd.DataFrame:
        """Sweep over how far the missing outcomes differ from what was assumed, without refitting.

        Parameters
        ----------
        delta : sequence of numbers, optional
            What is added to each missing outcome: in its own units if it is a number, and
            otherwise to its normal score. By default eleven values around 0.
        arms : sequence of labels, optional
            The arms whose missing outcomes are shifted; all but the control by default.
        rho : sequence of numbers or matrices, optional
            The values at which to give the share helped; the model's own by default.
        margin : float
            The smallest effect that counts as benefit.
        level, contrast
            As in `cate`.

        Returns
        -------
        pandas.DataFrame
            A row for each delta, rho and contrast: ``delta, arm, versus``; the average effect's
            ``estimate, se, lower, upper``; ``share_benefit`` at ``rho``; and ``tipping_delta``,
            the delta nearest to 0 at which the interval comes to include or to exclude no effect.
            That is searched for beyond the sweep too, and is missing if there is none.
        """
        from itecausal.effects.results.dropout_sensitivity import sweep_delta

        patients, labels = self._patients(None), self._fit.study.arms
        rule = make_rule(labels, benefit_sign(self.higher_is_better), margin, None)
        grid = [self._rho(None)] if rho is None else read_grid(rho, labels)
        return sweep_delta(patients, rule, delta, arms, grid, labels.contrasts(contrast), level)

    def recommend(
        self,
        data: pd.DataFrame | None = None,
        margin: float = 0,
        *,
        min_probability: float | None = None,
        rho: Any = None,
        rho_range: tuple[float, float] = (0, 1),
    ) -> pd.DataFrame:
        """Pick the arm with the best expected outcome for each patient.

        See `policy_value` for whether the data support personalising at all.

        Parameters
        ----------
        data : pandas.DataFrame, optional
            New patients. By default the study's, in hindsight: given their observed outcomes.
        margin : float
            The expected gain over the control that an arm must exceed, in the outcome's units.
        min_probability : float, optional
            The probability of a gain beyond the margin that an arm must also reach.
        rho : optional
            See `SPC`.
        rho_range : (low, high)
            The range over which ``robust`` is judged.

        Returns
        -------
        pandas.DataFrame
            ``recommended``; its ``expected_gain`` over the control (0 for the control itself);
            ``p_best``, the probability that it is the best arm, ties shared; whether it is
            ``robust`` over `rho_range`; and ``p_best[arm]`` for every arm. A new patient's
            expected gain cannot depend on rho, so only `min_probability` can make it not robust.
        """
        patients, sign = self._patients(data), benefit_sign(self.higher_is_better)
        rule = make_rule(self._fit.study.arms, sign, margin, min_probability)
        return recommend(patients, rule, self._rho(rho), rho_range)

    def _posterior(self, patients: Patients, rho: Any, contrast: Any) -> ITEPosterior:
        contrasts = self._fit.study.arms.contrasts(contrast)
        return ITEPosterior(
            patients, self._rho(rho), contrasts, benefit_sign(self.higher_is_better)
        )
