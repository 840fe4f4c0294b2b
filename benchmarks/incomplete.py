"""The error of `cate` when a modifier is 30% missing, beside that of dropping those rows."""

import numpy as np
import pandas as pd

import itecausal as ic
from benchmarks.common import Row

COVARIATES = [f"x{j}" for j in range(5)]
EFFECTS = {
    "curved": lambda x: 1.5 * (x[:, 0] ** 2 - 1),
    "product and step": lambda x: x[:, 0] * x[:, 2] + 2 * (x[:, 0] > 0.5),
}
# Repetitions, by outcome model and effect.
PLAN = {(None, "curved"): 30, ("auto", "curved"): 8, ("auto", "product and step"): 24}


def errors(model, effect, rows, seed):
    rng = np.random.default_rng(seed)
    x, arm = rng.standard_normal((2 * rows, 5)), np.arange(2 * rows) % 2
    x[:, 1] = 0.4 * x[:, 0] + 0.9 * x[:, 1]
    y = x[:, 0] + x[:, 1] + arm * effect(x) + rng.standard_normal(2 * rows)
    table = pd.DataFrame(x, columns=COVARIATES).assign(arm=arm, y=y)
    study = table[:rows].assign(x0=lambda own: own["x0"].mask(rng.random(rows) < 0.3))
    found = []
    for data in (study, study.dropna()):
        fitted = ic.SPC(0.5, outcome_model=model).fit(data, "y", "arm", COVARIATES)
        found.append(np.sqrt(np.mean((fitted.cate(table[rows:])["mean"] - effect(x[rows:])) ** 2)))
    return found


def run(options):
    plan, rows = ({(None, "curved"): 1}, 200) if options.quick else (PLAN, 1_500)
    found = []
    for (model, name), repeats in plan.items():
        ours, dropped = np.mean([errors(model, EFFECTS[name], rows, k) for k in range(repeats)], 0)
        work = f"{model or 'default'}, {name}, {repeats} trials"
        found.append(Row(work, "RMSE", ours, "complete rows alone", dropped))
    return found
