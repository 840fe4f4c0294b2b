"""Fits through the outcome-model protocol, without SPC."""

import numpy as np

from itecausal.data.outcome import Outcome
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.registry import resolve_model


def training(kind, design, arm, y, censored=None, horizon=None):
    y = np.asarray(y, dtype=float)
    censored = np.zeros(len(y), dtype=bool) if censored is None else censored
    support = {"binary": (0.0, 1.0), "ordinal": tuple(np.unique(y))}.get(kind, ())
    outcome = Outcome("y", kind, y, censored, support, support, horizon=horizon)
    names = tuple(f"x{j}" for j in range(design.shape[1]))
    return TrainingData(design, names, arm, tuple(range(arm.max() + 1)), y, censored, outcome)


def fit(name, design, arm, y, censored=None, horizon=None, draws=200):
    model = resolve_model(name)
    data = training(model.kind, design, arm, y, censored, horizon)
    return model.fit(data, draws, np.random.default_rng(0), None)


def margins(fitted, design):
    return fitted.margins(design[:, None], np.arange(fitted.n_draws), np.full(len(design), -1))
