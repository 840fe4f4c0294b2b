"""The cumulative probit model P(Y <= y | x) = Phi(h(y) - x'b), with its own h and b in each arm."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.data.stored import stored
from itecausal.data.validation import listing, plain
from itecausal.errors import OutcomeError
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.probit.antithetic import BalancedNoise, antithetic_normals
from itecausal.outcomes.probit.baseline import fit_baseline, possible_values
from itecausal.outcomes.probit.likelihood import Likelihood
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation
from itecausal.outcomes.probit.posterior import Posterior
from itecausal.outcomes.probit.sampler import sample
from itecausal.outcomes.probit.targeting import matching_shift
from itecausal.outcomes.protocol import Margin, TrainingData, linear_predictor

# Extra prior SD of a coefficient that an arm cannot estimate. An indicator's levels are two
# units apart, so a level never seen in the arm may move the latent outcome by a whole SD.
_UNSEEN_SD = 0.5


@stored("probit.arm")
@dataclass(frozen=True, eq=False)
class ProbitArm:
    """One arm's draws: `intercepts` is (draws,) and `slopes` is (draws, columns)."""

    transformation: Transformation
    intercepts: Floats
    slopes: Floats


@stored("probit")
@dataclass(frozen=True, eq=False)
class FittedProbit:
    """A `FittedOutcome` with a cumulative probit model for each arm."""

    arms: tuple[ProbitArm, ...]
    description: str
    notes: tuple[str, ...]

    @property
    def n_draws(self) -> int:
        """How many posterior draws it holds."""
        return len(self.arms[0].slopes)

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the draws numbered `draws`."""
        return [
            ProbitMargin(
                arm.transformation,
                arm.intercepts[draws] + linear_predictor(design, arm.slopes[draws]),
                draws,
            )
            for arm in self.arms
        ]


def require_kind(data: TrainingData, kind: OutcomeKind, model: str) -> None:
    """Refuse an outcome that was not read as `kind`."""
    if data.outcome.kind != kind:
        raise OutcomeError(
            f"The outcome {data.outcome.label!r} is {data.outcome.kind}, but the {model} model "
            f"needs a {kind} one. Leave outcome_model unset to have it follow the outcome."
        )


def fit_probit(
    data: TrainingData, support: Floats, description: str, draws: int, rng: np.random.Generator
) -> FittedProbit:
    """Draw from the posterior of every arm, for an outcome that takes the values `support`."""
    if len(support) < 2:
        raise OutcomeError(
            f"The outcome {data.outcome.label!r} has only the value {support[0]:g} among the "
            "patients who have an arm. Choose an outcome that varies."
        )
    noise = BalancedNoise(draws, rng)
    fits = [_fit_arm(data, place, support, noise, rng) for place in range(len(data.arms))]
    notes = tuple(note for _, arm_notes in fits for note in arm_notes)
    return FittedProbit(tuple(arm for arm, _ in fits), description, notes)


def _fit_arm(
    data: TrainingData, place: int, support: Floats, noise: BalancedNoise, rng: np.random.Generator
) -> tuple[ProbitArm, list[str]]:
    rows, label = data.arm == place, plain(data.arms[place])
    if not rows.any():
        raise OutcomeError(
            f"Arm {label!r} has no observed value of {data.outcome.label!r}. Remove its rows."
        )
    y, censored = data.y[rows], data.censored[rows]
    centre = data.design[rows].mean(axis=0)
    design = data.design[rows] - centre
    first, last = possible_values(y, censored, support)
    baseline = fit_baseline(first, last, len(support), every_knot=bool(data.outcome.support))
    likelihood = Likelihood(design, first, last, baseline)
    posterior = Posterior(likelihood, design)
    momenta = noise.take(len(posterior.mode))
    points = sample(posterior.evaluate, posterior.mode, posterior.root, momenta, rng)

    parameters = posterior.natural(points)
    transformation = Transformation(support, baseline.places, likelihood.thresholds(parameters))
    unseen = _unseen_directions(design)
    slopes = parameters[:, likelihood.slopes]
    unknown = antithetic_normals(len(slopes), slopes.shape[1], rng)
    slopes = slopes + _UNSEEN_SD * unknown @ unseen.T @ unseen
    shift = matching_shift(transformation, design, slopes, y, censored)

    notes = []
    if len(unseen):
        names = np.array(data.names, dtype=object)[(unseen**2).sum(axis=0) > 1e-6]
        notes.append(
            f"In arm {label!r} the columns {listing(names)} are constant or collinear, so that "
            "arm cannot tell their effects. Patients who differ there get wider intervals."
        )
    if (y == y[0]).all():
        notes.append(
            f"Everyone in arm {label!r} has the same {data.outcome.label!r}. The chance of any "
            "other value there, and who has it, rest on the prior."
        )
    elif data.outcome.support and _separated(design @ posterior.mode[likelihood.slopes], first):
        notes.append(
            f"In arm {label!r} the covariates predict {data.outcome.label!r} perfectly "
            "(separation), so how strongly they do rests on the prior. Check that none of them "
            "was measured after treatment, or use fewer."
        )
    return ProbitArm(transformation, shift - slopes @ centre, slopes), notes


def _unseen_directions(design: Floats) -> Floats:
    """Return orthonormal rows that span the directions in which a centred design is constant."""
    patients, columns = design.shape
    variances, directions = np.linalg.eigh(design.T @ design / patients)
    flat = variances < 1e-10 * variances.max(initial=1.0)
    if columns - flat.sum() < patients - 1:
        return directions.T[flat]
    # For want of patients most directions are flat; the learned prior speaks for those.
    return np.eye(columns)[design.std(axis=0) < 1e-5]


def _separated(location: Floats, level: Ints) -> bool:
    """Tell whether the covariates put all patients in the order of their levels."""
    by_level = [location[level == own] for own in np.unique(level)]
    return all(low.max() < high.min() for low, high in pairwise(by_level))
