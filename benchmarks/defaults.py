"""Accuracy and calibration of the default and `auto` for numbers, beside BART.

BART is stochtree's, untuned, with the arm as a covariate. Its results are kept in the folder that
ITECAUSAL_BENCHMARK_CACHE names, if any.
"""

import os
import warnings
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import itecausal as ic
from benchmarks._designs import MODIFIERS, SIZES, designs
from benchmarks.common import Row

MODELS = {"default": None, "auto": "auto"}
REPETITIONS = 16
# The designs from 0 were at hand while the models were made.
FIRST = 100
PEER = "stochtree BART"


def bart_effects(design):
    """BART's conditional effects."""
    folder = os.environ.get("ITECAUSAL_BENCHMARK_CACHE")
    path = Path(folder, f"bart-numbers-{design.name}.npy") if folder else None
    if path and path.exists():
        return np.load(path)
    from stochtree import BARTModel

    x, model = design.matrix, BARTModel()
    both = np.vstack([np.column_stack([x, np.full(len(x), arm)]) for arm in (0, 1)])
    model.sample(
        np.column_stack([x, design.arm]),
        design.seen(design.means + design.noise),
        X_test=both,
        num_mcmc=200,
        general_params={"random_seed": 0, "num_threads": 1},
    )
    control, treated = model.y_hat_test.mean(axis=1).reshape(2, -1)
    if path:
        np.save(path, treated - control)
    return treated - control


def covers(table, truth):
    return np.mean((table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy()))


def measure(design, outcome_model):
    outcomes, rho = design.means + design.noise, design.rho
    table = design.covariates.assign(arm=design.arm, y=design.seen(outcomes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ic.SPC(rho, outcome_model=outcome_model)
        model.fit(table, "y", "arm", list(design.covariates))
    cate, own = model.cate(), model.ite().summary()
    # The chance of benefit for someone who knew the true means and this patient's outcome.
    carried = (1 - rho) * (2 * design.arm - 1) * design.seen(design.noise)
    chance = ndtr((design.effect + carried) / np.sqrt(1 - rho**2))
    top = own["p_benefit"].to_numpy() >= own["p_benefit"].quantile(2 / 3)
    return {
        "squared error": np.mean((cate["mean"] - design.effect) ** 2),
        "advised the worse arm": np.mean(cate["mean"] * design.effect < 0),
        "cate covers": covers(cate, design.effect),
        "individual intervals cover": covers(own, outcomes[:, 1] - outcomes[:, 0]),
        "ate covers": covers(model.ate(), design.effect.mean()),
        "p_benefit less the truth, top third": np.mean((own["p_benefit"] - chance)[top]),
    }


def _cell(work, cases, outcome_model, peer):
    """Return the error's row, and then the others."""
    found = pd.DataFrame([measure(design, outcome_model) for design in cases]).mean()
    error = Row(work, "error of cate", np.sqrt(found.pop("squared error")), PEER, peer)
    return [error, *(Row(work, unit, value) for unit, value in found.items())]


def _bart_error(cases):
    if not find_spec("stochtree"):
        return None
    return np.sqrt(np.mean([(bart_effects(design) - design.effect) ** 2 for design in cases]))


def run(options):
    sizes, count = ((100,), 1) if options.quick else (SIZES, REPETITIONS)
    rows, errors = [], {name: [] for name in MODELS}
    for patients, modifier in product(sizes, MODIFIERS):
        cases = list(designs(modifier, patients, count, options.data, FIRST))
        peer = _bart_error(cases)
        for name, outcome_model in MODELS.items():
            work = f"{name}, {patients:,} patients, modifier: {modifier}"
            cell = _cell(work, cases, outcome_model, peer)
            errors[name].append((cell[0].ours, peer or np.nan))
            rows += cell
    for name, outcome_model in MODELS.items():
        ours, theirs = np.exp(np.log(errors[name]).mean(axis=0))
        theirs = None if np.isnan(theirs) else theirs
        rows.append(Row(f"{name}, geometric mean", "error of cate", ours, PEER, theirs))
        for modifier in MODIFIERS:
            cases = designs(modifier, 100, count, options.data, FIRST, columns=45)
            work = f"{name}, 100 patients, 45 covariates, modifier: {modifier}"
            rows += _cell(work, cases, outcome_model, None)[1:]
    return rows
