"""Proportional-odds regression."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from itecausal.data.stored import stored
from itecausal.data.validation import listing
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Block, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.logistic import CategoryDonors, count_levels
from itecausal.imputation.models.categorical import draw_ordinal
from itecausal.numerics.arrays import Floats, Ints

_MOST_SCORES = 50


@stored("method.ordinal")
@dataclass(frozen=True)
class Ordinal(Method):
    """Proportional-odds regression, for ordered categories or numeric scores.

    The cut points and slopes are drawn as in `Multinomial`, with the same protection against
    perfect prediction. Only levels that were observed are imputed.
    """

    needs_iteration = False
    copies_donors = True

    def check(self, block: Block, values: Floats) -> None:
        """Refuse a measurement, and categories without an order."""
        column = block.columns[block.targets[0]]
        if count_levels(block, values, "Ordinal", _MOST_SCORES) > 2 and column.kind == "unordered":
            raise SettingError(
                f"Ordinal needs an order, but column {block.name} ({listing(column.levels)}) has "
                "none. Make it an ordered categorical, or give it the method 'multinomial'."
            )

    def fit(self, visit: Visit, rng: np.random.Generator) -> "_Cuts":
        """Draw the cut points and slopes."""
        sample = CategoryDonors.of(visit)
        kept, design = sample.kept[1:], sample.design[:, 1:]
        if len(sample.levels) == 1:
            return _Cuts(sample.levels, kept, np.empty(0), np.zeros(len(kept)))
        start = visit.previous and (visit.previous.cuts, visit.previous.slopes)
        cuts, slopes = draw_ordinal(design, sample.codes, rng, start, sample.prior_sd)
        return _Cuts(sample.levels, kept, cuts, slopes)


@dataclass(frozen=True, eq=False)
class _Cuts:
    levels: Floats
    kept: Ints
    cuts: Floats
    slopes: Floats

    def probabilities(self, rows: Recipients) -> Floats:
        scores = rows.matrix[:, self.kept] @ self.slopes
        return np.diff(expit(self.cuts - scores[:, None]), axis=1, prepend=0.0, append=1.0)

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        return self.levels[noise.choice(self.probabilities(rows)), None]
