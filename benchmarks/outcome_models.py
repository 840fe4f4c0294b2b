"""Calibration and speed of the binary, ordinal, survival and transformed models."""

import warnings

import numpy as np

import itecausal as ic
from benchmarks._outcome_trials import SHAPES, average_effect, randomised_ranks, simulate
from benchmarks.common import Row, seconds

# Shape, patients in two arms, covariates.
SETTINGS = [
    *((shape, 400, 5) for shape in SHAPES),
    ("binary", 60, 2),
    ("skewed", 60, 2),
    ("binary", 100, 45),
    ("skewed", 100, 45),
]


def calibration(shape, patients, covariates, trials):
    rng = np.random.default_rng(0)
    truth, errors, average, individual = average_effect(shape), [], [], []
    for seed in range(trials):
        trial = simulate(shape, patients, rng, covariates=covariates)
        model = trial.fit(rng=seed)
        ate = model.ate().iloc[0]
        errors.append(ate.estimate - truth)
        average.append(ate.lower <= truth <= ate.upper)
        ranks = randomised_ranks(model.ite().sample(100), trial.effects, rng)
        individual.append(np.mean(np.abs(ranks - 0.5) < 0.475))
    work = f"{shape}, {patients // 2} an arm, {covariates} covariates"
    return [
        Row(f"{work}: ite covers", "%", 100 * np.mean(individual)),
        Row(f"{work}: ate covers", "%", 100 * np.mean(average)),
        Row(f"{work}: ate bias", "SDs", np.mean(errors) / np.std(errors)),
    ]


def run(options):
    trials, large = (2, 1000) if options.quick else (200, 100_000)
    with warnings.catch_warnings():
        # Small arms with many covariates are separated, and the models say so.
        warnings.simplefilter("ignore", ic.ItecausalWarning)
        rows = [row for setting in SETTINGS for row in calibration(*setting, trials)]
    for shape in ("binary", "ordinal", "survival", "skewed"):
        trial = simulate(shape, large, np.random.default_rng(0), covariates=10)
        rows.append(Row(f"{shape}, {large:,} patients: fit", "s", seconds(trial.fit, repeats=1)))
    return rows
