"""The outcome as a predictor of missing covariates."""

import numpy as np
from scipy.special import ndtri_exp

from itecausal.data.study import Study
from itecausal.numerics.arrays import Bools, Floats


def outcome_columns(study: Study, one_number: bool) -> Floats:
    """Return the outcome; for a censored one its cumulative hazard and event, or `one_number`."""
    outcome = study.outcome
    if outcome.kind != "survival":
        return outcome.values[:, None]
    horizon = outcome.horizon or np.inf
    hazard, event = np.full((2, len(outcome.values)), np.nan)
    for arm in range(len(study.arms)):
        rows = np.flatnonzero(study.observed & (study.arm == arm))
        event[rows] = ~outcome.censored[rows] & (outcome.values[rows] < horizon)
        hazard[rows] = nelson_aalen(outcome.values[rows], event[rows] == 1)
    if not one_number:
        return np.column_stack([hazard, event])
    # A method with a linear analysis model takes one number: the expected normal score.
    score = -ndtri_exp(-np.maximum(hazard, 1e-12))
    beyond = np.exp(hazard - score**2 / 2) / np.sqrt(2 * np.pi)
    return np.where(event == 1, score, beyond)[:, None]


def nelson_aalen(times: Floats, events: Bools) -> Floats:
    """Return the estimated cumulative hazard at each row's own time."""
    _, which, leaving = np.unique(times, return_inverse=True, return_counts=True)
    at_risk = len(times) - np.cumsum(leaving) + leaving
    return np.cumsum(np.bincount(which, events) / at_risk)[which]
