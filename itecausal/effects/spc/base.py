"""SPC's settings, `fit` and `save`."""

from collections.abc import Hashable
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd

from itecausal.data.events.times import SHORTER_IS_BETTER
from itecausal.data.limits import MAX_IMPUTATIONS, check_limit
from itecausal.data.study import prepare_study
from itecausal.data.validation import check_count
from itecausal.dropout.sequential import check_assumption
from itecausal.effects.fitting import fit_study
from itecausal.effects.rho import read_rho
from itecausal.effects.spc.averages import AverageEffects
from itecausal.effects.spc.checks import Checks
from itecausal.effects.spc.fitted import benefit_sign
from itecausal.effects.spc.individuals import IndividualEffects
from itecausal.errors import SettingError, warn
from itecausal.numerics.parallel import RandomSource, seed_from
from itecausal.outcomes.registry import resolve_model


class BaseSPC(IndividualEffects, AverageEffects, Checks):
    """All of `SPC` but scikit-learn's protocol, whose import would cost a command a second."""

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
        cluster: Hashable | None = None,
        visits: Any = None,
        dropout: str = "mar",
    ) -> Self:
        """Impute missing covariates and fit each arm's outcome.

        Parameters
        ----------
        data : pandas.DataFrame, or a polars, Arrow or other data frame
            One row per patient. Any value may be missing; a row without a treatment is predicted
            like a new patient.
        outcome, treatment : column labels
        covariates : sequence of column labels, optional
            Measured before treatment: numbers, booleans, text or categoricals. None by default.
        control : label, optional
            Needed unless one arm plainly is the control (0, False, "control", "placebo").
        event : column label, optional
            Makes the outcome a censored time: 1 where the event was seen, 0 where censored. For
            other codes name the event's, as in "CNSR=0" or "status=2".
        horizon : float or Timedelta, optional
            The time up to which event-free time is compared.
        categorical : sequence of column labels, optional
            Covariates whose numbers are codes.
        terms : sequence, optional
            Such as "age^2", "age*weight", "spline(age, 4)", or a tuple of labels to multiply.
        cluster : column label, optional
            The unit of randomisation, or the centre within which patients were randomised.
        visits : sequence of column labels, optional
            Earlier measurements of the outcome, from first to last. They inform a missing
            outcome, but never predict an effect, and a new patient does not need them.
        dropout : {"mar", "jump_to_reference", "copy_reference", "copy_increments"}
            What is assumed after a patient's last visit: that values are missing at random or,
            for numbers, that they follow the control arm's.

        Returns
        -------
        SPC
            This estimator.
        """
        imputations = check_count(self.imputations, "imputations", 2)
        check_limit(imputations, MAX_IMPUTATIONS, "imputations", "Twenty are usually enough.")
        iterations = check_count(self.iterations, "iterations")
        benefit_sign(self.higher_is_better)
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
            cluster=cluster,
            visits=visits,
            outcome_kind=None if model is None else model.kind,
        )
        read_rho(self.rho, study.arms)
        self._fit = fit_study(
            study,
            self.outcome_model,
            self.covariate_method,
            check_assumption(dropout, study.outcome),
            imputations=imputations,
            iterations=iterations,
            seed=seed_from(self.rng),
            n_jobs=self.n_jobs,
        )
        self._reading = {}
        if study.outcome.kind == "survival" and not self.higher_is_better:
            warn(SHORTER_IS_BETTER)
        for note in self.notes_:
            warn(note)
        return self

    def save(self, path: str | PathLike[str], patients: bool = True) -> None:
        """Write the fitted model to a file that `itecausal.load` opens.

        Parameters
        ----------
        path : str or path
        patients : bool
            By default the file holds the study's patient data: protect it as you do the data.
            False leaves out every patient's row, identifier and value. Such a model gives results
            for new patients, `ate` and `arm_means`. Saving it runs `policy_value`, so that its
            users can be told whether personalising gained.
        """
        from itecausal.effects.model_file import save_model

        self._fitted()
        if not isinstance(patients, bool | np.bool_):
            raise SettingError(f"patients={patients!r} must be True or False.")
        save_model(self, path, patients=bool(patients))
