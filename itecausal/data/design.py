"""The standardised model matrix: indicators for categories, then products and splines."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.limits import MAX_MODEL_COLUMNS, check_limit
from itecausal.data.stored import stored
from itecausal.data.terms import (
    Term,
    main_names,
    multiply,
    natural_spline,
    product_columns,
    product_name,
    spline_knots,
    spline_names,
)
from itecausal.numerics.arrays import Floats

# A step of two matches the range of a balanced indicator scaled to unit variance. Scaling a rare
# indicator by its own SD would make every prior on its coefficient absurdly wide.
_STEP = 2.0
# The grid, in SDs, to which knots are moved where they must not be patients' values.
_KNOT_GRID = 0.02


@stored("design.numeric")
@dataclass(frozen=True)
class _Numeric:
    """One centred and scaled column. Scale 0 marks a column that never varied in the fit."""

    centre: float
    scale: float

    codes = (0,)

    def expand(self, values: Floats, out: Floats) -> None:
        if self.scale == 0:
            out[0] = _STEP * (values != self.centre)
        else:
            np.subtract(values, self.centre, out=out)
            out /= self.scale


@stored("design.indicators")
@dataclass(frozen=True)
class _Indicators:
    """Centred indicators of every level but the commonest."""

    codes: tuple[int, ...]
    shares: tuple[float, ...]

    def expand(self, values: Floats, out: Floats) -> None:
        for i, (code, share) in enumerate(zip(self.codes, self.shares, strict=True)):
            out[i] = (values == code) - share
        out *= _STEP


@stored("design")
@dataclass(frozen=True)
class Design:
    """Turns coded covariates into a model matrix without an intercept.

    Attributes
    ----------
    names, sources
        For each model column, its name and the positions of the covariates that it is made of.
        Main effects come first.
    spline_maps
        By term whose knots were moved after the fit: how its columns follow from a constant, the
        covariate and the spline with the present `knots`.
    """

    codings: tuple[_Numeric | _Indicators, ...]
    terms: tuple[Term, ...]
    knots: tuple[tuple[float, ...], ...]
    names: tuple[str, ...]
    sources: tuple[tuple[int, ...], ...]
    spline_maps: tuple[tuple[tuple[float, ...], ...], ...] = ()

    @cached_property
    def _spans(self) -> list[slice]:
        return _spans(self.codings)

    def matrix(self, coded: Floats) -> Floats:
        """Expand complete covariates of shape (..., p) to shape (..., model columns)."""
        columns, at = np.empty((len(self.names), *coded.shape[:-1])), 0
        for position, (coding, span) in enumerate(zip(self.codings, self._spans, strict=True)):
            coding.expand(coded[..., position], columns[span])
            at = span.stop
        for number, term in enumerate(self.terms):
            for column in self._expand(number, term, columns):
                columns[at] = column
                at += 1
        return np.moveaxis(columns, 0, -1)

    def without_patients(self) -> "Design":
        """Return nearly the same design, with knots on a grid and not at patients' values."""
        if self.spline_maps or not any(self.knots):
            return self
        knots, maps = zip(*map(_on_grid, self.knots), strict=True)
        return replace(self, knots=knots, spline_maps=maps)

    def _expand(self, number: int, term: Term, mains: Floats) -> Iterable[Floats | float]:
        if not term.spline_df:
            return (multiply(mains, chosen) for chosen in product_columns(term, self._spans))
        values = mains[self._spans[term.factors[0]].start]
        if not self.spline_maps:
            return natural_spline(values, self.knots[number])
        return np.tensordot(self.spline_maps[number], _curves(values, self.knots[number]), 1)


def build_design(coded: Floats, columns: Sequence[Column], terms: Sequence[Term] = ()) -> Design:
    """Learn centres, scales and knots from the observed cells of `coded`."""
    codings = [_coding(_observed(coded[:, j]), column) for j, column in enumerate(columns)]
    mains = [main_names(column, own.codes) for own, column in zip(codings, columns, strict=True)]
    width = sum(map(len, mains))
    width += sum(term.spline_df or prod(len(mains[j]) for j in term.factors) for term in terms)
    check_limit(width, MAX_MODEL_COLUMNS, "model columns", "Use fewer covariates or categories.")

    names, spans = [name for main in mains for name in main], _spans(codings)
    sources: list[tuple[int, ...]] = [(j,) for j, main in enumerate(mains) for _ in main]
    knots: list[tuple[float, ...]] = []
    for term in terms:
        if term.spline_df:
            position = term.factors[0]
            seen = _observed(coded[:, position])
            standard = np.empty((1, len(seen)))
            codings[position].expand(seen, standard)
            knots.append(spline_knots(standard[0], term.spline_df, columns[position]))
            added = spline_names(mains[position][0], knots[-1])
        else:
            knots.append(())
            added = [product_name(names, chosen) for chosen in product_columns(term, spans)]
        names += added
        sources += [term.factors] * len(added)
    return Design(tuple(codings), tuple(terms), tuple(knots), tuple(names), tuple(sources))


def two_valued(values: Floats) -> bool:
    """Whether there are exactly two different values."""
    if not len(values):
        return False
    low, high = values.min(), values.max()
    return bool(low < high and ((values == low) | (values == high)).all())


def _spans(codings: Iterable[_Numeric | _Indicators]) -> list[slice]:
    ends = accumulate((len(coding.codes) for coding in codings), initial=0)
    return [slice(*pair) for pair in pairwise(ends)]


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
    scale = (high - low) / _STEP if two_valued(values) else float(values.std())
    return _Numeric(float(values.mean()), scale)


def _curves(values: Floats, knots: Sequence[float]) -> Floats:
    return np.array([np.ones_like(values), values, *natural_spline(values, knots)])


def _on_grid(knots: tuple[float, ...]) -> tuple[tuple[float, ...], tuple[tuple[float, ...], ...]]:
    """Replace each knot by the grid points on both sides, and fit the columns on the new ones."""
    if not knots:
        return (), ()
    # Knots of a very skewed column crowd, and need a finer grid to stay apart.
    step = _KNOT_GRID / 2 ** max(0.0, np.ceil(np.log2(4 * _KNOT_GRID / np.diff(knots).min())))
    below = np.floor(np.divide(knots, step) - 0.5) + 0.5
    moved = tuple((np.union1d(below, below + 1) * step).tolist())
    reach = knots[-1] - knots[0]
    ends = [knots[0] - reach, *knots, knots[-1] + reach]
    points = np.concatenate([np.linspace(*pair, 20) for pair in pairwise(ends)])
    fitted = np.linalg.lstsq(_curves(points, moved).T, natural_spline(points, knots).T)[0]
    return moved, tuple(map(tuple, fitted.T.tolist()))
