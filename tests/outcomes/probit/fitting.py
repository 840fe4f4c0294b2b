"""Fits through the outcome-model protocol, without SPC."""

import numpy as np

from itecausal.data.outcome import Outcome
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.registry import resolve_model


def training(kind, design, arm, y, censored=None, horizon=None, cluster=None, support=None):
    y = np.asarray(y, dtype=float)
    censored = np.zeros(len(y), dtype=bool) if censored is None else censored
    support = support or {"binary": (0.0, 1.0), "ordinal": tuple(np.unique(y))}.get(kind, ())
    outcome = Outcome("y", kind, y, censored, support, support, horizon=horizon)
    names = tuple(f"x{j}" for j in range(design.shape[1]))
    arms = tuple(range(arm.max() + 1))
    return TrainingData(design, names, arm, arms, y, censored, outcome, cluster)


def fit(name, design, arm, y, censored=None, horizon=None, draws=200):
    model = resolve_model(name)
    return fit_data(model, training(model.kind, design, arm, y, censored, horizon), draws)


def fit_data(model, data, draws=200):
    return model.fit(data, draws, np.random.default_rng(0), None)


def margins(fitted, design):
    return fitted.margins(design[:, None], np.arange(fitted.n_draws), np.full(len(design), -1))


def effects(fitted, design, arm=1):
    """Draws of the conditional effects: patients by draws."""
    own = margins(fitted, design)
    return own[arm].mean() - own[0].mean()


def latent_trial(patients, columns, seed, arms=2):
    """Covariates, arms and standard normal noise."""
    rng = np.random.default_rng(seed)
    return (
        rng.normal(size=(patients, columns)),
        np.arange(patients) % arms,
        rng.normal(size=patients),
    )
