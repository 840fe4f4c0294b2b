"""The standardised model matrix: indicators for categories, then products and splines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.limits import MAX_MODEL_COLUMNS, check_limit
from itecausal.data.stored import stored
from itecausal.data.terms import Term
from itecausal.errors import TermError
from itecausal.numerics.arrays import Floats

# A step of two matches the range of a balanced indicator scaled to unit variance. Scaling a rare
# indicator by its own SD would make every prior on its coefficient absurdly wide.
_STEP = 2.0


@stored("design.numeric")
@dataclass(frozen=True)
class _Numeric:
    """One centred and scaled column. Scale 0 marks a column that never varied in the fit."""

    centre: float
    scale: float

    def expand(self, values: Floats) -> list[Floats]:
        if self.scale == 0:
            return [_STEP * (values != self.centre)]
        return [(values - self.centre) / self.scale]

    def names(self, column: Column) -> list[str]:
        return [str(column.label)]


@stored("design.indicators")
@dataclass(frozen=True)
class _Indicators:
    """Centred indicators of every level but the commonest."""

    codes: tuple[int, ...]
    shares: tuple[float, ...]

    def expand(self, values: Floats) -> list[Floats]:
        pairs = zip(self.codes, self.shares, strict=True)
        return [_STEP * ((values == code) - share) for code, share in pairs]

    def names(self, column: Column) -> list[str]:
        return [f"{column.label}={column.levels[code]}" for code in self.codes]


@stored("design")
@dataclass(frozen=True)
class Design:
    """Turns coded covariates into a model matrix without an intercept.

    Attributes
    ----------
    names, sources
        For each model column, its name and the positions of the covariates that it is made of.
        Main effects come first.
    """

    codings: tuple[_Numeric | _Indicators, ...]
    terms: tuple[Term, ...]
    knots: tuple[tuple[float, ...], ...]
    names: tuple[str, ...]
    sources: tuple[tuple[int, ...], ...]

    def matrix(self, coded: Floats) -> Floats:
        """Expand complete covariates of shape (..., p) to shape (..., model columns)."""
        mains = [
            coding.expand(coded[..., position]) for position, coding in enumerate(self.codings)
        ]
        parts = [part for main in mains for part in main]
        for term, knots in zip(self.terms, self.knots, strict=True):
            if term.spline_df:
                parts += _natural_spline(mains[term.factors[0]][0], knots)
            else:
                factors = product(*(mains[position] for position in term.factors))
                parts += [reduce(np.multiply, chosen) for chosen in factors]
        if not parts:
            return np.empty((*coded.shape[:-1], 0))
        return np.moveaxis(np.stack(parts), 0, -1)


def build_design(coded: Floats, columns: Sequence[Column], terms: Sequence[Term] = ()) -> Design:
    """Learn centres, scales and knots from the observed cells of `coded`."""
    codings = [_coding(_observed(coded[:, j]), column) for j, column in enumerate(columns)]
    mains = [coding.names(column) for coding, column in zip(codings, columns, strict=True)]
    width = sum(map(len, mains))
    width += sum(term.spline_df or prod(len(mains[j]) for j in term.factors) for term in terms)
    check_limit(width, MAX_MODEL_COLUMNS, "model columns", "Use fewer covariates or categories.")

    names = [name for main in mains for name in main]
    sources: list[tuple[int, ...]] = [(j,) for j, main in enumerate(mains) for _ in main]
    knots: list[tuple[float, ...]] = []
    for term in terms:
        if term.spline_df:
            position = term.factors[0]
            values = codings[position].expand(_observed(coded[:, position]))[0]
            knots.append(_knots(values, term.spline_df, columns[position]))
            added = [f"spline({mains[position][0]})[{k}]" for k in range(1, len(knots[-1]) - 1)]
        else:
            knots.append(())
            added = ["*".join(chosen) for chosen in product(*(mains[j] for j in term.factors))]
        names += added
        sources += [term.factors] * len(added)
    return Design(tuple(codings), tuple(terms), tuple(knots), tuple(names), tuple(sources))


def _observed(values: Floats) -> Floats:
    missing = np.isnan(values)
    return values[~missing] if missing.any() else values


def _coding(values: Floats, column: Column) -> _Numeric | _Indicators:
    if column.kind != "numeric":
        counts = np.bincount(values.astype(np.intp), minlength=len(column.levels))
        codes = [code for code in range(len(counts)) if code != counts.argmax()]
        return _Indicators(tuple(codes), tuple(float(counts[c] / len(values)) for c in codes))
    low, high = float(values.min()), float(values.max())
    # Values that differ only by rounding are one value.
    if high - low <= 4 * np.spacing(max(abs(low), abs(high))):
        return _Numeric(low, 0.0) if low == high else _Numeric(low, np.inf)
    two_valued = bool(((values == low) | (values == high)).all())
    return _Numeric(
        float(values.mean()), (high - low) / _STEP if two_valued else float(values.std())
    )


def _knots(values: Floats, df: int, column: Column) -> tuple[float, ...]:
    knots = np.unique(np.quantile(values, np.linspace(0.05, 0.95, df + 1)))
    if len(knots) < 3:
        raise TermError(
            f"Column {column.label!r} has too few different values for a spline. Remove the term."
        )
    return tuple(knots.tolist())


def _natural_spline(values: Floats, knots: tuple[float, ...]) -> list[Floats]:
    """Return the nonlinear part of a cubic spline that is linear beyond its outer knots."""
    last = knots[-1]
    beyond = np.maximum(values - last, 0) ** 3
    ramps = [(np.maximum(values - knot, 0) ** 3 - beyond) / (last - knot) for knot in knots[:-1]]
    return [(ramp - ramps[-1]) / (last - knots[0]) for ramp in ramps[:-1]]
