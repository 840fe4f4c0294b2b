"""The cumulative probit family with a flexible mean.

The shrunken model is fitted first, and its working residuals guide a search for rules. Those and
a Gaussian process then join its features. Their priors can vanish, so that the model falls back
to the shrunken one without cross-validation.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.inference.folds import thin_rows
from itecausal.numerics.arrays import Floats, sums_by
from itecausal.outcomes.probit.family import finish
from itecausal.outcomes.probit.features import SHRUNKEN_PRIORS, MeanFeatures, shrunken_features
from itecausal.outcomes.probit.fitted import FittedProbit
from itecausal.outcomes.probit.joint.fit import JointProbit
from itecausal.outcomes.probit.joint.priors import GroupPrior
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.kernel import build_kernel
from itecausal.outcomes.surfaces.priors import Chances
from itecausal.outcomes.surfaces.rules.basis import LINE, as_basis, cut_points
from itecausal.outcomes.surfaces.rules.selection import ALL_ARMS, select_rules
from itecausal.outcomes.surfaces.surface import Basis, Sample

# A rule is found either for all arms or for one. The process has no feature that stands out.
_SHARED_RULES, _ONE_ARM_RULES = GroupPrior(0.5, 0.1), GroupPrior(0.3, 0.3)
_PROCESS = GroupPrior(0.4, 0.1, Chances(zero=0.8, normal=0.2, horseshoe=0.0, sparse=0.0))
_SEARCH_ROWS = 10_000
_LEAST_PATIENTS = 10
# A score statistic. With less, trials of 300 patients pay more for false rules than they gain.
_LEAST_EVIDENCE = 16.0
_RISK_BANDS = 8
# As a share of the mean. Less would let one unexpected event buy a rule.
_LEAST_WEIGHT = 0.3


@dataclass(frozen=True)
class FlexibleProbit:
    """The shrunken mean, with rules from boosted trees and a Gaussian process."""

    kind: OutcomeKind | None = None
    max_fits: int | None = 10

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FittedProbit:
        """Return the posterior, with at least `draws` draws."""
        features, importance = shrunken_features(data)
        pilot = JointProbit(data, features, features.groups(SHRUNKEN_PRIORS))
        if min(map(len, pilot.rows)) < _LEAST_PATIENTS or not importance.any():
            return finish(pilot, draws, rng)
        rows = thin_rows(np.arange(len(data.y)), data.arm, _SEARCH_ROWS, rng)
        sample, width = _working_sample(pilot, features).take(rows), features.ends[-1]
        del pilot
        for rules in _find_rules(sample, rng):
            features = features.extended(*rules)
        added = "a Gaussian process"
        if count := features.ends[-1] - width:
            added += f" and {count} {'rule' if count == 1 else 'rules'} from boosted trees"
        features = features.extended(build_kernel(sample.design, importance, rng))
        groups = features.groups([*SHRUNKEN_PRIORS, _SHARED_RULES, _ONE_ARM_RULES, _PROCESS])
        return finish(JointProbit(data, features, groups), draws, rng, added)


def _find_rules(sample: Sample, rng: np.random.Generator) -> list[list[Basis]]:
    """Return the bases, if any, of the rules for all arms and of those for one arm."""
    cuts = [cut_points(column) for column in sample.design.T]
    chosen = [
        (rule, arm)
        for rule, arm in select_rules(sample, cuts, rng)
        if len(rule) > 1 or (rule[0].shape != LINE and len(cuts[rule[0].column]) > 1)
    ]
    if chosen:
        values = as_basis([rule for rule, _ in chosen], cuts, sample.design).features(sample.design)
        chosen = list(compress(chosen, _evidence(values, sample) > _LEAST_EVIDENCE))
    own = list(dict.fromkeys(rule for rule, arm in chosen if arm != ALL_ARMS))
    shared = [rule for rule, _ in chosen if rule not in own]
    return [[as_basis(rules, cuts, sample.design)] if rules else [] for rules in (shared, own)]


def _evidence(values: Floats, sample: Sample) -> Floats:
    """Return each rule's score statistic, summed over the arms.

    The search takes the residuals to be normal, which with rare events they are far from. Here a
    score's variance is the larger of the model's and its own terms', so it cannot rest on a few.
    """
    total = np.zeros(values.shape[1])
    for position in range(sample.arms):
        own = sample.arm == position
        weight = sample.weight[own]
        x, y = (each - np.average(each, 0, weight) for each in (values[own], sample.y[own]))
        variance = np.maximum(weight @ x**2, (weight * y) ** 2 @ x**2)
        total += (weight * y @ x) ** 2 / np.maximum(variance, 1e-9) - 1
    return total


def _working_sample(pilot: JointProbit, basis: MeanFeatures) -> Sample:
    """Return what a step of weighted least squares would regress, less the main effect.

    The arms' differences stay in, so that a rule need not compete with curves that imitate it.
    """
    data, posterior = pilot.data, pilot.posterior
    y, weight = np.empty((2, len(data.y)))
    for position, (rows, likelihood) in enumerate(zip(pilot.rows, pilot.likelihoods, strict=True)):
        parameters, features = posterior.mean[position].copy(), pilot.arms[position].features
        parameters[likelihood.steps] = np.exp(parameters[likelihood.steps])
        score, information = likelihood.by_patient(parameters)[:, :2].T
        weight[rows] = _expected(information, features @ parameters[likelihood.slopes])
        difference = (posterior.mean[position] - posterior.mean.mean(axis=0))[likelihood.slopes]
        y[rows] = features @ difference - score / weight[rows]
    share = min(posterior.cluster_variance * float(weight.mean()), 0.9)
    design = basis.lines.features(data.design)
    # Rounding lets a change of units leave the search exactly as it was.
    y, weight = (y * np.sqrt(weight.mean())).round(8), (weight / weight.mean()).round(8)
    return Sample(design, data.arm, y, weight, len(data.arms), pilot.cluster, share / (1 - share))


def _expected(information: Floats, location: Floats) -> Floats:
    """Average the patients' information over those of like risk, to free it of their outcomes."""
    edges = np.quantile(location, np.arange(1, _RISK_BANDS) / _RISK_BANDS)
    band = np.searchsorted(edges, location)
    means = sums_by(band, information)[band] / np.bincount(band)[band]
    return np.maximum(means, _LEAST_WEIGHT * information.mean())
