"""The Gibbs sampler of SMC-FCS: its models, and the order of its moves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itecausal.imputation.base.protocol import Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.logistic import Multinomial
from itecausal.imputation.methods.ordinal import Ordinal
from itecausal.imputation.methods.smcfcs.analysis_model import AnalysisModel, NormalCovariate
from itecausal.imputation.methods.smcfcs.column_roles import Layout, refuse_lone_copies
from itecausal.imputation.methods.smcfcs.moves import Pair, Rows
from itecausal.imputation.models.linear import regress
from itecausal.numerics.arrays import Bools, Floats, Ints

# Gibbs sweeps for a new row that lacks several covariates.
_SWEEPS = 20
# Joint proposals for a row that lacks two factors of a product: at a chain's start, in each later
# iteration, and for a new row.
_FIRST_TRIES, _TRIES, _NEW_TRIES = 8, 2, 30


@dataclass(frozen=True, eq=False)
class CompatibleBlock:
    """One draw of all the models.

    Attributes
    ----------
    analysis
        None if there is no outcome, or it does not vary.
    complete_case
        The analysis model of the complete rows. A chain's first draws use it, since the random
        starting values hide every curve, and a chain would need many iterations to recover.
    ahead
        By covariate that `fit` drew, the cells of the visit's recipients. Each covariate's model
        must be fitted to the new draws of those before it, or the chain is not a Gibbs sampler.
    """

    layout: Layout
    analysis: AnalysisModel | None
    complete_case: AnalysisModel | None
    covariates: dict[int, Any]
    pairs: tuple[Pair, ...]
    ahead: dict[int, Floats]

    @classmethod
    def fit(cls, layout: Layout, visit: Visit, rng: np.random.Generator) -> "CompatibleBlock":
        """Draw the parameters."""
        analysis, complete_case = _fit_analysis(layout, visit, rng)
        # A first fit may be a refit for new rows, which must leave the imputations as they are.
        early = list(layout.designs)[:-1] if visit.previous else []
        if early:
            visit = replace(visit, values=visit.values.copy("F"), matrix=visit.matrix.copy("F"))
        rows, gram = Rows(layout, visit.values, visit.matrix), visit.matrix.T @ visit.matrix
        outcome, covariates, ahead = layout.outcome, {}, {}
        known = np.zeros(len(visit.values), bool) if outcome is None else visit.observed[:, outcome]
        for position, design in layout.designs.items():
            covariates[position] = _fit_covariate(position, design, layout, visit, gram, rng)
            if position in early:
                noise, lacking = (
                    RowRandom.from_generator(rng, len(known)),
                    ~visit.observed[:, position],
                )
                rows.redraw(position, covariates[position], analysis, lacking, known, noise)
                ahead[position] = visit.values[:, position].take(visit.recipients)
                span = layout.coding.spans[position]
                gram[span] = visit.matrix[:, span].T @ visit.matrix
                gram[:, span] = gram[span].T
        pairs = []
        for (first, second), design in layout.pairs.items() if analysis else ():
            if (
                not visit.previous
                or not (visit.observed[:, first] | visit.observed[:, second]).all()
            ):
                marginal = _fit_covariate(first, design, layout, visit, gram, rng)
                pairs.append(Pair(first, second, marginal, covariates[second]))
        return cls(layout, analysis, complete_case, covariates, tuple(pairs), ahead)

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        """Sweep through the covariates, then fill in the copies and the outcome."""
        layout, outcome = self.layout, self.layout.outcome
        model = self.complete_case if rows.in_fit and self.complete_case else self.analysis
        own = Rows(layout, rows.values.copy("F"), rows.matrix.copy("F"))
        lacks = dict(zip(layout.block.targets, rows.missing.T, strict=True))
        known = np.zeros(len(noise), dtype=bool) if outcome is None else ~lacks[outcome]
        ahead = self.ahead if rows.in_fit else {}

        def sweep(among: Bools | bool) -> None:
            for position, covariate in self.covariates.items():
                if position in ahead:
                    own.put(position, slice(None), ahead[position])
                else:
                    own.redraw(position, covariate, model, lacks[position] & among, known, noise)

        def jump(tries: int) -> None:
            for pair in self.pairs:
                both = np.flatnonzero(lacks[pair.first] & lacks[pair.second] & known)
                if model is not None and len(both):
                    own.jump(pair, model, both, noise, tries)

        if not rows.in_fit:
            refuse_lone_copies(layout.block, layout.copies, lacks)
            for position in self.covariates:
                start = np.flatnonzero(lacks[position])
                own.put(position, start, np.full(len(start), layout.coding.centre[position]))
            jump(_NEW_TRIES)
            several = (
                sum((lacks[position] for position in self.covariates), np.zeros(len(known))) > 1
            )
            for _ in range(_SWEEPS if several.any() else 0):
                sweep(several)
        elif not ahead:
            jump(_FIRST_TRIES)
        sweep(True)
        if ahead:
            jump(_TRIES)
        for position, factors in layout.copies.items():
            own.values[:, position] = own.values[:, factors].prod(axis=1)
        if outcome is not None and not known.all():
            chosen = np.flatnonzero(~known)
            own.values[chosen, outcome] = own.take(chosen).outcome(outcome, model, noise[chosen])
        return own.values[:, layout.block.targets]


def _fit_analysis(
    layout: Layout, visit: Visit, rng: np.random.Generator
) -> tuple[AnalysisModel | None, AnalysisModel | None]:
    """Draw the analysis model of the filled rows and, in a first fit, that of the complete ones."""
    levels, formula = layout.outcome_levels, layout.formula
    if layout.outcome is None or (levels is not None and len(levels) < 2):
        return None, None
    columns, logistic = formula.columns(visit.matrix), levels is not None
    columns[-1] = layout.response(visit.values, visit.matrix)
    known = visit.observed[:, layout.outcome]
    fitted_to = columns if known.all() else columns[:, known]
    analysis = AnalysisModel.draw(formula, fitted_to, logistic, rng, visit.log)
    if visit.previous is None and 2 * len(columns) < len(visit.donors) < len(known):
        complete = columns.take(visit.donors, axis=1)
        if np.ptp(complete[-1]) > 0:
            return analysis, AnalysisModel.draw(formula, complete, logistic, rng, lambda *_: None)
    return analysis, None


def _fit_covariate(
    position: int,
    design: Ints,
    layout: Layout,
    visit: Visit,
    gram: Floats,
    rng: np.random.Generator,
) -> Any:
    """Draw a covariate's model given `design`, from all rows as they are now filled."""
    coding = visit.coding
    if position in layout.discrete:
        whole = replace(
            visit,
            block=replace(visit.block, targets=(position,)),
            design=design,
            donors=np.arange(len(visit.values)),
            previous=visit.previous and visit.previous.covariates[position],
        )
        method = Ordinal() if coding.columns[position].kind == "ordered" else Multinomial()
        return method.fit(whole, rng)
    model_column = coding.spans[position].start
    drawn, spread = regress(gram, design, np.array([model_column]), coding.names, visit.log).draw(
        rng
    )
    centre, scale = coding.centre[position], coding.scale[position]
    return NormalCovariate(position, model_column, centre, scale, drawn[:, 0], float(spread[0, 0]))
