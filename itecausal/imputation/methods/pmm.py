"""Predictive mean matching."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.stored import stored
from itecausal.data.validation import check_count
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.residual_matching import DonorMethod
from itecausal.imputation.models.donors import DonorPool
from itecausal.imputation.models.linear import Regression, level_scores, regress
from itecausal.numerics.arrays import Floats, Ints


@stored("method.pmm")
@dataclass(frozen=True)
class PMM(DonorMethod):
    """Predictive mean matching (Rubin 1986; Little 1988).

    A linear regression is fitted to the rows that have the column, and its coefficients are
    drawn from their posterior. Each recipient copies the value of one of the donors whose
    predictions are nearest to its own, so only observed values are ever imputed. Ties are broken
    at random for each recipient. An ordered category is predicted by its rank, and an unordered
    one by the scoring of its levels that the predictors explain best.

    Parameters
    ----------
    donors : int, default 5
        How many of the nearest donors to choose from.
    matching : {1, 2}, default 1
        Recipients are always scored with the drawn coefficients. Type 1 scores donors with the
        fitted ones, and type 2 with the drawn ones.
    """

    donors: int = 5
    matching: int = 1

    def __post_init__(self) -> None:
        check_count(self.donors, "donors")
        if check_count(self.matching, "matching") > 2:
            raise SettingError(f"matching={self.matching!r} must be 1 or 2.")

    def fit(self, visit: Visit, rng: np.random.Generator) -> "_Matcher":
        """Score and sort the donors."""
        regression = _regress_score(visit)
        drawn = regression.draw(rng)[0][:, 0]
        weights = regression.coefficients[:, 0] if self.matching == 1 else drawn
        pool = DonorPool((visit.matrix @ weights).take(visit.donors), self.donors)
        values = visit.values[:, visit.block.targets[0]].take(visit.donors)
        return _Matcher(drawn, pool, visit.donors, values)


@dataclass(frozen=True, eq=False)
class _Matcher:
    coefficients: Floats
    pool: DonorPool
    donors: Ints
    values: Floats

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        scores = rows.matrix @ self.coefficients
        chosen = self.pool.draw_others(scores, noise, self.donors, rows.origin)
        return self.values.take(chosen)[:, None]


def _regress_score(visit: Visit) -> Regression:
    """Regress the column on its predictors, after giving each level of a category a number."""
    own = visit.coding.model_columns(visit.block.targets)
    gram, names = visit.donor_gram(), visit.coding.names
    if len(own) == 0:
        return regress(gram, visit.design[:1], visit.design[:1], names, visit.log)
    if len(own) > 1:
        scoring = level_scores(visit, gram)
        gram[own[0]] = scoring @ gram[own]
        gram[:, own[0]] = gram[:, own] @ scoring
    return regress(gram, visit.design, own[:1], names, visit.log)
