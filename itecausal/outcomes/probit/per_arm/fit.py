"""The probit model with its own thresholds and slopes in each arm."""

from itertools import chain

import numpy as np

from itecausal.numerics.arrays import Floats
from itecausal.outcomes.probit.antithetic import BalancedNoise, antithetic_normals
from itecausal.outcomes.probit.baseline import fit_baseline, outcome_support, possible_values
from itecausal.outcomes.probit.fitted import FittedProbit, ProbitArm
from itecausal.outcomes.probit.joint.fit import JointProbit
from itecausal.outcomes.probit.likelihood import Likelihood
from itecausal.outcomes.probit.margin import Transformation
from itecausal.outcomes.probit.notes import arm_notes, require_outcomes
from itecausal.outcomes.probit.per_arm.posterior import Posterior
from itecausal.outcomes.probit.per_arm.sampler import sample
from itecausal.outcomes.probit.per_arm.targeting import matching_shift
from itecausal.outcomes.probit.rounding import common_values
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.unseen import UNSEEN_SD, unseen_directions, unseen_notes


def fit_per_arm(
    data: TrainingData, description: str, draws: int, rng: np.random.Generator
) -> FittedProbit:
    """Draw from the posterior of every arm."""
    if data.cluster is not None:
        # Clusters can span arms, whose errors are then no longer independent.
        return JointProbit(data).draw(description, draws, rng)
    support = outcome_support(data)
    require_outcomes(data, support)
    noise = BalancedNoise(draws, rng)
    fits = [_fit_arm(data, position, support, noise, rng) for position in range(len(data.arms))]
    arms, unseen, own_notes = zip(*fits, strict=True)
    notes = (*unseen_notes(data, unseen), *chain(*own_notes))
    return FittedProbit(arms, description, notes, common=common_values(data))


def _fit_arm(
    data: TrainingData,
    position: int,
    support: Floats,
    noise: BalancedNoise,
    rng: np.random.Generator,
) -> tuple[ProbitArm, Floats, list[str]]:
    """Return the draws, the directions that the arm never saw, and its warnings."""
    rows = data.arm == position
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
    unseen = unseen_directions(design)
    slopes = parameters[:, likelihood.slopes]
    unknown = antithetic_normals(len(slopes), slopes.shape[1], rng)
    slopes = slopes + UNSEEN_SD * unknown @ unseen.T @ unseen
    shift = matching_shift(transformation, design, slopes, y, censored)
    location = design @ posterior.mode[likelihood.slopes]
    notes = arm_notes(data, position, location, first)
    return ProbitArm(transformation, shift - slopes @ centre, slopes), unseen, notes
