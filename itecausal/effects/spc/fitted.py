"""What a fitted SPC holds, which all of its methods draw on."""

from typing import Any, Self

import numpy as np
import pandas as pd

from itecausal.data.study import Study
from itecausal.data.validation import require_fitted
from itecausal.effects.fit import Fit
from itecausal.effects.patients import Patients, select_patients
from itecausal.effects.rho import Rho, read_rho
from itecausal.errors import SettingError
from itecausal.outcomes.protocol import OutcomeModel
from itecausal.outcomes.registry import resolve_model


class FittedSPC:
    """The settings, the fit, and the attributes that describe it."""

    rho: Any
    higher_is_better: bool
    n_jobs: int | None
    _fit: Fit
    _direction_given: bool
    # What the model's file held for the commands, if it came from one.
    _reading: dict[str, Any]

    def __new__(cls, *_: Any, **settings: Any) -> Self:
        """Note whether the direction of benefit was passed, which its default would hide."""
        model = super().__new__(cls)
        model._direction_given = "higher_is_better" in settings
        model._reading = {}
        return model

    @property
    def direction_given_(self) -> bool:
        """Whether `higher_is_better` was set, which a report needs to call an event good or bad."""
        return self._direction_given or not self.higher_is_better

    @property
    def has_patients_(self) -> bool:
        """Whether it holds the study's rows; not if it was saved with ``patients=False``."""
        return isinstance(self._fitted().study, Study)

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
        require_fitted(self)
        return self._fit

    def _unfitted_model(self) -> OutcomeModel:
        return resolve_model(self._fitted().outcome_model)

    def _rho(self, rho: Any) -> Rho:
        return read_rho(self.rho if rho is None else rho, self._fit.study.arms)

    def _patients(self, data: pd.DataFrame | None) -> Patients:
        return select_patients(self._fitted(), data, self.n_jobs)


def benefit_sign(higher_is_better: Any) -> int:
    """Return 1 if a higher outcome is better, and otherwise -1."""
    if not isinstance(higher_is_better, bool | np.bool_):
        raise SettingError(f"higher_is_better={higher_is_better!r} must be True or False.")
    return 1 if higher_is_better else -1
