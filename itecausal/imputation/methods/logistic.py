"""Logistic and multinomial regression."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.limits import MAX_MODEL_COLUMNS, check_limit
from itecausal.data.stored import stored
from itecausal.data.validation import listing
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Block, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.models.categorical import PRIOR_SD, draw_multinomial
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.logistic import level_probabilities

# A numeric column with more values than this is a measurement, not a set of codes.
_MOST_CODES = 50


@stored("method.multinomial")
@dataclass(frozen=True)
class Multinomial(Method):
    """Multinomial logistic regression, for unordered categories or numeric codes.

    Coefficients are drawn by a weighted Bayesian bootstrap. A weak normal prior, with an SD of
    2.5 on the log odds ratio per SD of a predictor, protects against perfect prediction. Only
    levels that were observed are imputed.
    """

    needs_iteration = False
    copies_donors = True

    def check(self, block: Block, values: Floats) -> None:
        """Refuse a measurement, and a model too large to fit."""
        levels = count_levels(block, values, "Multinomial", _MOST_CODES)
        width = 1 + sum(
            max(1, len(block.columns[position].levels) - 1) for position in block.predictors
        )
        what = f"multinomial coefficients for column {block.name}"
        check_limit((levels - 1) * width, MAX_MODEL_COLUMNS, what, "Give it the method 'pmm'.")

    def fit(self, visit: Visit, rng: np.random.Generator) -> "_Classifier":
        """Draw the coefficients."""
        sample = CategoryDonors.of(visit)
        if len(sample.levels) == 1:
            return _Classifier(sample.levels, sample.kept, np.zeros((len(sample.kept), 0)))
        start = getattr(visit.previous, "coefficients", None)
        drawn = draw_multinomial(sample.design, sample.codes, rng, start, sample.prior_sd)
        return _Classifier(sample.levels, sample.kept, drawn)


@stored("method.logistic")
@dataclass(frozen=True)
class Logistic(Multinomial):
    """Logistic regression, for a column with two values of any type.

    Coefficients are drawn as in `Multinomial`, with the same protection against perfect
    prediction.
    """

    def check(self, block: Block, values: Floats) -> None:
        """Refuse a column with more than two values."""
        if count_levels(block, values, "Logistic", 2) > 2:
            raise SettingError(
                f"Logistic imputes two values, but column {block.name} has "
                f"{listing(block.columns[block.targets[0]].levels)}. Give it the method 'auto'."
            )


@dataclass(frozen=True, eq=False)
class _Classifier:
    levels: Floats
    kept: Ints
    coefficients: Floats

    def probabilities(self, rows: Recipients) -> Floats:
        return level_probabilities(rows.matrix[:, self.kept] @ self.coefficients)

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        return self.levels[noise.choice(self.probabilities(rows)), None]


@dataclass(frozen=True, eq=False)
class CategoryDonors:
    """The donors of a categorical column: its observed `levels`, and each donor's position in them.

    `design` holds the model columns `kept`: the intercept, and the predictors that vary.
    """

    levels: Floats
    codes: Ints
    kept: Ints
    design: Floats
    prior_sd: float

    @classmethod
    def of(cls, visit: Visit) -> "CategoryDonors":
        """Gather the donors of a visit."""
        cells = visit.values[:, visit.block.targets[0]].take(visit.donors)
        levels = np.unique(cells)
        design = np.empty((len(cells), len(visit.design)), order="F")
        for column, position in zip(design.T, visit.design, strict=True):
            visit.matrix[:, position].take(visit.donors, out=column, mode="clip")
        varies = design.min(axis=0) < design.max(axis=0)
        varies[0] = True
        for position in visit.design[~varies]:
            name = visit.coding.names[position]
            visit.log("dropped", f"The predictor {name!r} is constant where this is observed.")
        slopes, prior_sd = int(varies.sum()) - 1, PRIOR_SD
        if slopes > 2 and len(cells) < 3 * slopes:
            visit.log(
                "ridge", f"{len(cells)} rows are few for {slopes} predictors: a ridge was used."
            )
            prior_sd = PRIOR_SD / np.sqrt(slopes)
        design = design if varies.all() else design[:, varies]
        return cls(levels, levels.searchsorted(cells), visit.design[varies], design, prior_sd)


def count_levels(block: Block, values: Floats, method: str, most_codes: int) -> int:
    """Count the values of a block's column, and refuse numbers with more than `most_codes`."""
    cells = values[:, block.targets[0]]
    levels = len(np.unique(cells[~np.isnan(cells)]))
    if block.columns[block.targets[0]].kind == "numeric" and levels > most_codes:
        raise SettingError(
            f"{method} imputes at most {most_codes} different numbers, but column {block.name} "
            f"has {levels:,}. Give it the method 'pmm' or 'normal'."
        )
    return levels
