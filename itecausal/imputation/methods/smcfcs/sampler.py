"""The Gibbs sampler of SMC-FCS: its models, and the order of its moves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itecausal.imputation.base.protocol import Recipients, Visit
from itecausal.imputation.base.row_random import Noise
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
    opening
        The analysis model of the complete rows. A chain's first draws use it, since the random
        starting values hide every curve, and a chain would need many iterations to recover.
    ahead
        By covariate that `fit` drew, the cells of the visit's recipients. Each covariate's model
        must be fitted to the new draws of those before it, or the chain is not a Gibbs sampler.
    """

    layout: Layout
    analysis: AnalysisModel | None
    opening: AnalysisModel | None
    covariates: dict[int, Any]
    pairs: tuple[Pair, ...]
    ahead: dict[int, Floats]

    @classmethod
    def fit(cls, layout: Layout, visit: Visit, rng: np.random.Generator) -> "CompatibleBlock":
        """Draw the parameters."""
        analysis, opening = _fit_analysis(layout, visit, rng)
        # A first fit may be a refit for new rows, which must leave the imputations as they are.
        early = list(layout.designs)[:-1] if visit.previous else []
        if early:
            visit = replace(visit, values=visit.values.copy("F"), matrix=visit.matrix.copy("F"))
        rows, gram = Rows(layout, visit.values, visit.matrix), visit.matrix.T @ visit.matrix
        outcome, covariates, ahead = layout.outcome, {}, {}
        known = np.zeros(len(visit.values), bool) if outcome is None else visit.observed[:, outcome]
        for place, design in layout.designs.items():
            covariates[place] = _fit_covariate(place, design, layout, visit, gram, rng)
            if place in early:
                noise, lacking = Noise.from_generator(rng, len(known)), ~visit.observed[:, place]
                rows.redraw(place, covariates[place], analysis, lacking, known, noise)
                ahead[place] = visit.values[:, place].take(visit.recipients)
                span = layout.coding.spans[place]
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
        return cls(layout, analysis, opening, covariates, tuple(pairs), ahead)

    def draw(self, rows: Recipients, noise: Noise) -> Floats:
        """Sweep through the covariates, then fill in the copies and the outcome."""
        layout, outcome = self.layout, self.layout.outcome
        model = self.opening if rows.in_fit and self.opening else self.analysis
        own = Rows(layout, rows.values.copy("F"), rows.matrix.copy("F"))
        lacks = dict(zip(layout.block.targets, rows.missing.T, strict=True))
        known = np.zeros(len(noise), dtype=bool) if outcome is None else ~lacks[outcome]
        ahead = self.ahead if rows.in_fit else {}

        def sweep(among: Bools | bool) -> None:
            for place, covariate in self.covariates.items():
                if place in ahead:
                    own.put(place, slice(None), ahead[place])
                else:
                    own.redraw(place, covariate, model, lacks[place] & among, known, noise)

        def jump(tries: int) -> None:
            for pair in self.pairs:
                both = np.flatnonzero(lacks[pair.first] & lacks[pair.second] & known)
                if model is not None and len(both):
                    own.jump(pair, model, both, noise, tries)

        if not rows.in_fit:
            refuse_lone_copies(layout.block, layout.copies, lacks)
            for place in self.covariates:
                start = np.flatnonzero(lacks[place])
                own.put(place, start, np.full(len(start), layout.coding.centre[place]))
            jump(_NEW_TRIES)
            several = sum((lacks[place] for place in self.covariates), np.zeros(len(known))) > 1
            for _ in range(_SWEEPS if several.any() else 0):
                sweep(several)
        elif not ahead:
            jump(_FIRST_TRIES)
        sweep(True)
        if ahead:
            jump(_TRIES)
        for place, factors in layout.copies.items():
            own.values[:, place] = own.values[:, factors].prod(axis=1)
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
    columns, logistic = formula.columns(visit.values, visit.matrix), levels is not None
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
    place: int, design: Ints, layout: Layout, visit: Visit, gram: Floats, rng: np.random.Generator
) -> Any:
    """Draw a covariate's model given `design`, from all rows as they are now filled."""
    coding = visit.coding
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
