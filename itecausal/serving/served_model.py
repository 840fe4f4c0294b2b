"""A model with all that is the same for every request."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from itecausal.effects.shareable import without_patients
from itecausal.effects.spc.base import BaseSPC
from itecausal.errors import ModelFileError
from itecausal.reporting.answer.individuals import verdict_of
from itecausal.reporting.wording import Wording
from itecausal.serving.covariates import describe_covariates

# Warning filters and thread limits belong to the process, so requests compute in turn.
_COMPUTING = threading.Lock()


class ServedModel:
    """A fitted model, its covariates and wording, and what may be told of its study.

    `reading` is that of the model's file.
    """

    def __init__(self, model: BaseSPC, reading: Mapping[str, Any]) -> None:
        fit = model._fitted()
        self.model, self.arms = model, fit.study.arms
        self.covariates = describe_covariates(fit.study)
        names = (reading.get(key) for key in ("unit", "event_name", "arm_names"))
        self.wording = Wording.of(model, reading.get("margin") or 0, *names)
        self.patients_analysed = fit.study_size
        with computing():
            self.verdict: str = reading.get("verdict") or verdict_of(model, self.wording.margin)
            try:
                # This also does the slow part of a first request.
                self.notes = without_patients(fit, model.n_jobs).notes
            except ModelFileError:
                withheld = "The fit gave warnings, which may quote patients. See its report."
                self.notes = (withheld,) if fit.notes else ()


@contextmanager
def computing() -> Iterator[None]:
    """Take a turn at the model. Its warnings quote patients' values, and must reach no log."""
    with _COMPUTING, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
