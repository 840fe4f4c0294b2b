"""One model's coefficients in every imputation, and the names that stand for several of them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from itecausal.data.validation import as_labels, listing, suggestion
from itecausal.errors import TermError
from itecausal.numerics.arrays import Floats

Terms = dict[str, list[int]]


@dataclass(frozen=True, eq=False)
class Fits:
    """One model's coefficients and their covariance matrices, a row for each imputation.

    Attributes
    ----------
    terms
        The positions in `names` that each term of the formula takes.
    covariances
        NaN where a fit gives none, as for the variances of random effects.
    """

    names: tuple[Any, ...]
    terms: Terms
    estimates: Floats
    covariances: Floats
    df_complete: float

    def positions(self, terms: Any) -> list[int]:
        """Return the positions of some coefficients, or of all those of some terms."""
        known = {name: [position] for position, name in enumerate(self.names)} | self.terms
        positions: set[int] = set()
        for term in as_labels(terms):
            positions.update(known[self._find(term, list(known))])
        if not positions:
            raise TermError(f"Name the terms to test, from {listing(known)}.")
        return sorted(positions)

    def _find(self, term: Any, known: list[Any]) -> Any:
        if term in known:
            return term
        same = [name for name in self.terms if _factors(name) == _factors(str(term))]
        if len(same) != 1:
            raise TermError(f"{term!r} is not a term of the model. {suggestion(term, known)}")
        return same[0]


def by_equation(
    names: Sequence[Any], terms: Terms, levels: Iterable[Any]
) -> tuple[tuple[str, ...], Terms]:
    """Repeat the names and terms of a multinomial model for each of its later `levels`."""
    repeated = tuple(f"{level}: {name}" for level in levels for name in names)
    starts = range(0, len(repeated), len(names))
    return repeated, {term: [s + j for s in starts for j in at] for term, at in terms.items()}


def _factors(term: str) -> list[str]:
    """Spell a term so that ``age:site`` equals ``C(site):age``, and ``x^2`` ``I(x ** 2)``."""
    bare = re.sub(r"""[\s`]|(?<!\w)np\.""", "", term.replace("^", "**"))
    bare = re.sub(r"""\bQ\((['"])(.*?)\1\)""", r"\2", bare)
    wrapped = re.compile(r"C\(([^,]*?)(?:,.*)?\)|I\((.*\*\*.*)\)")
    found = [(factor, wrapped.fullmatch(factor)) for factor in bare.split(":")]
    return sorted(match[1] or match[2] or factor if match else factor for factor, match in found)
