"""Accuracy and calibration of the default and `auto` for numbers, beside BART.

BART is stochtree's, untuned, with the arm as a covariate. Its results are kept in the folder that
ITECAUSAL_BENCHMARK_CACHE names, if any.
"""

import os
from pathlib import Path

import numpy as np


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
