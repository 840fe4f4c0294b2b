"""From the training data to the posterior of all arms, and from that to draws."""

from collections.abc import Sequence

import numpy as np

from itecausal.numerics.arrays import Floats, take_rows
from itecausal.outcomes.probit.antithetic import antithetic_normals, balanced_along
from itecausal.outcomes.probit.baseline import fit_baseline, outcome_support, possible_values
from itecausal.outcomes.probit.fitted import FittedProbit, ProbitArm
from itecausal.outcomes.probit.joint.arm_means import ArmPatients, match_arm_means
from itecausal.outcomes.probit.joint.clusters import ClusterEffects
from itecausal.outcomes.probit.joint.posterior import Start, approximate_posterior
from itecausal.outcomes.probit.joint.priors import FeatureGroup, separate_prior, shrunken_prior
from itecausal.outcomes.probit.likelihood import Likelihood
from itecausal.outcomes.probit.margin import Transformation
from itecausal.outcomes.probit.notes import arm_notes, require_outcomes
from itecausal.outcomes.probit.rounding import common_values
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.surface import Basis
from itecausal.outcomes.unseen import UNSEEN_SD, unseen_directions, unseen_notes

_MOST_SEGMENTS = 12
_CELL = 1 / 32
_ROUND = 8


class JointProbit:
    """The posterior for the features of `basis`, whose first are the model columns.

    With `groups`, the arms share strength. Without, each arm has a prior of its own.
    """

    def __init__(
        self,
        data: TrainingData,
        basis: Basis | None = None,
        groups: Sequence[FeatureGroup] | None = None,
        start: Start | None = None,
    ) -> None:
        self.data, self.basis, self._shrunken = data, basis, groups is not None
        self.support = support = outcome_support(data)
        require_outcomes(data, support)
        first, last = possible_values(data.y, data.censored, support)
        self.baseline = fit_baseline(
            first, last, len(support), bool(data.outcome.support), _MOST_SEGMENTS
        )
        cluster = None if data.cluster is None else np.unique(data.cluster, return_inverse=True)[1]
        self.cluster = cluster
        self.rows = [np.flatnonzero(data.arm == position) for position in range(len(data.arms))]
        features = np.asarray if basis is None else basis.features
        self.arms = [
            ArmPatients(
                features(take_rows(data.design, rows)),
                first[rows],
                last[rows],
                None if cluster is None else cluster[rows],
            )
            for rows in self.rows
        ]
        self.likelihoods = [
            Likelihood(arm.features, arm.first, arm.last, self.baseline) for arm in self.arms
        ]
        log_steps = np.log(np.diff(self.likelihoods[0].knot_scores))
        width, count = self.arms[0].features.shape[1], len(self.arms)
        if groups is None:
            prior = separate_prior(log_steps, width, count)
        else:
            prior = shrunken_prior(log_steps, width, groups, count)
        clusters = None
        if cluster is not None:
            clusters = ClusterEffects([cluster[rows] for rows in self.rows], cluster.max() + 1)
        self.posterior = approximate_posterior(self.likelihoods, prior, clusters, start)

    def draw(self, description: str, draws: int, rng: np.random.Generator) -> FittedProbit:
        """Return at least `draws` draws."""
        data, layout = self.data, self.likelihoods[0]
        mean, root, arm_means = match_arm_means(
            self.posterior, self.arms, layout, self.baseline, self.support
        )
        noise = balanced_along(arm_means, draws, rng)
        arms, unseen, notes = [], [], []
        locations = [
            arm.features @ own[layout.slopes] for arm, own in zip(self.arms, mean, strict=True)
        ]
        reach = _reach(np.concatenate(locations))
        for position, arm in enumerate(self.arms):
            parameters = mean[position] + noise @ root[position].T
            # The mode of a step's logarithm is nearly the logarithm of its mean.
            excess = (root[position, layout.steps] ** 2).sum(axis=1) / 2
            parameters[:, layout.steps] = np.exp(parameters[:, layout.steps] - excess)
            knots = layout.thresholds(parameters)
            slopes = parameters[:, layout.slopes].copy()
            intercepts, flat = _widen_unseen(slopes, arm.features[:, : len(data.names)], rng)
            transformation = Transformation(self.support, self.baseline.places, knots, _CELL, reach)
            arms.append(ProbitArm(transformation, intercepts, slopes))
            unseen.append(flat)
            notes += arm_notes(data, position, locations[position], arm.first)
        # Where the arms share their slopes, one of them can speak for another.
        if not self._shrunken or all(map(len, unseen)):
            notes = unseen_notes(data, unseen) + notes
        return FittedProbit(
            tuple(arms), description, tuple(notes), self.basis, self._shrunken, common_values(data)
        )


def _reach(locations: Floats) -> tuple[float, float]:
    """Return round limits far beyond every patient's latent mean."""
    low, high = locations.min() // _ROUND - 2, -(-locations.max() // _ROUND) + 2
    return float(low * _ROUND), float(high * _ROUND)


def _widen_unseen(
    slopes: Floats, columns: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add noise to the slopes where an arm's columns never varied.

    Returns the intercepts that leave the arm's own patients unmoved, and those directions.
    """
    centre = columns.mean(axis=0)
    unseen = unseen_directions(columns - centre)
    added = UNSEEN_SD * antithetic_normals(len(slopes), len(centre), rng) @ unseen.T @ unseen
    slopes[:, : len(centre)] += added
    return -added @ centre, unseen
