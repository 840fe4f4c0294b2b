"""A batch's potential outcomes under given parameter draws: the coupling of normal scores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.arms import NO_ARM
from itecausal.effects.merged_fits import merged_probit, merged_transformations
from itecausal.effects.patients import PatientBatch
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import batch_property
from itecausal.numerics.truncated_normal import truncated_normal
from itecausal.outcomes.probit.margin import ProbitMargin
from itecausal.outcomes.protocol import Margin

# The normal distribution function underflows a little beyond this.
_FAR = 37.0


class PotentialOutcomes:
    """Each arm's margin for a batch's n patients under d numbered parameter draws."""

    def __init__(self, batch: PatientBatch, draws: Ints) -> None:
        self.batch, self.draws = batch, draws
        self.shape = (len(batch.positions), len(draws))
        self.y = batch.y[:, draws % batch.y.shape[1]] if batch.imputed else batch.y
        self.margins = _margins(batch, draws)

    @batch_property
    def means(self) -> Floats:
        """The expected outcomes, of shape (arms, n, d)."""
        return np.array([np.broadcast_to(margin.mean(), self.shape) for margin in self.margins])

    @batch_property
    def expected(self) -> Floats:
        """The expected outcomes averaged over the draws, of shape (arms, n)."""
        return self.means.mean(axis=2)

    def seen_score(self, uniforms: Floats) -> Floats:
        """Draw the score of the outcome that was seen, inside the interval that it implies."""
        low, high = self.seen_interval
        return low if high is None else scores_between(low, high, uniforms)

    def outcome(self, arm: int, score: Floats) -> Floats:
        """Return the outcome under `arm` at `score`; one that was seen comes back exactly."""
        if arm != self.batch.arm:
            return self.margins[arm].quantile(score)
        seen = self.y
        if not self.batch.censored.any():
            return np.broadcast_to(seen, np.broadcast_shapes(self.shape, score.shape))
        ceiling = np.where(self.batch.censored[:, None], np.inf, seen)
        return np.clip(self.margins[arm].quantile(score), seen, ceiling)

    def scores(
        self, correlation: Floats, noise: Floats, seen: Floats | None, arm: int | None = None
    ) -> list[Floats]:
        """Correlate independent normal `noise` (arms first), given the score `seen` in `arm`.

        `correlation` is (1 or d, arms, arms) and may be singular. `arm` is the batch's by default.
        """
        root, arm = symmetric_root(correlation), self.batch.arm if arm is None else arm
        if seen is not None:
            pull = correlation[:, :, arm]
            root = root - pull[:, :, None] * root[:, None, arm]
        if len(root) == 1:
            free = np.tensordot(root[0], noise, axes=1)
        else:
            free = np.einsum("dab,b...d->a...d", root, noise)
        if seen is None:
            return list(free)
        return [own + pull[:, other] * seen for other, own in enumerate(free)]

    def given(self, uniforms: Floats) -> Floats | None:
        """Return `seen_score`, or None if no outcome was seen."""
        return None if self.batch.arm == NO_ARM else self.seen_score(uniforms)

    def draw(self, correlation: Floats, noise: Floats, seen: Floats | None) -> list[Floats]:
        """Return every arm's outcome at the `scores` for these arguments."""
        scores = self.scores(correlation, noise, seen)
        return [self.outcome(arm, score) for arm, score in enumerate(scores)]

    @batch_property
    def seen_interval(self) -> tuple[Floats, Floats | None]:
        """The scores between which the seen outcome lies; the second is None if it is a point."""
        low, high = self.margins[self.batch.arm].scores(self.y)
        censored = self.batch.censored[:, None]
        if not censored.any() and np.array_equal(low, high):
            return low, None
        return np.where(censored, high, low), np.where(censored, np.inf, high)


def _margins(batch: PatientBatch, draws: Ints) -> list[Margin]:
    fit, usual = batch.fit, batch.fit.summary_draws
    merged, transformations = merged_probit(fit), merged_transformations(fit)
    # Complete patients' locations under a merged fit are one product, not worth keeping.
    costly = batch.incomplete or merged is None
    if transformations and costly:
        if batch.study_rows is not None and np.array_equal(draws, usual[: len(draws)]):
            kept = fit.kept_margins.take(batch.study_rows, lambda: _locations(batch, usual))
        else:
            kept = _locations(batch, draws)
        return [
            ProbitMargin(transformation, np.ascontiguousarray(kept[:, arm, : len(draws)]), draws)
            for arm, transformation in enumerate(transformations)
        ]
    if merged is not None:
        return merged.margins(_probit_design(batch, draws), draws, batch.training_rows)
    parts = _margins_by_fit(batch, draws)
    if len(parts) == 1:
        return parts[0][1]
    return [
        _Interleaved((len(batch.y), len(draws)), [(columns, own[arm]) for columns, own in parts])
        for arm in range(len(fit.study.arms))
    ]


def _margins_by_fit(batch: PatientBatch, draws: Ints) -> list[tuple[Ints, list[Any]]]:
    """Return which of the `draws` belong to each fit, and its margins under them."""
    fits, parts = batch.fit.outcomes, []
    for number, fit in enumerate(fits):
        columns = np.flatnonzero(draws % len(fits) == number)
        if len(columns):
            design = batch.design
            if merged_transformations(batch.fit):
                design = _probit_design(batch, draws[columns])
            elif batch.incomplete:
                design = design[:, draws[columns] % design.shape[1]]
            own = draws[columns] // len(fits)
            parts.append((columns, fit.margins(design, own, batch.training_rows)))
    return parts


def _probit_design(batch: PatientBatch, draws: Ints) -> Floats:
    """Return the draws' copies of the design, once: a probit fit repeats them by itself."""
    design = batch.design
    if not batch.incomplete:
        return design
    copies = draws % design.shape[1]
    early, late = copies[: len(copies) // 2], copies[len(copies) // 2 :]
    copies = early if np.array_equal(early, late) else copies
    return design if np.array_equal(copies, np.arange(design.shape[1])) else design[:, copies]


def _locations(batch: PatientBatch, draws: Ints) -> Floats:
    """Return the latent means of probit fits, as (patients, arms, draws)."""
    if (merged := merged_probit(batch.fit)) is not None:
        return merged.locations(_probit_design(batch, draws), draws).swapaxes(0, 1)
    locations = np.empty((len(batch.y), len(batch.fit.study.arms), len(draws)))
    for columns, margins in _margins_by_fit(batch, draws):
        for arm, margin in enumerate(margins):
            locations[:, arm, columns] = margin.location
    return locations


def symmetric_root(covariance: Floats) -> Floats:
    """Return the roots of a stack of matrices. Being continuous, they keep a sweep smooth."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)


def scores_between(low: Floats, high: Floats, uniforms: Floats) -> Floats:
    """Return quantiles of the standard normal cut to an interval, rising with `uniforms`."""
    low, high, uniforms = np.broadcast_arrays(
        np.clip(low, -_FAR, _FAR), np.clip(high, -_FAR, _FAR), uniforms
    )
    return truncated_normal(low, high, np.where(low > -high, 1 - uniforms, uniforms))


@dataclass(frozen=True, eq=False)
class _Interleaved:
    """One margin made of those of several fits, each of which has some of the draws."""

    shape: tuple[int, int]
    parts: list[tuple[Ints, Margin]]

    def mean(self) -> Floats:
        return self._gather(lambda margin, _: (margin.mean(),), np.zeros((1, 1)), 1)[0]

    def quantile(self, score: Floats) -> Floats:
        return self._gather(lambda margin, own: (margin.quantile(own),), score, 1)[0]

    def scores(self, y: Floats) -> tuple[Floats, Floats]:
        low, high = self._gather(lambda margin, own: margin.scores(own), y, 2)
        return low, high

    def _gather(
        self, call: Callable[[Margin, Floats], tuple[Floats, ...]], argument: Floats, count: int
    ) -> Floats:
        gathered = np.empty((count, *np.broadcast_shapes(self.shape, argument.shape)))
        for columns, margin in self.parts:
            own = argument if argument.shape[-1] == 1 else argument[..., columns]
            for result, part in zip(gathered, call(margin, own), strict=True):
                result[..., columns] = part
        return gathered
