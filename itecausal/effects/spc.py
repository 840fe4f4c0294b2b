"""The SPC estimator: the public face of everything in this package."""

from collections.abc import Hashable
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from itecausal.data.limits import MAX_IMPUTATIONS, check_limit
from itecausal.data.study import prepare_study
from itecausal.data.validation import check_count, require_frame
from itecausal.effects.coupling.draws import sampling_generator
from itecausal.effects.fit import Fit, fit_study
from itecausal.effects.patients import Patients, select_patients
from itecausal.effects.results.averages import (
    average_effects,
    average_outcomes,
    conditional_effects,
)
from itecausal.effects.results.completion import complete_study
from itecausal.effects.results.posterior import ITEPosterior
from itecausal.effects.results.recommendation import make_rule, recommend
from itecausal.effects.results.sensitivity import Sensitivity
from itecausal.effects.results.tables import check_margin
from itecausal.effects.rho import Rho, read_grid, read_rho
from itecausal.errors import SettingError, warn
from itecausal.imputation.results import Imputations
from itecausal.numerics.parallel import RandomSource, seed_from
from itecausal.outcomes.protocol import OutcomeModel
from itecausal.outcomes.registry import default_model, resolve_model

if TYPE_CHECKING:
    from itecausal.effects.checks.model_check import ModelCheck


class SPC(BaseEstimator):
    """Individual treatment effects under a specified partial correlation.

    Each patient's unseen potential outcomes are treated as missing data. An effect is always
    ``arm`` minus ``versus``. Methods that take ``contrast=(arm, versus)`` give each arm against
    the control without it, and those that take ``rho=`` use it without a refit.

    Parameters
    ----------
    rho : float, matrix, DataFrame or frozen scipy.stats distribution
        The correlation of a patient's potential outcomes given the covariates. No trial can
        estimate it. A matrix follows the order of `arms_`, a DataFrame is labelled with the arms,
        and a distribution is averaged over. For a model that is not normal it is the correlation
        of the normal scores.
    outcome_model : str or scikit-learn regressor, optional
        "linear", "shrinkage", "transformed", "binary", "ordinal", "survival", "flexible" or
        "auto". By default it follows the outcome: linear for numbers, binary for two values,
        ordinal for an ordered categorical, survival when ``event`` is given.
    covariate_method : str, method or dict
        How missing covariates are imputed; the ``method`` of `itecausal.impute`.
    higher_is_better : bool
        Which direction counts as benefit. It never changes the sign of an effect.
    rng : int, numpy.random.Generator or None
        The source of all randomness.
    n_jobs : int, optional
        The number of joblib workers. Results do not depend on it.
    imputations, iterations : int
        The number of covariate imputations, and of sweeps in each one's chain.
    """

    _fit: Fit

    def __init__(
        self,
        rho: Any,
        *,
        outcome_model: Any = None,
        covariate_method: Any = "auto",
        higher_is_better: bool = True,
        rng: RandomSource = 0,
        n_jobs: int | None = None,
        imputations: int = 20,
        iterations: int = 10,
    ) -> None:
        self.rho = rho
        self.outcome_model = outcome_model
        self.covariate_method = covariate_method
        self.higher_is_better = higher_is_better
        self.rng = rng
        self.n_jobs = n_jobs
        self.imputations = imputations
        self.iterations = iterations

    def fit(
        self,
        data: pd.DataFrame,
        outcome: Hashable,
        treatment: Hashable,
        covariates: Any = None,
        *,
        control: Any = None,
        event: Hashable | None = None,
        horizon: float | None = None,
        categorical: Any = None,
        terms: Any = None,
    ) -> Self:
        """Impute missing covariates and fit each arm's outcome.

        Parameters
        ----------
        data : pandas.DataFrame
            One row per patient. Any value may be missing; a row without a treatment is predicted
            like a new patient.
        outcome, treatment : column labels
        covariates : sequence of column labels, optional
            Measured before treatment: numbers, booleans, text or categoricals. None by default.
        control : label, optional
            Needed unless one arm plainly is the control (0, False, "control", "placebo").
        event : column label, optional
            Makes the outcome a censored time: 1 where the event was seen, 0 where censored.
        horizon : float, optional
            The time up to which event-free time is compared.
        categorical : sequence of column labels, optional
            Covariates whose numbers are codes.
        terms : sequence, optional
            Such as "age^2", "age*weight", "spline(age, 4)", or a tuple of labels to multiply.

        Returns
        -------
        SPC
            This estimator.
        """
        imputations = check_count(self.imputations, "imputations", 2)
        check_limit(imputations, MAX_IMPUTATIONS, "imputations", "Twenty are usually enough.")
        iterations = check_count(self.iterations, "iterations")
        _benefit_sign(self.higher_is_better)
        model = None if self.outcome_model is None else resolve_model(self.outcome_model)
        study = prepare_study(
            data,
            outcome,
            treatment,
            covariates,
            control=control,
            event=event,
            horizon=horizon,
            categorical=categorical,
            terms=terms,
            outcome_kind=None if model is None else model.kind,
        )
        read_rho(self.rho, study.arms)
        self._fit = fit_study(
            study,
            model or resolve_model(default_model(study.outcome.kind)),
            self.covariate_method,
            imputations=imputations,
            iterations=iterations,
            seed=seed_from(self.rng),
            n_jobs=self.n_jobs,
        )
        for note in self.notes_:
            warn(note)
        return self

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
        data : pandas.DataFrame
            Their covariates, which may be incomplete. Other columns are not used.
        rho, contrast : optional
            See `SPC`.

        Returns
        -------
        ITEPosterior
        """
        return self._posterior(self._patients(require_frame(data)), rho, contrast)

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
        rule = make_rule(arms, _benefit_sign(self.higher_is_better), margin, min_probability)
        grid, contrasts = read_grid(rho, arms), arms.contrasts(contrast)
        return Sensitivity(patients, rule, self._rho(None), grid, contrasts, level)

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
        patients, sign = self._patients(data), _benefit_sign(self.higher_is_better)
        rule = make_rule(self._fit.study.arms, sign, margin, min_probability)
        return recommend(patients, rule, self._rho(rho), rho_range)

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

    def check(self) -> "ModelCheck":
        """Test for heterogeneity, and check calibration and overlap by cross-validation.

        Returns
        -------
        ModelCheck
            Its tables, and a reading of them in plain words.
        """
        from itecausal.effects.checks.model_check import check

        fit, model = self._fitted(), self._unfitted_model()
        return check(fit, model, higher_is_better=self.higher_is_better, n_jobs=self.n_jobs)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to a file that `itecausal.load` opens.

        Parameters
        ----------
        path : str or path
            The file holds the study's patient data: protect it as you do the data.
        """
        from itecausal.effects.model_file import save_model

        self._fitted()
        save_model(self, path)

    @property
    def arms_(self) -> tuple[Any, ...]:
        """The arms, in sorted or category order."""
        return self._fitted().study.arms.labels

    @property
    def control_(self) -> Any:
        """The arm that is subtracted from the others."""
        return self.arms_[self._fit.study.arms.control]

    @property
    def effect_scale_(self) -> str:
        """What an effect is a difference in."""
        return self._fitted().study.outcome.scale

    @property
    def outcome_model_(self) -> str:
        """What was fitted, or what "auto" chose."""
        return self._fitted().outcomes[0].description

    @property
    def counts_(self) -> pd.DataFrame:
        """The patients in each arm and in none, and how many lack an outcome or a covariate."""
        return self._fitted().study.counts()

    @property
    def notes_(self) -> tuple[str, ...]:
        """The warnings that the fit gave."""
        return self._fitted().notes

    @property
    def events_(self) -> pd.DataFrame:
        """The log of the covariates' imputation."""
        return self._fitted().covariates.events

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    def _unfitted_model(self) -> OutcomeModel:
        choice = self.outcome_model
        return resolve_model(
            default_model(self._fit.study.outcome.kind) if choice is None else choice
        )

    def _rho(self, rho: Any) -> Rho:
        return read_rho(self.rho if rho is None else rho, self._fit.study.arms)

    def _patients(self, data: pd.DataFrame | None) -> Patients:
        return select_patients(self._fitted(), data, self.n_jobs)

    def _posterior(self, patients: Patients, rho: Any, contrast: Any) -> ITEPosterior:
        contrasts = self._fit.study.arms.contrasts(contrast)
        return ITEPosterior(
            patients, self._rho(rho), contrasts, _benefit_sign(self.higher_is_better)
        )


def _benefit_sign(higher_is_better: Any) -> int:
    if not isinstance(higher_is_better, bool | np.bool_):
        raise SettingError(f"higher_is_better={higher_is_better!r} must be True or False.")
    return 1 if higher_is_better else -1
