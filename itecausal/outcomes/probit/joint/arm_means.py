"""The thresholds that give each arm's mean outcome the right centre and the right variance.

Least squares makes an arm's residuals sum to zero, which keeps the average effect of a randomised
trial unbiased when the model is wrong. Here each arm's thresholds are moved until the same holds on
the outcome's own scale. That sum's variance is then estimated from the residuals, by cluster if
there are any, and the thresholds are given the variance that it implies.

They move in the direction that costs the arm's likelihood least, as in targeted learning. That is
nearly a shift of all, unless a few large values carry the mean: then only the tail moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from itecausal.inference.clustered import cluster_totals
from itecausal.numerics.arrays import Floats, Ints, chunks, sums_by
from itecausal.outcomes.probit.baseline import SLOTS, Baseline
from itecausal.outcomes.probit.joint.posterior import JointPosterior
from itecausal.outcomes.probit.likelihood import Likelihood

_MOST_STEPS = 40
_LONGEST_MOVE = 0.5
# Holds back a step that none of the arm's patients speaks for.
_LEAST_INFORMATION = 1.0
_MOVE_TOLERANCE, _VARIANCE_TOLERANCE = 0.03, 0.01
# Thresholds this close together on the latent scale are taken as one.
_RESOLUTION = 0.25
# The model's own variance of the sums counts for this many patients, or clusters. With few
# clusters it is too large, and the t interval allows for the noise of the other already.
_MODEL_PATIENTS, _MODEL_CLUSTERS = 4.0, 1.0
_MOST_LEVERAGE = 0.75
_LEAST_CHANCE, _TINY = 1e-12, 1e-200
_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class ArmPatients:
    """One arm's features, and the first and last position in the support of each outcome."""

    features: Floats
    first: Ints
    last: Ints
    cluster: Ints | None


class _Sum(NamedTuple):
    """An arm's residuals, and the gradient of their sum with respect to its parameters."""

    residuals: Floats
    gradient: Floats


def match_arm_means(
    posterior: JointPosterior,
    arms: Sequence[ArmPatients],
    likelihood: Likelihood,
    baseline: Baseline,
    support: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the new mean and root, and the (arms, rank) loadings of the arms' mean outcomes.

    The mean and the root are those of the anchor, the log steps and the slopes.
    """
    count, free = len(arms), slice(0, likelihood.slopes.start)
    mean = posterior.mean.copy()
    start = np.concatenate([posterior.root, np.zeros((*mean.shape, count))], axis=2)
    root, loadings = start.copy(), start[:, 0]
    # The outcome's units must not reach the tolerances.
    values = (support - support[0]) / (support[-1] - support[0])
    models = [
        _ArmResiduals(arm, own, own_root, likelihood, baseline, values)
        for arm, own, own_root in zip(arms, mean, start, strict=True)
    ]
    freedom = np.linalg.inv(posterior.information + _LEAST_INFORMATION * np.eye(free.stop))
    model_df = _MODEL_PATIENTS if arms[0].cluster is None else _MODEL_CLUSTERS
    for _ in range(_MOST_STEPS):
        sums = [model.evaluate(mean[a, free], root[a, free]) for a, model in enumerate(models)]
        pairs = list(zip(models, sums, strict=True))
        gradients = np.array([each.gradient for each in sums])
        directions = np.einsum("apq,aq->ap", freedom, gradients[:, free])
        # From here on, an arm's sum is in units of about its own SD.
        units = np.sqrt(np.maximum((directions * gradients[:, free]).sum(axis=1), _TINY))
        directions /= units[:, None]
        totals = np.array([each.residuals.sum() + model.imagined()[0] for model, each in pairs])
        moves = -directions * (totals / units)[:, None]
        longest = np.abs(moves).max(axis=1, keepdims=True)
        mean[:, free] += moves / np.maximum(longest / _LONGEST_MOVE, 1)
        # With few events the gradient changes quickly, and the variance must wait for the centre.
        if longest.max() > 3 * _MOVE_TOLERANCE:
            continue

        present = np.einsum("ap,apr->ar", gradients, start) / units[:, None]
        wanted, df = _scatter(pairs, posterior)
        wanted = df * wanted / np.outer(units, units) + model_df * present @ present.T
        loadings = _rescaled(present, wanted / (df + model_df))
        before = (root[:, free] ** 2).sum(axis=2)
        root[:, free] = start[:, free] + directions[:, :, None] * (loadings - present)[:, None]
        change = np.abs((root[:, free] ** 2).sum(axis=2) - before).max()
        if longest.max() < _MOVE_TOLERANCE and change < _VARIANCE_TOLERANCE:
            break
    return mean, root, loadings


def _scatter(
    pairs: Sequence[tuple["_ArmResiduals", _Sum]], posterior: JointPosterior
) -> tuple[Floats, float]:
    """Return the covariance of the arms' sums of residuals, and its degrees of freedom."""
    imagined = np.diag([model.imagined()[1] for model, _ in pairs])
    units = [
        model.unit_sums(each.residuals, own[0, 0], posterior.cluster_variance)
        for (model, each), own in zip(pairs, posterior.information, strict=True)
    ]
    df = float(np.mean([own_df for _, own_df in units]))
    if pairs[0][0].arm.cluster is None:
        return imagined + np.diag([sums @ sums for sums, _ in units]), df
    size = max(len(sums) for sums, _ in units)
    table = np.array([np.pad(sums, (0, size - len(sums))) for sums, _ in units])
    return imagined + table @ table.T, df


def _rescaled(loadings: Floats, wanted: Floats) -> Floats:
    """Shrink the loadings, or add to them in their last columns, to give a `wanted` covariance."""
    factor = np.linalg.cholesky(loadings @ loadings.T)
    whitener = np.linalg.inv(factor)
    ratios, directions = np.linalg.eigh(whitener @ wanted @ whitener.T)
    back = factor @ directions
    result = back * np.sqrt(np.clip(ratios, 0, 1)) @ directions.T @ whitener @ loadings
    result[:, -len(wanted) :] = back * np.sqrt(np.maximum(ratios - 1, 0))
    return result


class _ArmResiduals:
    """Observed less expected outcomes, averaged over the posterior, as the thresholds vary.

    A censored patient's outcome counts as what is expected beyond the time of censoring.
    """

    def __init__(
        self,
        arm: ArmPatients,
        mean: Floats,
        root: Floats,
        likelihood: Likelihood,
        baseline: Baseline,
        values: Floats,
    ) -> None:
        self.arm, self._values = arm, values
        self._every_ramp = ramps = likelihood.ramps(baseline.places / SLOTS)
        heights = ramps @ np.exp(mean[likelihood.steps])
        # A band of neighbouring thresholds stands at their mean, weighted by the outcome's rise.
        self._band = np.unique(np.floor(heights / _RESOLUTION), return_inverse=True)[1]
        rises = np.diff(values)
        self._rises = sums_by(self._band, rises)
        starts = np.flatnonzero(np.diff(self._band, prepend=-1))
        self._ramps = np.add.reduceat(ramps * rises[:, None], starts) / self._rises[:, None]
        self._slope_root = root[likelihood.slopes]
        self._location = arm.features @ mean[likelihood.slopes]
        self._covariance = self._slope_root @ self._slope_root.T
        self._variance = np.empty(len(arm.first))
        for part in chunks(len(arm.first), arm.features.shape[1], 2**16):
            columns = arm.features[part].T
            self._variance[part] = np.einsum("ji,ji->i", self._covariance @ columns, columns)
        self._exact = arm.first == arm.last
        self._commonest = np.bincount(arm.first[self._exact], minlength=1).max() / len(arm.first)

    def evaluate(self, mean: Floats, root: Floats) -> _Sum:
        """Return the residuals when the anchor and the log steps have this mean and this root."""
        arm, patients, steps = self.arm, len(self._location), np.exp(mean[1:])
        threshold_root = root[0] + (self._ramps * steps) @ root[1:]
        thresholds = (mean[0] + self._ramps @ steps)[:, None]
        every_threshold = mean[0] + self._every_ramp @ steps
        cross = 2 * threshold_root @ self._slope_root.T
        spread = 1 + (threshold_root**2).sum(axis=1, keepdims=True)
        residuals, by_patient = np.empty((2, patients))
        by_band, self._expected = np.zeros(len(thresholds)), 0.0
        for part in chunks(patients, len(thresholds), _CELLS):
            sd = np.sqrt(spread + self._variance[part] - cross @ arm.features[part].T)
            scores = (self._location[part] - thresholds) / sd
            beyond, falls = ndtr(scores), _density(scores) / sd * self._rises[:, None]
            expected, seen = self._rises @ beyond, self._values[arm.first[part]]
            lost = np.flatnonzero(~self._exact[part])
            if len(lost):
                passed = arm.first[part][lost] - 1
                band = self._band[passed]
                own_sd = sd[band, lost]
                own = (self._location[part][lost] - every_threshold[passed]) / own_sd
                own[passed < 0] = np.inf
                chance = np.maximum(ndtr(own), _LEAST_CHANCE)
                ratios = np.minimum(beyond[:, lost] / chance, 1)
                seen[lost] = self._rises @ ratios
                later = ratios < 1
                falls[:, lost] *= 1 - later / chance
                hazard = _density(own) / chance / own_sd
                falls[band, lost] += hazard * (self._rises @ (ratios * later))
            residuals[part], by_patient[part] = seen - expected, falls.sum(axis=0)
            by_band += falls.sum(axis=1)
            self._expected += expected.sum() / patients
        by_step = by_band @ self._ramps * steps
        return _Sum(
            residuals, np.concatenate([[by_band.sum()], by_step, -by_patient @ arm.features])
        )

    def imagined(self) -> tuple[float, float]:
        """Return the residual of the prior's imagined patient, and its square.

        It counts where one value dominates: an arm without events has a small risk, and not none.
        """
        residuals = self._values - self._expected
        return self._commonest * residuals.mean(), self._commonest * (residuals**2).mean()

    def unit_sums(
        self, residuals: Floats, information: float, cluster_variance: float
    ) -> tuple[Floats, float]:
        """Return each patient's or cluster's residual, freed of overfitting, and their df.

        `information` is the arm's, about its latent mean.
        """
        features, cluster, patients = self.arm.features, self.arm.cluster, len(residuals)
        centre, weight = features.mean(axis=0), information / patients
        if cluster is None:
            variance = self._variance.mean() - centre @ self._covariance @ centre
            leverage = min(1 / patients + variance * weight, _MOST_LEVERAGE)
            return residuals / np.sqrt(1 - leverage), patients - 1.0
        sizes = np.bincount(cluster)
        totals = cluster_totals(np.column_stack([residuals, features - centre]), cluster)
        sums, offsets = totals[:, 0], totals[:, 1:]
        scatter = sizes / weight + cluster_variance * sizes**2
        fitted = np.einsum("ij,ij->i", offsets @ self._covariance, offsets)
        leverage = np.minimum(sizes / patients + fitted / np.maximum(scatter, 1e-9), _MOST_LEVERAGE)
        df = scatter.sum() ** 2 / (scatter**2).sum() - 1
        return sums / np.sqrt(1 - leverage), float(df)


def _density(scores: Floats) -> Floats:
    return np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi)
