"""Binary and censored outcomes for the designs, and probit BART's estimates of their effects.

Half of the truths are not probit models: they are logistic, or have proportional hazards.
"""

import os
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from benchmarks._designs import Design

# Maps from a normal score to noise with an SD of 1.
_LOGISTIC = lambda z: (log_ndtr(z) - log_ndtr(-z)) * np.sqrt(3) / np.pi  # noqa: E731
_EXTREME_VALUE = lambda z: (np.log(-log_ndtr(-z)) + np.euler_gamma) * np.sqrt(6) / np.pi  # noqa: E731
_SCORES = ndtri((np.arange(1000) + 0.5) / 1000)


@dataclass(frozen=True)
class Trial:
    design: Design
    kind: str  # "binary" or "survival"
    probit: bool
    cut: float  # on the latent scale: a success, or the horizon
    power: float  # the SD of a log time's noise
    follow_up: np.ndarray

    @classmethod
    def of(cls, design, kind):
        rng = np.random.default_rng(zlib.crc32(f"{kind}-{design.name}".encode()))
        probit, share = rng.random() < 0.5, rng.uniform(0.3, 0.8)
        cut = np.quantile(design.means[:, 0] + design.noise[:, 0], share)
        follow_up = rng.uniform(0, rng.uniform(1.5, 5), len(design.arm))
        return cls(design, kind, probit, cut, rng.uniform(0.7, 1.5), follow_up)

    def outcome(self, mean, score):
        """Times are in horizons, and capped there."""
        noise = score
        if not self.probit:
            noise = _LOGISTIC(score) if self.kind == "binary" else _EXTREME_VALUE(score)
        latent = mean + noise - self.cut
        return (
            1.0 * (latent > 0)
            if self.kind == "binary"
            else np.exp(self.power * latent.clip(None, 0))
        )

    @cached_property
    def outcomes(self):
        return self.outcome(self.design.means, self.design.noise)

    @cached_property
    def cate(self):
        control, treated = (self.outcome(m[:, None], _SCORES).mean(1) for m in self.design.means.T)
        return treated - control

    def benefit_chances(self, rows):
        """The true chance of a better outcome under treatment, given the covariates."""
        own = np.random.default_rng(0).permutation(_SCORES)
        second = self.design.rho * _SCORES + np.sqrt(1 - self.design.rho**2) * own
        control, treated = self.design.means[rows].T[:, :, None]
        return (self.outcome(treated, second) > self.outcome(control, _SCORES)).mean(axis=1)

    @property
    def arguments(self):
        """The arguments of `SPC.fit`."""
        design = self.design
        data = design.covariates.assign(arm=design.arm, y=design.seen(self.outcomes))
        named = {"outcome": "y", "treatment": "arm", "covariates": list(design.covariates)}
        if self.kind == "survival":
            event = data.y < np.minimum(self.follow_up, 1)
            data = data.assign(y=np.minimum(data.y, self.follow_up), event=event.astype(int))
            named |= {"event": "event", "horizon": 1.0}
        return {"data": data, **named}


def bart_effects(trial):
    """The risk differences of stochtree's probit BART, untuned, with the arm as a covariate."""
    design, folder = trial.design, os.environ.get("ITECAUSAL_BENCHMARK_CACHE")
    path = Path(folder, f"bart-binary-{design.name}.npy") if folder else None
    if path and path.exists():
        return np.load(path)
    from stochtree import BARTModel, OutcomeModel

    x, model = design.matrix, BARTModel()
    model.sample(
        np.column_stack([x, design.arm]),
        design.seen(trial.outcomes),
        X_test=np.vstack([np.column_stack([x, np.full(len(x), arm)]) for arm in (0, 1)]),
        num_mcmc=200,
        general_params={
            "outcome_model": OutcomeModel(outcome="binary", link="probit"),
            "sample_sigma2_global": False,
            "random_seed": 0,
            "num_threads": 1,
        },
    )
    control, treated = ndtr(model.y_hat_test).mean(axis=1).reshape(2, -1)
    if path:
        np.save(path, treated - control)
    return treated - control
