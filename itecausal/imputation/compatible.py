"""The sampler of SMC-FCS: each covariate's own model, weighted by the outcome's likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itecausal.data.arrays import Bools, Floats, Ints
from itecausal.data.terms import Term
from itecausal.errors import DataError
from itecausal.imputation.coding import Coding
from itecausal.imputation.methods.logistic import Multinomial, two_valued
from itecausal.imputation.methods.ordinal import Ordinal
from itecausal.imputation.noise import Noise
from itecausal.imputation.protocol import Block, Recipients, Visit
from itecausal.imputation.regression import regress
from itecausal.imputation.relations import is_product, is_whole
from itecausal.imputation.substantive import AnalysisModel, Formula, NormalCovariate

# Gibbs sweeps for a new row that lacks several covariates.
_SWEEPS = 20

# By column that is a product of others, the places of its factors.
Copies = dict[int, tuple[int, ...]]


def find_copies(
    block: Block, outcome: int | None, terms: Sequence[Term], values: Floats, observed: Bools
) -> Copies:
    """Find the columns that hold one of the terms, wherever they and its factors are observed."""
    numeric = [column.kind == "numeric" for column in block.columns]
    copies = {}
    for term in terms:
        if not term.spline_df and all(numeric[place] for place in term.factors):
            known = observed[:, term.factors].all(axis=1)
            expected = values[:, term.factors].prod(axis=1)
            for place in {*block.targets, *block.predictors} - {outcome, *term.factors}:
                rows = known & observed[:, place]
                if numeric[place] and is_product(values[rows, place], expected[rows]):
                    copies[place] = term.factors
    factors = {place for term in terms for place in term.factors}
    return {place: own for place, own in copies.items() if place not in factors}


def refuse_lone_copies(block: Block, copies: Copies, missing: Bools) -> None:
    """Refuse rows that have a product but lack a factor; `missing` is (rows, targets)."""
    lacks = dict(zip(block.targets, missing.T, strict=True))
    for place in copies.keys() & lacks.keys():
        for factor in lacks.keys() & copies[place]:
            if count := int((lacks[factor] & ~lacks[place]).sum()):
                copy, source = block.columns[place].label, block.columns[factor].label
                raise DataError(
                    f"{count:,} rows have {copy!r} but lack {source!r}, from which SMCFCS computes "
                    f"it. Work out {source!r} there, set {copy!r} to missing too, or use MPMM."
                )


@dataclass(frozen=True, eq=False)
class Layout:
    """What stays the same through a chain.

    Attributes
    ----------
    outcome_levels
        The outcome's values if it has one or two, else None.
    designs
        By covariate to draw, the model columns that predict it.
    discrete
        The covariates that are categories or have at most two values.
    whole
        The factors to round, since a copy must equal the product of what is stored.
    """

    block: Block
    coding: Coding
    formula: Formula
    outcome: int | None
    outcome_levels: Floats | None
    designs: dict[int, Ints]
    discrete: frozenset[int]
    copies: Copies
    whole: frozenset[int]

    @classmethod
    def of(cls, visit: Visit, outcome: int | None, terms: Sequence[Term]) -> "Layout":
        """Give each column of the block its role."""
        block, coding = visit.block, visit.coding
        copies = find_copies(block, outcome, terms, visit.values, visit.observed)
        for place in copies.keys() - set(block.targets):
            label = block.columns[place].label
            visit.log("dropped", f"The predictor {label!r} repeats a term of the analysis model.")
        factors = {place for term in terms for place in term.factors}
        covariates = sorted({*block.targets, *block.predictors, *factors} - {outcome, *copies})
        drawn = [place for place in block.targets if place in covariates]
        seen = {place: visit.values[visit.observed[:, place], place] for place in block.targets}
        discrete = frozenset(
            place
            for place, cells in seen.items()
            if block.columns[place].kind != "numeric" or two_valued(cells) or np.ptp(cells) == 0
        )
        designs = {
            place: np.concatenate([[0], coding.positions(p for p in covariates if p != place)])
            for place in drawn
        }
        copies = {place: own for place, own in copies.items() if place in block.targets}
        whole = frozenset(
            p for own in copies.values() for p in own if p in drawn and is_whole(seen[p])
        )
        levels = np.unique(seen[outcome]) if outcome in discrete else None
        formula = Formula.build(visit, covariates, terms)
        return cls(block, coding, formula, outcome, levels, designs, discrete, copies, whole)

    def response(self, values: Floats, matrix: Floats) -> Floats:
        """Return the outcome as the analysis model takes it."""
        assert self.outcome is not None
        if self.outcome_levels is None:
            return matrix[:, self.coding.spans[self.outcome].start]
        return (values[:, self.outcome] > self.outcome_levels.mean()).astype(np.float64)


@dataclass(frozen=True, eq=False)
class CompatibleBlock:
    """One draw of all the models.

    Attributes
    ----------
    analysis
        None if there is no outcome, or it does not vary.
    opening
        The analysis model of the complete rows. A chain's first draws use it, since the random
        starting values hide every curve, and a chain would need many iterations to recover.
    """

    layout: Layout
    analysis: AnalysisModel | None
    opening: AnalysisModel | None
    covariates: dict[int, Any]

    @classmethod
    def fit(cls, layout: Layout, visit: Visit, rng: np.random.Generator) -> "CompatibleBlock":
        """Draw the parameters."""
        analysis = opening = None
        levels, formula = layout.outcome_levels, layout.formula
        if layout.outcome is not None and (levels is None or len(levels) == 2):
            columns, logistic = formula.columns(visit.values, visit.matrix), levels is not None
            columns[-1] = layout.response(visit.values, visit.matrix)
            known = visit.observed[:, layout.outcome]
            fitted_to = columns if known.all() else columns[:, known]
            analysis = AnalysisModel.draw(formula, fitted_to, logistic, rng, visit.log)
            if visit.previous is None and 2 * len(columns) < len(visit.donors) < len(known):
                complete = columns[:, visit.donors]
                if np.ptp(complete[-1]) > 0:
                    opening = AnalysisModel.draw(formula, complete, logistic, rng, lambda *_: None)
        gram = visit.matrix.T @ visit.matrix
        covariates = {
            place: _fit_covariate(place, layout, visit, gram, rng) for place in layout.designs
        }
        return cls(layout, analysis, opening, covariates)

    def draw(self, rows: Recipients, noise: Noise) -> Floats:
        """Sweep through the covariates, then fill in the copies and the outcome."""
        layout = self.layout
        model = self.opening if rows.in_fit and self.opening else self.analysis
        values, matrix = rows.values.copy(order="F"), rows.matrix.copy(order="F")
        lacks = dict(zip(layout.block.targets, rows.missing.T, strict=True))
        known = np.zeros(len(values), dtype=bool)
        if model is not None and layout.outcome is not None:
            known = ~lacks[layout.outcome]

        def put(place: int, chosen: Ints, cells: Floats) -> None:
            values[chosen, place] = cells
            matrix[chosen, layout.coding.spans[place]] = layout.coding.expand(place, cells)

        def sweep(active: Bools) -> None:
            for place in layout.designs:
                for weigh, among in ((model, active & known), (None, active & ~known)):
                    if len(chosen := np.flatnonzero(lacks[place] & among)):
                        own = _take(values, chosen), _take(matrix, chosen), noise[chosen]
                        put(place, chosen, self._draw_covariate(place, weigh, *own))

        if not rows.in_fit:
            refuse_lone_copies(layout.block, layout.copies, rows.missing)
            for place in layout.designs:
                start = np.flatnonzero(lacks[place])
                put(place, start, np.full(len(start), layout.coding.centre[place]))
            several = sum((lacks[place] for place in layout.designs), np.zeros(len(known))) > 1
            for _ in range(_SWEEPS if several.any() else 0):
                sweep(several)
        sweep(np.ones(len(values), dtype=bool))
        for place, factors in layout.copies.items():
            values[:, place] = values[:, factors].prod(axis=1)
        if layout.outcome is not None and len(chosen := np.flatnonzero(lacks[layout.outcome])):
            own = _take(values, chosen), _take(matrix, chosen), noise[chosen]
            values[chosen, layout.outcome] = self._draw_outcome(layout.outcome, model, *own)
        return values[:, layout.block.targets]

    def _draw_covariate(
        self, place: int, model: AnalysisModel | None, values: Floats, matrix: Floats, noise: Noise
    ) -> Floats:
        """Draw one column; `values` and `matrix` are scratch copies."""
        layout, own = self.layout, self.covariates[place]
        if isinstance(own, NormalCovariate):
            if model is None:
                drawn = matrix @ own.coefficients + own.sd * noise.normal()
            else:
                drawn = model.draw_covariate(
                    own, layout.response(values, matrix), values, matrix, noise
                )
            return np.rint(own.raw(drawn)) if place in layout.whole else own.raw(drawn)
        chances = own.probabilities(Recipients(values, matrix, np.ones((len(values), 1), bool)))
        if model is not None:
            response, weights = layout.response(values, matrix), np.log(chances.clip(1e-300))
            for i, level in enumerate(own.levels):
                values[:, place] = level
                matrix[:, layout.coding.spans[place]] = layout.coding.expand(
                    place, values[:, place]
                )
                weights[:, i] += model.log_likelihood(response, values, matrix)
            chances = np.exp(weights - weights.max(axis=1, keepdims=True))
        return own.levels[noise.choice(chances)]

    def _draw_outcome(
        self, place: int, model: AnalysisModel | None, values: Floats, matrix: Floats, noise: Noise
    ) -> Floats:
        coding, levels = self.layout.coding, self.layout.outcome_levels
        drawn = model.draw_response(values, matrix, noise) if model else np.zeros(len(values))
        if levels is None:
            return coding.centre[place] + coding.scale[place] * drawn
        return levels[drawn.astype(np.intp)]


def _fit_covariate(
    place: int, layout: Layout, visit: Visit, gram: Floats, rng: np.random.Generator
) -> Any:
    """Draw a covariate's model given the others, from all rows as they are now filled."""
    coding, design = visit.coding, layout.designs[place]
    if place in layout.discrete:
        whole = replace(
            visit,
            block=replace(visit.block, targets=(place,)),
            design=design,
            donors=np.arange(len(visit.values)),
            previous=visit.previous and visit.previous.covariates[place],
        )
        method = Ordinal() if coding.columns[place].kind == "ordered" else Multinomial()
        return method.fit(whole, rng)
    position = coding.spans[place].start
    drawn, spread = regress(gram, design, np.array([position]), coding.names, visit.log).draw(rng)
    centre, scale = coding.centre[place], coding.scale[place]
    return NormalCovariate(place, position, centre, scale, drawn[:, 0], float(spread[0, 0]))


def _take(table: Floats, rows: Ints) -> Floats:
    return table.T.take(rows, axis=1).T
