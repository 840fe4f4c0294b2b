"""The imputed outcomes of a study's dropouts."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.stored import stored
from itecausal.data.study import Study
from itecausal.imputation.study.covariates import CovariateImputations
from itecausal.numerics.arrays import Floats, Ints


@stored("imputed_outcomes")
@dataclass(frozen=True, eq=False)
class ImputedOutcomes:
    """Draws for the assigned patients who lack the outcome; the first `m` are the imputations.

    Attributes
    ----------
    assumption
        The ``dropout`` argument of `SPC.fit`.
    values
        `rows` by draws.
    covariate_cells
        The covariates that those rows lack, row by row, with the draws that go with `values`.
    """

    assumption: str
    m: int
    rows: Ints
    values: Floats
    covariate_cells: Floats
    notes: tuple[str, ...]

    def completed(self, study: Study, k: int) -> Floats:
        """Return every row's outcome in imputation `k`."""
        outcomes = study.outcome.values.copy()
        outcomes[self.rows] = self.values[:, k % self.m]
        return outcomes

    def covariates(self, study: Study, imputations: CovariateImputations) -> CovariateImputations:
        """Give the dropouts in `imputations` the covariates that go with their outcomes."""
        rows = self.rows[study.incomplete[self.rows]]
        if not len(rows):
            return imputations
        return imputations.revised(study, rows, self.draw_covariates(study, rows, self.m))

    def draw_outcomes(self, rows: Ints) -> Floats:
        """Return (rows, draws) for some of the dropouts."""
        return self.values[self.rows.searchsorted(rows)]

    def draw_covariates(self, study: Study, rows: Ints, size: int | None = None) -> Floats:
        """Return (rows, draws, covariates) for some of the dropouts: the first `size` draws."""
        cells = self.covariate_cells[:, :size]
        missing, own = np.isnan(study.covariates[self.rows]), self.rows.searchsorted(rows)
        numbers = np.cumsum(missing).reshape(missing.shape)[own] - 1
        draws = np.repeat(study.covariates[rows][:, None], cells.shape[1], axis=1)
        patient, column = np.nonzero(missing[own])
        draws[patient, :, column] = cells[numbers[patient, column]]
        return draws
