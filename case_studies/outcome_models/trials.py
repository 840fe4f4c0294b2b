"""Simulated trials with every potential outcome known, for outcomes that are not normal."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import itecausal as ic

RHO = 0.6
HORIZON = 2.0
_SCORES = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)


def event_time(latent):
    """Some events at once, a cluster at one visit, and a long spell with none."""
    time = np.maximum(np.exp(latent / 1.5) - 0.25, 0)
    time = np.where((time > 0.4) & (time < 0.6), 0.6, time)
    return np.minimum(np.where(time > 0.9, time + 0.5, time), HORIZON)


# Each shape has its outcome model and its map from a latent normal outcome.
SHAPES = {
    "binary": ("binary", lambda latent: 1.0 * (latent > 0.6)),
    "ordinal": ("ordinal", lambda latent: 1.0 * np.digitize(latent, [-1, 0, 0.4, 1.6])),
    "survival": ("survival", event_time),
    "skewed": ("transformed", lambda latent: np.exp(0.6 * latent)),
    "bounded": ("transformed", lambda latent: 100 * stats.norm.cdf(latent) ** 2),
    "count": ("transformed", lambda latent: np.floor(np.exp(0.5 + 0.6 * latent))),
    "zero-heavy": ("transformed", lambda latent: np.maximum(latent, 0) ** 1.5),
    # With `NOISE`, the hazards of this one are proportional, so the probit model is wrong.
    "Weibull": ("survival", lambda latent: np.minimum(np.exp(latent / 1.5), HORIZON)),
}
# Maps from a normal score to the noise of the latent outcome, where that is not normal.
NOISE = {"Weibull": lambda score: np.log(-stats.norm.logsf(score))}


@dataclass(frozen=True)
class Trial:
    shape: str
    data: pd.DataFrame
    outcomes: np.ndarray  # patients by arms

    def fit(self, data=None, **settings):
        """Fit the shape's per-arm model, unless `outcome_model` names another."""
        data = self.data if data is None else data
        name = SHAPES[self.shape][0]
        censoring = {"event": "event", "horizon": HORIZON} if name == "survival" else {}
        covariates = [label for label in data if label.startswith("x")]
        model = ic.SPC(RHO, **{"outcome_model": name, **settings})
        return model.fit(data, "y", "arm", covariates, **censoring)

    @property
    def effects(self):
        """In the order of a summary's rows: by patient, then by arm."""
        return (self.outcomes[:, 1:] - self.outcomes[:, :1]).ravel()


def latent_mean(x0, x1, arm):
    return 0.4 * arm + (0.5 + 0.3 * arm) * x0 + (0.3 - 0.4 * arm) * x1


def outcome(shape, mean, score):
    return SHAPES[shape][1](mean + NOISE.get(shape, np.asarray)(score))


def simulate(shape, patients, rng, arms=2, covariates=2):
    x = rng.normal(size=(patients, covariates))
    shared, own = rng.normal(size=(patients, 1)), rng.normal(size=(patients, arms))
    noise = np.sqrt(RHO) * shared + np.sqrt(1 - RHO) * own
    outcomes = outcome(shape, latent_mean(x[:, :1], x[:, 1:2], np.arange(arms)), noise)
    arm = np.arange(patients) % arms
    data = pd.DataFrame(x).add_prefix("x").assign(arm=arm, y=outcomes[np.arange(patients), arm])
    if SHAPES[shape][0] == "survival":
        # Censoring depends on a covariate, which would bias Kaplan-Meier.
        follow_up = rng.uniform(0, 5, patients) * np.exp(-0.4 * x[:, 0])
        data = data.assign(
            event=(data.y < np.minimum(follow_up, HORIZON)).astype(int),
            y=np.minimum(data.y, follow_up),
        )
    return Trial(shape, data, outcomes)


def expected_outcome(shape, mean):
    return outcome(shape, np.asarray(mean)[..., None], _SCORES).mean(axis=-1)


def conditional_effect(shape, data, arm=1):
    control, treated = (expected_outcome(shape, latent_mean(data.x0, data.x1, a)) for a in (0, arm))
    return treated - control


def average_effect(shape, arm=1):
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)

    def arm_mean(arm):
        centre = latent_mean(0, 0, arm)
        spread = np.hypot(latent_mean(1, 0, arm) - centre, latent_mean(0, 1, arm) - centre)
        return np.average(expected_outcome(shape, centre + spread * nodes), weights=weights)

    return arm_mean(arm) - arm_mean(0)


def randomised_ranks(draws, truth, rng):
    """Where each truth falls among its draws, ties split at random: uniform if calibrated."""
    below, tied = (draws < truth[:, None]).sum(axis=1), (draws == truth[:, None]).sum(axis=1)
    return (below + rng.random(len(truth)) * (tied + 1)) / (draws.shape[1] + 1)
