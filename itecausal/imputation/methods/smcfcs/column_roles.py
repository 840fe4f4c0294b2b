"""The role of each column in SMC-FCS: outcome, covariate to draw, or copy of a term."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from itecausal.data.design import two_valued
from itecausal.data.terms import Term
from itecausal.errors import DataError
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.protocol import Block, Visit
from itecausal.imputation.methods.mpmm.constraints import is_copy, is_whole
from itecausal.imputation.methods.smcfcs.analysis_model import Formula
from itecausal.numerics.arrays import Bools, Floats, Ints

# By column that is a product of others, the positions of its factors.
Copies = dict[int, tuple[int, ...]]


def find_copies(
    block: Block, outcome: int | None, terms: Sequence[Term], values: Floats, observed: Bools
) -> Copies:
    """Find the columns that hold one of the terms, wherever they and its factors are observed."""
    numeric = [column.kind == "numeric" for column in block.columns]
    copies = {}
    for term in terms:
        if not term.spline_df and all(numeric[position] for position in term.factors):
            known = observed[:, term.factors].all(axis=1)
            expected = values[:, term.factors].prod(axis=1)
            for position in {*block.targets, *block.predictors} - {outcome, *term.factors}:
                rows = known & observed[:, position]
                if numeric[position] and is_copy(values[rows, position], expected[rows]):
                    copies[position] = term.factors
    factors = {position for term in terms for position in term.factors}
    return {position: own for position, own in copies.items() if position not in factors}


def refuse_lone_copies(block: Block, copies: Copies, lacks: Mapping[int, Bools]) -> None:
    """Refuse rows that have a product but lack a factor; `lacks` marks each column's rows."""
    for position, factors in copies.items():
        for factor in sorted(set(block.targets) & set(factors)):
            if count := int((lacks[factor] & ~lacks[position]).sum()):
                copy, root = block.columns[position].label, block.columns[factor].label
                raise DataError(
                    f"{count:,} rows have {copy!r} but lack {root!r}, from which SMCFCS computes "
                    f"it. Work out {root!r} there, set {copy!r} to missing too, or use MPMM."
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
    pairs
        By two such covariates that share a product, the model columns that predict the first
        without the second.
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
    pairs: dict[tuple[int, int], Ints]
    discrete: frozenset[int]
    copies: Copies
    whole: frozenset[int]

    @classmethod
    def of(cls, visit: Visit, outcome: int | None, terms: Sequence[Term]) -> "Layout":
        """Give each column of the block its role."""
        block, coding = visit.block, visit.coding
        copies = find_copies(block, outcome, terms, visit.values, visit.observed)
        for position in copies.keys() - set(block.targets):
            label = block.columns[position].label
            visit.log("dropped", f"The predictor {label!r} repeats a term of the analysis model.")
        factors = {position for term in terms for position in term.factors}
        covariates = sorted({*block.targets, *block.predictors, *factors} - {outcome, *copies})
        drawn = [position for position in block.targets if position in covariates]
        seen = {
            position: visit.values[visit.observed[:, position], position]
            for position in block.targets
        }
        discrete = frozenset(
            position
            for position, cells in seen.items()
            if block.columns[position].kind != "numeric" or two_valued(cells) or np.ptp(cells) == 0
        )
        designs = {
            position: np.concatenate(
                [[0], coding.model_columns(p for p in covariates if p != position)]
            )
            for position in drawn
        }
        pairs = {}
        for term in terms:
            if len(term.factors) == len({*term.factors} & {*drawn}) == 2:
                first, second = sorted(term.factors, key=lambda position: position not in discrete)
                pairs[first, second] = np.setdiff1d(designs[first], coding.model_columns([second]))
        copies = {position: own for position, own in copies.items() if position in block.targets}
        whole = frozenset(
            p for own in copies.values() for p in own if p in drawn and is_whole(seen[p])
        )
        levels = np.unique(seen[outcome]) if outcome in discrete else None
        formula = Formula.build(visit, covariates, terms)
        return cls(block, coding, formula, outcome, levels, designs, pairs, discrete, copies, whole)

    def response(self, values: Floats, matrix: Floats) -> Floats:
        """Return the outcome as the analysis model takes it."""
        assert self.outcome is not None
        if self.outcome_levels is None:
            return matrix[:, self.coding.spans[self.outcome].start]
        return (values[:, self.outcome] > self.outcome_levels.mean()).astype(np.float64)
