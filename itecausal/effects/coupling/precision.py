"""How many points a simulated summary takes. A layer is one point for each parameter draw."""

from dataclasses import dataclass

import numpy as np

from itecausal.effects.fit import Fit
from itecausal.effects.patients import PatientBatch
from itecausal.numerics.arrays import Ints

_LARGE_STUDY = 8_000


@dataclass(frozen=True)
class Precision:
    """The layers for a patient's own distribution, for shares of many patients, and so on."""

    patients: int = 32
    shares: int = 4
    means: int = 8
    spread: int = 2
    best_arm: int = 16
    binary_tables: bool = False
    sobol: bool = True


# Fits of the per-arm models, and those from version 1 files, repeat their released numbers.
_RELEASED = Precision()
_LEAN = Precision(means=4, best_arm=8, binary_tables=True, sobol=False)


def precision_of(batch: PatientBatch) -> Precision:
    """Return the precision of this batch's fit."""
    return _LEAN if batch.fit.lean else _RELEASED


def draws_for_means(batch: PatientBatch) -> Ints:
    """Return the parameter draws to average over. In a large study they hardly differ."""
    fit = batch.fit
    known = batch.complete and fit.study.clusters is None
    if not (fit.lean and known and fit.study_size >= _LARGE_STUDY):
        return fit.summary_draws
    return first_quarter(fit)


def first_quarter(fit: Fit) -> Ints:
    """Return a quarter of the summaries' draws, as whole antithetic pairs of every fit."""
    pairs = 2 * len(fit.outcomes)
    return fit.summary_draws[: pairs * int(np.ceil(len(fit.summary_draws) / 4 / pairs))]
