"""Coherent multivariate imputation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from itecausal.data.columns import Column
from itecausal.data.stored import stored
from itecausal.data.validation import as_labels, listing
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Block, FittedBlock, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.cmi.equations import Equations
from itecausal.imputation.methods.cmi.latent import Evidence, LatentModel
from itecausal.imputation.methods.cmi.layout import Latents, Predictors, lay_out_equations
from itecausal.numerics.arrays import Floats, Ints, take_rows

# Steps of the joint sampler that follow its start, within the first iteration.
_SETTLING_STEPS = 3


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
        From a column to the only columns that it is regressed on. The order of the block is the
        table's, or that of the tuple that names it, but a column is moved behind its predictors.
        Two columns cannot predict each other; one regression already ties them together.
    """

    empirical: bool = True
    semicontinuous: Sequence[Hashable] | None = None
    predictors: Mapping[Hashable, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.empirical, bool | np.bool_):
            raise SettingError(f"empirical={self.empirical!r} must be True or False.")
        if not isinstance(self.predictors, Mapping | None):
            raise SettingError(
                f"predictors={self.predictors!r} must be a dict from a column to its predictors, "
                "such as {'weight': ['age', 'sex']}."
            )
        # Plain containers can be saved, and later changes to the user's own do not reach them.
        if self.semicontinuous is not None:
            object.__setattr__(self, "semicontinuous", list(as_labels(self.semicontinuous)))
        if self.predictors is not None:
            chosen = {key: list(as_labels(own)) for key, own in self.predictors.items()}
            object.__setattr__(self, "predictors", chosen)

    def split(self, columns: Sequence[Column], positions: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Form one block of all the columns, each behind its chosen predictors."""
        if not self.predictors:
            # Nested probits are independent given the columns before them, which binds least last.
            nested = [c.kind == "unordered" and len(c.levels) > 2 for c in columns]
            return [tuple(sorted(positions, key=nested.__getitem__))]
        chosen, waiting, ordered = (
            self._chosen(Block(tuple(columns), positions, ())),
            [*positions],
            [],
        )
        while waiting:
            ready = (
                position for position in waiting if chosen.get(position, set()).isdisjoint(waiting)
            )
            ordered.append(next(ready, waiting[0]))
            waiting.remove(ordered[-1])
        return [tuple(ordered)]

    def check(self, block: Block, values: Floats) -> None:
        """Refuse unknown labels, semi-continuous categories, and predictors in a circle."""
        for position in self._two_part(block) or ():
            replace(block, targets=(position,)).require_numeric("CMI(semicontinuous=...)")
        for position, chosen in self._chosen(block).items():
            if later := chosen.intersection(block.targets[block.targets.index(position) :]):
                raise SettingError(
                    f"CMI cannot regress {block.columns[position].label!r} on "
                    f"{listing(block.columns[p].label for p in sorted(later))}: its predictors= "
                    "run in a circle. Keep one direction, which already ties the columns together."
                )

    def without(self, label: Hashable) -> "CMI":
        """Forget the settings that name `label`."""

        def others(labels: Any) -> list[Hashable]:
            return [other for other in labels if other != label]

        chosen = self.predictors and {
            key: others(own) for key, own in self.predictors.items() if key != label
        }
        two_part = self.semicontinuous and others(self.semicontinuous)
        reduced = replace(self, semicontinuous=two_part, predictors=chosen)
        return self if reduced == self else reduced

    def fit(self, visit: Visit, rng: np.random.Generator) -> FittedBlock:
        """Draw the regressions given the latents, then the latents given the regressions."""
        if isinstance(visit.previous, _Chain):
            return visit.previous.advance(visit, rng)
        targets = visit.block.targets
        latents = Latents.learn(visit, self.empirical, self._two_part(visit.block), rng)
        if not len(latents.owners):
            return _Constant(latents)
        # Rows that lack the whole block say nothing about it, and would only slow the chain.
        rows = np.flatnonzero(visit.observed[:, targets].any(axis=1))
        low, high = _bounds(visit, latents, rows)
        evidence, scores = Evidence(low, high), np.where(low == high, low, 0.0)
        for j, centre in enumerate(np.nan_to_num(ndtri(latents.shares))):
            evidence.redraw(j, scores[j], np.full(len(rows), centre), 1.0, rng)
        predictors = Predictors.learn(visit, rows, self.empirical)
        table = _table(visit, predictors, rows, scores)
        chosen = self._chosen(visit.block)
        equations = lay_out_equations(visit, latents, predictors, table, evidence, chosen)
        steps = 1
        # Scores that are all known exactly need no sampling.
        if (low < high).any():
            equations.start(table, evidence, rng)
            steps += _SETTLING_STEPS
        for _ in range(steps):
            model = equations.draw(table, rng)
            model.sweep(table, evidence, rng)
        scores = table[-len(scores) :].copy()
        recipients = rows.searchsorted(visit.recipients).clip(max=len(rows) - 1)
        absent = np.flatnonzero(rows[recipients] != visit.recipients)
        return _Chain(
            targets, latents, predictors, equations, rows, recipients, absent, scores, model
        )

    def _two_part(self, block: Block) -> set[int] | None:
        if self.semicontinuous is None:
            return None
        return {block.position(label, "semi-continuous column") for label in self.semicontinuous}

    def _chosen(self, block: Block) -> dict[int, set[int]]:
        chosen = {
            block.position(key): {block.position(label, "predictor") for label in own}
            for key, own in (self.predictors or {}).items()
        }
        return {position: own for position, own in chosen.items() if position in block.targets}


def _bounds(visit: Visit, latents: Latents, rows: Ints) -> tuple[Floats, Floats]:
    cells = np.ix_(rows, np.array(visit.block.targets))
    return latents.bounds(visit.values[cells], visit.observed[cells])


def _table(visit: Visit, predictors: Predictors, rows: Ints, scores: Floats) -> Floats:
    return np.concatenate([predictors.table(visit.matrix).take(rows, axis=1), scores])


@dataclass(frozen=True, eq=False)
class _Constant:
    """A block whose columns each have one value."""

    latents: Latents

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        return self.latents.values(np.empty((0, len(rows.values))))


@dataclass(frozen=True, eq=False)
class _Chain:
    """The sampler's state: the `scores` of the visit's `rows`, and the model that drew them.

    `recipients` gives each recipient's position in `rows`, but for those that are `absent` there.
    """

    targets: tuple[int, ...]
    latents: Latents
    predictors: Predictors
    equations: Equations
    rows: Ints
    recipients: Ints
    absent: Ints
    scores: Floats
    model: LatentModel
    # Refits for new rows are many and never advance, so only an advanced chain keeps this.
    evidence: Evidence | None = None

    def advance(self, visit: Visit, rng: np.random.Generator) -> "_Chain":
        evidence = self.evidence or Evidence(*_bounds(visit, self.latents, self.rows))
        table = _table(visit, self.predictors, self.rows, self.scores)
        model = self.equations.draw(table, rng)
        model.sweep(table, evidence, rng)
        return replace(self, scores=table[-len(self.scores) :], model=model, evidence=evidence)

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        if not rows.in_fit:
            low, high = self.latents.bounds(rows.values[:, self.targets], ~rows.missing)
            predictors = self.predictors.table(rows.matrix)
            return self.latents.values(self.model.sample(predictors, low, high, noise))
        scores = self.scores.take(self.recipients, axis=1)
        if len(self.absent):
            predictors = self.predictors.table(take_rows(rows.matrix, self.absent))
            unbounded = np.full((len(scores), len(self.absent)), np.inf)
            fresh = self.model.sample(predictors, -unbounded, unbounded, noise[self.absent])
            scores[:, self.absent] = fresh
        return self.latents.values(scores)
