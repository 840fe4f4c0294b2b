"""The moves of SMC-FCS: each covariate's own model, weighted by the outcome's likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.imputation.base.protocol import Recipients
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.smcfcs.analysis_model import AnalysisModel, NormalCovariate
from itecausal.imputation.methods.smcfcs.column_roles import Layout
from itecausal.numerics.arrays import Bools, Floats, Ints, take_rows


@dataclass(frozen=True, eq=False)
class Pair:
    """Two factors of a product: the model of the first without the second, and the second's."""

    first: int
    second: int
    marginal: Any
    conditional: Any


@dataclass(frozen=True, eq=False)
class Rows:
    """Cells and their model matrix, which are changed in place."""

    layout: Layout
    values: Floats
    matrix: Floats

    def take(self, rows: Ints) -> "Rows":
        """Copy some of the rows."""
        return Rows(self.layout, take_rows(self.values, rows), take_rows(self.matrix, rows))

    def put(self, position: int, rows: Ints | slice, cells: Floats) -> None:
        """Set cells of one column."""
        coding = self.layout.coding
        self.values[:, position][rows] = cells
        self.matrix[rows, coding.spans[position]] = coding.expand(position, cells)

    def redraw(
        self,
        position: int,
        covariate: Any,
        model: AnalysisModel | None,
        lacking: Bools,
        known: Bools,
        noise: RowRandom,
    ) -> None:
        """Draw a covariate where it is `lacking`, given the outcome where that is `known`."""
        if lacking.all() and known.all():
            self.put(position, slice(None), self._covariate(position, covariate, model, noise)[0])
            return
        for weigh, among in ((model, known), (None, ~known)):
            if len(rows := np.flatnonzero(lacking & among)):
                drawn = self.take(rows)._covariate(position, covariate, weigh, noise[rows])[0]
                self.put(position, rows, drawn)

    def jump(
        self, pair: Pair, model: AnalysisModel, rows: Ints, noise: RowRandom, tries: int
    ) -> None:
        """Draw both factors of a product at once, by Metropolis steps with the second summed out.

        A large product comes from two large or two very negative factors. Drawing each given the
        other never crosses from one to the other, so a row would stay where it began.
        """
        own, noise = self.take(rows), noise[rows]
        first = own.values[:, pair.first].copy()
        second, evidence = own._covariate(pair.second, pair.conditional, model, noise)
        for _ in range(tries):
            proposed = own._covariate(pair.first, pair.marginal, None, noise)[0]
            own.put(pair.first, slice(None), proposed)
            partner, support = own._covariate(pair.second, pair.conditional, model, noise)
            accept = np.log(noise.uniform()) < support - evidence
            first, second = np.where(accept, proposed, first), np.where(accept, partner, second)
            evidence = np.where(accept, support, evidence)
        self.put(pair.first, rows, first)
        self.put(pair.second, rows, second)

    def outcome(self, position: int, model: AnalysisModel | None, noise: RowRandom) -> Floats:
        """Draw the outcome of every row."""
        coding, levels = self.layout.coding, self.layout.outcome_levels
        drawn = np.zeros(len(noise))
        if model is not None:
            drawn = model.draw_response(self.matrix, noise)
        if levels is None:
            return coding.centre[position] + coding.scale[position] * drawn
        return levels[drawn.astype(np.intp)]

    def _covariate(
        self, position: int, own: Any, model: AnalysisModel | None, noise: RowRandom
    ) -> tuple[Floats, Floats]:
        """Return draws, and the outcome's log likelihood averaged over the covariate's model."""
        layout, values, matrix = self.layout, self.values, self.matrix
        evidence = np.zeros(len(values))
        if isinstance(own, NormalCovariate):
            if model is None:
                drawn = matrix @ own.coefficients + own.sd * noise.normal()
            else:
                response = layout.response(values, matrix)
                drawn, evidence = model.draw_covariate(own, response, matrix, noise)
            return np.rint(own.raw(drawn)) if position in layout.whole else own.raw(drawn), evidence
        chances = own.probabilities(Recipients(values, matrix, np.ones((len(values), 1), bool)))
        if model is not None:
            response, weights = layout.response(values, matrix), np.log(chances.clip(1e-300))
            for i, level in enumerate(own.levels):
                self.put(position, slice(None), np.full(len(values), level))
                weights[:, i] += model.log_likelihood(response, matrix)
            largest = weights.max(axis=1)
            chances = np.exp(weights - largest[:, None])
            evidence = largest + np.log(chances.sum(axis=1))
        return own.levels[noise.choice(chances)], evidence
