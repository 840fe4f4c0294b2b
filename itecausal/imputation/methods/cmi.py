"""Coherent multivariate imputation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from itecausal.data.arrays import Floats, Ints
from itecausal.data.columns import Column
from itecausal.data.stored import stored
from itecausal.data.validation import as_labels, check_count, listing
from itecausal.errors import SettingError
from itecausal.imputation.methods.cmi_latent import Equations, Evidence, LatentModel
from itecausal.imputation.methods.cmi_layout import Latents, Predictors, lay_out_equations
from itecausal.imputation.methods.cmi_scales import learn_scale
from itecausal.imputation.noise import Noise
from itecausal.imputation.protocol import Block, FittedBlock, Method, Recipients, Visit


@stored("method.cmi")
@dataclass(frozen=True, kw_only=True)
class CMI(Method):
    """Coherent multivariate imputation: one joint model for columns of all kinds (Robbins 2021).

    Each column of the block arises from latent normal scores. A number is the empirical quantile
    of its score, an ordered category cuts a score into intervals, a binary column is a probit,
    and an unordered category is a sequence of nested probits. A semi-continuous number has a
    probit for being zero and a score for the amount. Each score is regressed on the columns
    outside the block and on the scores of the columns before it, and every iteration draws these
    regressions and then the scores. Unlike chained equations, this samples a joint distribution.

    Parameters
    ----------
    empirical : bool, default True
        Whether numbers go through the empirical transformation, so that only observed values
        are imputed. If False they are taken to be normal as they are.
    semicontinuous : list of column labels, optional
        The numeric columns with a mass at zero. By default, those where zero makes up a tenth of
        the values and three times any other, beside ten or more different amounts.
    predictors : dict, optional
        From a column to the only columns that it is regressed on. Those in the block must come
        before it: the order is the table's, or that of the tuple that names the block.
    burn_in : int, default 20
        Extra steps in the first iteration, since a joint sampler leaves its start more slowly
        than chained equations do.
    """

    empirical: bool = True
    semicontinuous: Sequence[Hashable] | None = None
    predictors: Mapping[Hashable, Any] | None = None
    burn_in: int = 20

    def __post_init__(self) -> None:
        check_count(self.burn_in, "burn_in", 0)
        if not isinstance(self.empirical, bool | np.bool_):
            raise SettingError(f"empirical={self.empirical!r} must be True or False.")
        if not isinstance(self.predictors, Mapping | None):
            raise SettingError(
                f"predictors={self.predictors!r} must be a dict from a column to its predictors, "
                "such as {'weight': ['age', 'sex']}."
            )

    def split(self, columns: Sequence[Column], places: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Form one block of all the columns."""
        return [places]

    def check(self, block: Block, values: Floats) -> None:
        """Refuse unknown labels, semi-continuous categories, and predictors out of order."""
        for place in self._two_part(block) or ():
            replace(block, targets=(place,)).require_numeric("CMI(semicontinuous=...)")
        for place, chosen in self._chosen(block).items():
            if later := chosen.intersection(block.targets[block.targets.index(place) :]):
                raise SettingError(
                    f"CMI regresses {block.columns[place].label!r} only on columns before it, so "
                    f"it cannot use {listing(block.columns[p].label for p in sorted(later))}. Set "
                    "the order with a tuple of the columns: method={('first', 'second'): CMI(...)}."
                )

    def without(self, label: Hashable) -> "CMI":
        """Forget the settings that name `label`."""

        def others(labels: Any) -> list[Hashable]:
            return [other for other in as_labels(labels) if other != label]

        chosen = {key: others(own) for key, own in (self.predictors or {}).items() if key != label}
        two_part = None if self.semicontinuous is None else others(self.semicontinuous)
        return replace(self, semicontinuous=two_part, predictors=chosen or None)

    def fit(self, visit: Visit, rng: np.random.Generator) -> FittedBlock:
        """Draw the regressions given the latents, then the latents given the regressions."""
        if isinstance(visit.previous, _Chain):
            return visit.previous.advance(visit, 1, rng)
        targets, two_part = visit.block.targets, self._two_part(visit.block)
        scales = (
            learn_scale(
                visit.values[visit.observed[:, place], place],
                visit.block.columns[place].kind,
                self.empirical,
                None if two_part is None else place in two_part,
                rng,
            )
            for place in targets
        )
        latents = Latents(tuple(scales))
        if not len(latents.owners):
            return _Constant(latents)
        # Rows that lack the whole block say nothing about it, and would only slow the chain.
        rows = np.flatnonzero(visit.observed[:, targets].any(axis=1))
        low, high = _bounds(visit, latents, rows)
        evidence, scores = Evidence(low, high), np.where(low == high, low, 0.0)
        for j, centre in enumerate(np.nan_to_num(ndtri(latents.shares))):
            mean, uniforms = np.full(len(rows), centre), _uniforms(rng, len(rows))
            evidence.draw_bounded(j, scores[j], mean, 1.0, uniforms)
            evidence.draw_unknown(j, scores[j], mean, 1.0, uniforms)
        predictors = Predictors.learn(visit, rows, scores, self.empirical)
        chosen = self._chosen(visit.block)
        equations = lay_out_equations(visit, latents, predictors, evidence, chosen)
        model = LatentModel(np.zeros(equations.allowed.shape), np.ones(len(scores)))
        chain = _Chain(targets, latents, predictors, equations, rows, scores, model)
        # Scores that are all known exactly need no burn-in.
        steps = 1 + self.burn_in * bool((low < high).any())
        return chain.advance(visit, steps, rng)

    def _two_part(self, block: Block) -> set[int] | None:
        if self.semicontinuous is None:
            return None
        labels = as_labels(self.semicontinuous)
        return {block.position(label, "semi-continuous column") for label in labels}

    def _chosen(self, block: Block) -> dict[int, set[int]]:
        chosen = {
            block.position(key): {block.position(label, "predictor") for label in as_labels(own)}
            for key, own in (self.predictors or {}).items()
        }
        return {place: own for place, own in chosen.items() if place in block.targets}


def _bounds(visit: Visit, latents: Latents, rows: Ints) -> tuple[Floats, Floats]:
    cells = np.ix_(rows, visit.block.targets)
    return latents.bounds(visit.values[cells], visit.observed[cells])


def _uniforms(rng: np.random.Generator, shape: Any) -> Floats:
    """Draw strictly between 0 and 1."""
    return rng.uniform(2.0**-53, 1 - 2.0**-53, shape)


@dataclass(frozen=True, eq=False)
class _Constant:
    """A block whose columns each have one value."""

    latents: Latents

    def draw(self, rows: Recipients, noise: Noise) -> Floats:
        return self.latents.values(np.empty((0, len(rows.values))))


@dataclass(frozen=True, eq=False)
class _Chain:
    """The sampler's state: the `scores` of the visit's `rows`, and the model that drew them."""

    targets: tuple[int, ...]
    latents: Latents
    predictors: Predictors
    equations: Equations
    rows: Ints
    scores: Floats
    model: LatentModel
    recipients: Ints | None = None
    evidence: Evidence | None = None

    def advance(self, visit: Visit, steps: int, rng: np.random.Generator) -> "_Chain":
        evidence = self.evidence or Evidence(*_bounds(visit, self.latents, self.rows))
        table = np.vstack([self.predictors.table(visit.matrix).take(self.rows, 1), self.scores])
        for _ in range(steps):
            model = self.equations.draw(table, rng)
            model.sweep(table, evidence, _uniforms(rng, self.scores.shape))
        return replace(
            self,
            scores=table[-len(self.scores) :].copy(),
            model=model,
            recipients=visit.recipients,
            # Refits for new rows are many and never advance again, so they keep less.
            evidence=evidence if visit.previous else None,
        )

    def draw(self, rows: Recipients, noise: Noise) -> Floats:
        scores = np.empty((len(self.scores), len(rows.values)))
        fresh = np.arange(len(rows.values))
        if rows.in_fit and self.recipients is not None:
            at = self.rows.searchsorted(self.recipients)
            scores = self.scores.take(at, axis=1, mode="clip")
            fresh = np.flatnonzero(rows.missing.all(axis=1))
        if len(fresh):
            values = rows.values[np.ix_(fresh, self.targets)]
            low, high = self.latents.bounds(values, ~rows.missing[fresh])
            table = self.predictors.table(rows.matrix.take(fresh, axis=0))
            scores[:, fresh] = self.model.sample(table, low, high, noise[fresh])
        return self.latents.values(scores)
