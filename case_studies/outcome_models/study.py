"""Calibration of the binary, ordinal, survival and transformed models at the true rho."""

from functools import cache

import numpy as np

from case_studies.cells import Cell
from case_studies.outcome_models.trials import (
    SHAPES,
    average_effect,
    conditional_effect,
    randomised_ranks,
    simulate,
)
from itecausal.errors import OutcomeError

TITLE = "Calibration of the probit models fitted in each arm (no paper's table)"
REPETITIONS = 200
NEW_PATIENTS = 100
DRAWS = 100

# Shape, patients in two arms, covariates.
SETTINGS = [
    *((shape, 400, 5) for shape in SHAPES),
    ("binary", 60, 2),
    ("survival", 60, 2),
    ("skewed", 60, 2),
    ("binary", 100, 45),
]
MEASURES = [
    *(
        f"{patients}: {measure}"
        for patients in ("study", "new")
        for measure in ("95% covers", "50% covers", "p_benefit error", "p_benefit error, top third")
    ),
    "cate covers",
    "ate covers",
    "ate error in SEs",
]
true_average = cache(average_effect)


def name(shape, patients, covariates):
    return f"{shape}, {patients // 2} an arm, {covariates} covariates"


def individual(posterior, truth, rng):
    draws = posterior.sample(DRAWS)
    distance = np.abs(randomised_ranks(draws, truth, rng) - 0.5)
    # One half of the draws ranks the patients and the other is judged, so noise selects no one.
    ranking, chance = (half.mean(axis=1) for half in np.split(draws > 0, 2, axis=1))
    error = chance - (truth > 0)
    top = np.argsort(ranking)[-len(truth) // 3 :]
    return np.mean(distance < 0.475), np.mean(distance < 0.25), error.mean(), error[top].mean()


def measure(shape, patients, covariates, rng):
    trial = simulate(shape, patients, rng, covariates=covariates)
    new = simulate(shape, NEW_PATIENTS, rng, covariates=covariates)
    try:
        model = trial.fit(rng=rng)
    except OutcomeError:  # A small arm may not be followed to the horizon.
        return [np.nan] * len(MEASURES)
    some = new.data[:20]
    cate, conditional = model.cate(some), conditional_effect(shape, some)
    ate, average = model.ate().iloc[0], true_average(shape)
    return (
        *individual(model.ite(), trial.effects, rng),
        *individual(model.predict(new.data), new.effects, rng),
        np.mean((cate.lower <= conditional) & (conditional <= cate.upper)),
        ate.lower <= average <= ate.upper,
        (ate.estimate - average) / ate.se,
    )


def repeat(rng):
    return {
        ("calibration", name(*setting), column): value
        for setting in SETTINGS
        for column, value in zip(MEASURES, measure(*setting, rng), strict=True)
    }


CELLS = [Cell("calibration", name(*setting), column) for setting in SETTINGS for column in MEASURES]
