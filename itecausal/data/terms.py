"""Model terms (powers, products and splines): parsed as data, and expanded to model columns."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.stored import stored
from itecausal.data.validation import suggestion
from itecausal.errors import TermError
from itecausal.numerics.arrays import Floats

_MAX_DEGREE = 5
_SPLINE_DF = range(2, 21)
_DEFAULT_SPLINE_DF = 3
_SPLINE = re.compile(r"spline\((?P<name>.+?)(?:,\s*(?:df\s*=\s*)?(?P<df>[0-9]{1,4})\s*)?\)")
_POWER = re.compile(r"(?P<name>.+)\^\s*(?P<power>[0-9]{1,4})")
_FORMS = "Write a term as 'age^2', 'age*weight', 'spline(age)' or 'spline(age, 4)'."


@stored("term")
@dataclass(frozen=True)
class Term:
    """The product of the columns at positions `factors`, or a spline of the one column there."""

    factors: tuple[int, ...]
    spline_df: int = 0


def parse_terms(terms: Any, columns: Sequence[Column]) -> tuple[Term, ...]:
    """Read terms given as text, or as tuples of the labels to multiply.

    Every column's main effect is implied and is not listed. A product also brings its
    lower-order products, so that shifting a column never changes the model.
    """
    if terms is None:
        return ()
    if isinstance(terms, str):
        terms = [terms]
    if not isinstance(terms, Iterable):
        raise TermError(f"terms={terms!r} must be a list of terms. {_FORMS}")
    parsed: dict[Term, None] = {}
    for given in terms:
        term = _parse_term(given, columns)
        if term.spline_df:
            parsed[term] = None
        for degree in range(2, len(term.factors) + 1):
            parsed.update({Term(part): None for part in combinations(term.factors, degree)})
    return tuple(parsed)


def _parse_term(given: Any, columns: Sequence[Column]) -> Term:
    if isinstance(given, tuple | list) and given:
        return _product([_position(label, given, columns) for label in given], given, columns)
    if not isinstance(given, str):
        raise TermError(f"The term {given!r} is neither text nor a tuple of columns. {_FORMS}")
    text = given.strip()
    if any(text == str(column.label) for column in columns):
        return Term((_position(text, given, columns),))
    if spline := _SPLINE.fullmatch(text):
        position = _position(spline["name"].strip(), given, columns)
        df = int(spline["df"] or _DEFAULT_SPLINE_DF)
        if columns[position].kind != "numeric" or df not in _SPLINE_DF:
            raise TermError(
                f"The term {given!r} needs a numeric column and {_SPLINE_DF[0]} to "
                f"{_SPLINE_DF[-1]} degrees of freedom."
            )
        return Term((position,), df)
    factors = []
    for part in re.split(r"[*:]", text.replace("**", "^")):
        power = _POWER.fullmatch(part.strip())
        name, times = (power["name"], int(power["power"])) if power else (part, 1)
        if times == 0:
            raise TermError(f"The term {given!r} has a power of 0. {_FORMS}")
        factors += [_position(name.strip(), given, columns)] * times
    return _product(factors, given, columns)


def _product(factors: list[int], given: Any, columns: Sequence[Column]) -> Term:
    if len(factors) > _MAX_DEGREE:
        raise TermError(
            f"The term {given!r} has degree {len(factors)}; the most is {_MAX_DEGREE}. "
            "Use a spline for a curve."
        )
    for position in factors:
        if columns[position].kind != "numeric" and factors.count(position) > 1:
            raise TermError(
                f"The term {given!r} raises the categorical column {columns[position].label!r} to "
                "a power. Remove the term."
            )
    return Term(tuple(sorted(factors)))


def _position(name: Hashable, given: Any, columns: Sequence[Column]) -> int:
    labels = [column.label for column in columns]
    if name in labels:
        return labels.index(name)
    as_text = [str(label) for label in labels]
    if name in as_text:
        return as_text.index(name)
    raise TermError(
        f"The term {given!r} names {name!r}, which is not a covariate. "
        f"{suggestion(name, labels)} {_FORMS}"
    )


def main_names(column: Column, codes: Iterable[int]) -> list[str]:
    """Name a number's model column, or the indicators of a category's levels at `codes`."""
    if column.kind == "numeric":
        return [str(column.label)]
    return [f"{column.label}={column.levels[code]}" for code in codes]


def product_columns(term: Term, spans: Sequence[slice]) -> list[tuple[int, ...]]:
    """List the model columns to multiply, for each column of a product; `spans` is by factor."""
    return list(product(*(range(spans[j].start, spans[j].stop) for j in term.factors)))


def product_name(names: Sequence[str], chosen: Iterable[int]) -> str:
    """Name the product of the `chosen` model columns."""
    return "*".join(names[i] for i in chosen)


def multiply(columns: Floats, chosen: Iterable[int], start: float = 1.0) -> Floats | float:
    """Return `start` times the `chosen` model columns, which lie along the first axis."""
    total: Floats | float = start
    for i in chosen:
        total = total * columns[i]
    return total


def spline_knots(values: Floats, df: int, column: Column) -> tuple[float, ...]:
    """Put knots at evenly spaced quantiles of a column's observed, standardised values."""
    knots = np.unique(np.quantile(values, np.linspace(0.05, 0.95, df + 1)))
    if len(knots) < 3:
        raise TermError(
            f"Column {column.label!r} has too few different values for a spline. Remove the term."
        )
    return tuple(knots.tolist())


def spline_names(name: str, knots: Sequence[float]) -> list[str]:
    """Name the columns of `natural_spline`."""
    return [f"spline({name})[{k}]" for k in range(1, len(knots) - 1)]


def natural_spline(values: Floats, knots: Sequence[float]) -> Floats:
    """Return, on a new first axis, the bends of a cubic spline that is linear beyond its knots."""

    def cubed(knot: float) -> Floats:
        past = np.maximum(values - knot, 0)
        return past * past * past

    last = knots[-1]
    beyond = cubed(last)
    ramps = np.array([(cubed(knot) - beyond) / (last - knot) for knot in knots[:-1]])
    return (ramps[:-1] - ramps[-1]) / (last - knots[0])
