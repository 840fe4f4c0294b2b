"""The analysis model of SMC-FCS: its terms, its posterior, and its curve in one covariate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from itecausal.data.terms import (
    Term,
    multiply,
    natural_spline,
    product_columns,
    product_name,
    spline_knots,
    spline_names,
)
from itecausal.errors import TermError
from itecausal.imputation.base.protocol import Log, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.smcfcs.grid_draws import draw_scores
from itecausal.imputation.models.categorical import draw_multinomial
from itecausal.imputation.models.linear import regress
from itecausal.numerics.arrays import Floats, Ints

# Keeps residuals finite when the outcome is an exact function of the covariates.
_LEAST_SD = 1e-7
# Keeps the square of a wild outcome's residual finite in single precision.
_LARGEST = 1e15


@dataclass(frozen=True, eq=False)
class Spline:
    """The nonlinear part of a spline of the table column at `position`, once standardised."""

    position: int
    model_column: int
    knots: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Formula:
    """The model's columns: `mains` of the model matrix, `products` of those, then splines."""

    mains: Ints
    products: tuple[tuple[int, ...], ...]
    splines: tuple[Spline, ...]
    names: tuple[str, ...]

    @classmethod
    def build(cls, visit: Visit, covariates: Sequence[int], terms: Sequence[Term]) -> "Formula":
        """Expand `terms`, with knots from the observed cells."""
        coding = visit.coding
        mains = np.concatenate([[0], coding.model_columns(covariates)])
        products = [
            chosen
            for term in terms
            if not term.spline_df
            for chosen in product_columns(term, coding.spans)
        ]
        names = [coding.names[i] for i in mains]
        names += [product_name(coding.names, chosen) for chosen in products]
        splines = []
        for term in terms:
            if term.spline_df:
                position = term.factors[0]
                column, own = coding.columns[position], coding.spans[position].start
                seen = visit.matrix[visit.observed[:, position], own]
                try:
                    splines.append(
                        Spline(position, own, spline_knots(seen, term.spline_df, column))
                    )
                except TermError:
                    visit.log("dropped", f"{column.label!r} has too few values here for a spline.")
                else:
                    names += spline_names(coding.names[own], splines[-1].knots)
        return cls(mains, tuple(products), tuple(splines), tuple(names))

    def columns(self, matrix: Floats) -> Floats:
        """Return the model's columns as rows, with a last row left free for the outcome."""
        columns = np.empty((len(self.names) + 1, len(matrix)))
        columns[: len(self.mains)] = matrix.T[self.mains]
        at = len(self.mains)
        for chosen in self.products:
            columns[at] = multiply(matrix.T, chosen)
            at += 1
        for spline in self.splines:
            basis = natural_spline(matrix[:, spline.model_column], spline.knots)
            columns[at : at + len(basis)] = basis
            at += len(basis)
        return columns


@dataclass(frozen=True, eq=False)
class AnalysisModel:
    """One posterior draw of the outcome's regression.

    `sd` is None for a logistic model, whose response is 0 or 1. A linear model's response is the
    standardised outcome.
    """

    formula: Formula
    coefficients: Floats
    sd: float | None

    @classmethod
    def draw(
        cls, formula: Formula, columns: Floats, logistic: bool, rng: np.random.Generator, log: Log
    ) -> "AnalysisModel":
        """Fit to `columns`, as `Formula.columns` gives them, with the response in the last row."""
        q = len(formula.names)
        if logistic:
            codes = columns[q].astype(np.intp)
            return cls(formula, draw_multinomial(columns[:q].T, codes, rng)[:, 0], None)
        fitted = regress(columns @ columns.T, np.arange(q), np.array([q]), formula.names, log)
        coefficients, spread = fitted.draw(rng)
        return cls(formula, coefficients[:q, 0], max(float(spread[0, 0]), _LEAST_SD))

    def predict(self, matrix: Floats) -> Floats:
        """Return the linear predictor."""
        return self.coefficients @ self.formula.columns(matrix)[:-1]

    def log_likelihood(self, response: Floats, matrix: Floats) -> Floats:
        """Return each row's log likelihood, up to a constant."""
        mean = self.predict(matrix)
        if self.sd is None:
            return -np.logaddexp(0.0, (1 - 2 * response) * mean)
        return -0.5 * ((response - mean) / self.sd) ** 2

    def draw_response(self, matrix: Floats, noise: RowRandom) -> Floats:
        """Draw the response of rows that lack it."""
        mean = self.predict(matrix)
        if self.sd is None:
            return (noise.uniform() < expit(mean)).astype(np.float64)
        return mean + self.sd * noise.normal()

    def draw_covariate(
        self,
        covariate: "NormalCovariate",
        response: Floats,
        matrix: Floats,
        noise: RowRandom,
    ) -> tuple[Floats, Floats]:
        """Draw a standardised covariate from its normal model times the response's likelihood.

        Also return the log of that product's integral, up to a constant.
        """
        prior = covariate.coefficients @ matrix.T
        powers, splines = self._curve(covariate, matrix)
        if self.sd is None:
            factor = 1 - 2 * response
        else:
            factor = np.full(len(response), 1 / self.sd)
            powers[0] -= response
        powers = _in_scores(powers * factor, prior, covariate.sd)
        if self.sd is not None and len(powers) == 2 and not splines:
            precision = 1 + powers[1] ** 2
            scores = (noise.normal() * np.sqrt(precision) - powers[0] * powers[1]) / precision
            evidence = -0.5 * (powers[0] ** 2 / precision + np.log(precision))
            return prior + covariate.sd * scores, evidence

        def curve(scores: Floats, rows: Ints) -> Floats:
            own = powers.take(rows, axis=1).clip(-_LARGEST, _LARGEST).astype(scores.dtype)
            total = own[-1] * scores
            for coefficient in own[-2:0:-1]:
                total += coefficient
                total *= scores
            total += own[0]
            for spline, weights in splines:
                bends = natural_spline(prior[rows] + covariate.sd * scores, spline.knots)
                total += factor[rows] * np.tensordot(weights, bends, 1)
            return total

        scores, evidence = draw_scores(curve, noise, self.sd is None)
        return prior + covariate.sd * scores, evidence

    def _curve(
        self, covariate: "NormalCovariate", matrix: Floats
    ) -> tuple[Floats, list[tuple[Spline, Floats]]]:
        """Split the linear predictor into (powers, rows) coefficients and splines."""
        formula, own = self.formula, covariate.model_column
        degree = max([1, *(chosen.count(own) for chosen in formula.products)])
        powers = np.zeros((degree + 1, len(matrix)))
        at = len(formula.mains)
        mains = np.zeros(matrix.shape[1])
        mains[formula.mains] = self.coefficients[:at]
        powers[1], mains[own] = mains[own], 0.0
        powers[0] = mains @ matrix.T
        for chosen in formula.products:
            others = [position for position in chosen if position != own]
            powers[chosen.count(own)] += multiply(matrix.T, others, self.coefficients[at])
            at += 1
        splines = []
        for spline in formula.splines:
            weights = self.coefficients[at : at + len(spline.knots) - 2]
            at += len(weights)
            if spline.position == covariate.position:
                splines.append((spline, weights))
            else:
                powers[0] += weights @ natural_spline(matrix[:, spline.model_column], spline.knots)
        return powers, splines


@dataclass(frozen=True, eq=False)
class NormalCovariate:
    """A numeric covariate's regression on the others."""

    position: int
    model_column: int
    centre: float
    scale: float
    coefficients: Floats
    sd: float

    def raw(self, standardised: Floats) -> Floats:
        """Return to the column's own units."""
        return self.centre + self.scale * standardised


def _in_scores(powers: Floats, centre: Floats, sd: float) -> Floats:
    """Rewrite polynomials in x as polynomials in (x - centre) / sd, in place."""
    for lowest in range(len(powers) - 1):
        for power in range(len(powers) - 2, lowest - 1, -1):
            powers[power] += centre * powers[power + 1]
    powers *= sd ** np.arange(len(powers))[:, None]
    return powers
