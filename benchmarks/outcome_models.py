"""Speed of the binary, ordinal, survival and transformed models."""

import numpy as np

import itecausal as ic
from benchmarks.common import Row, seconds
from case_studies.outcome_models.trials import simulate


def run(options):
    patients, rows = 1000 if options.quick else 100_000, []
    for shape in ("binary", "ordinal", "survival", "skewed"):
        trial = simulate(shape, patients, np.random.default_rng(0), covariates=10)
        work = f"{shape}, {patients:,} patients, 10 covariates: fit"
        rows.append(Row(work, "s", seconds(trial.fit, repeats=1)))

    data = ic.datasets.load_actg175()[: 200 if options.quick else None]
    covariates = ["age", "cd40"] if options.quick else ic.datasets.ACTG175_COVARIATES
    model = ic.SPC(0.7)
    steps = {
        "fit": lambda: model.fit(data, "days", "arms", covariates, event="cens", horizon=1000),
        "ite().summary()": lambda: model.ite().summary(),
        "recommend()": model.recommend,
        "sensitivity()": model.sensitivity,
    }
    for step, work in steps.items():
        rows.append(Row(f"survival, ACTG175, four arms: {step}", "s", seconds(work, repeats=1)))
    return rows
