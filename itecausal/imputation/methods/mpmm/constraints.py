"""Relations that hold in every complete row of a block, and how to restore them in a mixed row.

A row copied whole from a donor keeps every relation. One that joins observed cells to a donor's
does not, so the common kinds are found from the data and enforced: linear identities, squares
and products, and limits on the sum or difference of two columns.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from itecausal.numerics.arrays import Bools, Floats

# Relative. Files and single precision keep about seven digits.
_ROUNDING = 1e-6
# In SDs. A column this close to a product is meant to be that product.
_COARSE = 0.02
_LEAST_ROWS = 5
# A limit needs this many rows that would break it if the two columns were paired at random.
_LEAST_BREAKS = 8
# At a real edge values crowd: the lowest tenth spans less than this share of the next four tenths.
# The share is 0.25 for a uniform variable, and about 1 for a normal one.
_CROWDED, _EDGE_ROWS = 0.4, 50
_RELAXATIONS = 8


def _is_product(values: Floats, expected: Floats) -> bool:
    """Whether a column that varies equals `expected`, up to rounding."""
    if len(values) < 3 or not (size := np.ptp(values)) > 0:
        return False
    tolerance = np.minimum(_ROUNDING * (np.abs(values) + size), 1e-3 * size)
    return bool((np.abs(values - expected) <= tolerance).all())


def is_copy(values: Floats, expected: Floats) -> bool:
    """Whether a column that varies is `expected`, perhaps written with few decimals."""
    return len(values) > 2 and bool(np.mean((values - expected) ** 2) < _COARSE**2 * values.var())


def is_whole(values: Floats) -> bool:
    """Whether all values are whole numbers."""
    return bool((values == np.rint(values)).all())


@dataclass(frozen=True)
class _Product:
    result: int
    first: int
    second: int

    @property
    def members(self) -> set[int]:
        return {self.result, self.first, self.second}

    def solve(self, rows: Floats, position: int) -> Floats:
        if position == self.result:
            return rows[:, self.first] * rows[:, self.second]
        if self.first == self.second:
            return np.copysign(np.sqrt(rows[:, self.result].clip(0)), rows[:, position])
        other = rows[:, self.first + self.second - position]
        return np.divide(
            rows[:, self.result], other, out=rows[:, position].copy(), where=other != 0
        )

    def describe(self, names: Sequence[str]) -> str:
        return f"{names[self.result]} = {names[self.first]} * {names[self.second]}"


@dataclass(frozen=True, eq=False)
class _Linear:
    """``(row - anchor) @ weights == 0``, where `anchor` is a complete row."""

    weights: Floats
    anchor: Floats

    @property
    def members(self) -> set[int]:
        return set(np.flatnonzero(self.weights).tolist())

    def solve(self, rows: Floats, position: int) -> Floats:
        others = np.where(np.arange(len(self.weights)) == position, 0.0, self.weights)
        return self.anchor[position] - (rows - self.anchor) @ others / self.weights[position]

    def describe(self, names: Sequence[str]) -> str:
        return f"the linear identity of {', '.join(names[i] for i in sorted(self.members))}"


@dataclass(frozen=True, eq=False)
class _Limit:
    """``row @ signs >= least``, for one column or two."""

    signs: Floats
    least: float

    def shortfall(self, rows: Floats) -> Floats:
        return np.maximum(self.least - rows @ self.signs, 0.0)

    def relaxed(self) -> "_Limit":
        is_gap = self.signs.sum() == 0 and self.least > 0
        return _Limit(self.signs, self.least / 4) if is_gap else self

    def describe(self, names: Sequence[str]) -> str:
        first, second = np.flatnonzero(self.signs).tolist()
        operator = "+" if self.signs[first] == self.signs[second] else "-"
        side = "lower" if self.signs[first] > 0 else "upper"
        return f"the {side} limit of {names[first]} {operator} {names[second]}"


@dataclass(frozen=True, eq=False)
class Relations:
    """The relations among the columns of a matrix.

    `signs` are the limits that keep a column on its side of zero.
    """

    identities: tuple[_Product | _Linear, ...] = ()
    limits: tuple[_Limit, ...] = ()
    signs: tuple[_Limit, ...] = ()

    @classmethod
    def learn(cls, complete: Floats, numeric: Bools) -> "Relations":
        """Find the relations among the `numeric` columns of complete rows."""
        if len(complete) < _LEAST_ROWS:
            return cls()
        positions = np.flatnonzero(numeric & (np.ptp(complete, axis=0) > 0)).tolist()
        identities: tuple[_Product | _Linear, ...] = (
            *_products(complete, positions),
            *_linear(complete, positions),
        )
        tied = [identity.members for identity in identities]
        pairs = [p for p in combinations(positions, 2) if not any(set(p) <= own for own in tied)]
        signs = tuple(
            _Limit(np.eye(complete.shape[1])[position], 0.0)
            for position in sorted(set().union(*tied))
            if complete[:, position].min() >= 0
        )
        return cls(identities, tuple(_limits(complete, pairs)), signs)

    def describe(self, names: Sequence[str]) -> list[str]:
        """Put each relation into words."""
        return [relation.describe(names) for relation in (*self.identities, *self.limits)]

    def solve(self, rows: Floats, missing: Bools) -> None:
        """Make the identities hold, in place, by changing as few `missing` columns as need be."""
        free = set(np.flatnonzero(missing).tolist())
        results = {own.result for own in self.identities if isinstance(own, _Product)}
        # Relations among the missing columns alone came with the donor.
        if all(own.members <= free or not own.members & free for own in self.identities):
            return
        while free:
            ready = [own for own in self.identities if len(own.members & free) == 1]
            if ready:
                (position,) = ready[0].members & free
                rows[:, position] = ready[0].solve(rows, position)
            else:
                position = min(free, key=lambda position: (position in results, position))
            free.remove(position)

    def broken(self, rows: Floats, missing: Bools) -> Bools:
        """Mark the rows whose `missing` columns break a limit."""
        broken = np.zeros(len(rows), dtype=bool)
        for limit in (*self.limits, *self.signs):
            if limit.signs[missing].any():
                broken |= limit.shortfall(rows) > 0
        return broken

    def force(self, rows: Floats, missing: Bools) -> None:
        """Move the `missing` columns onto the limits that they break, in place."""
        relations, left = self, np.arange(len(rows))
        for _ in range(_RELAXATIONS):
            # Along a chain such as a < b < c, first the smaller of two gives way, then the larger.
            for choose in (np.argmin, np.argmax):
                for _ in range(np.count_nonzero(missing)):
                    moved = rows[left]
                    relations._move(moved, missing, choose)
                    rows[left] = moved
                    left = left[relations.broken(moved, missing)]
                    if not len(left):
                        return
            # A row's own cells may leave less room than the least gaps that were seen.
            relations = replace(self, limits=tuple(own.relaxed() for own in relations.limits))

    def _move(self, rows: Floats, missing: Bools, choose: Callable[[Floats], Any]) -> None:
        for limit in (*self.limits, *self.signs):
            if len(positions := np.flatnonzero(missing & (limit.signs != 0))):
                position = positions[choose(limit.signs[positions])]
                short = limit.shortfall(rows) > 0
                rows[short, position] = 0.0
                rest = rows[short] @ limit.signs
                rows[short, position] = (limit.least - rest) * limit.signs[position]
        self.solve(rows, missing)
        self._share_excess(rows, missing)

    def _share_excess(self, rows: Floats, missing: Bools) -> None:
        """Where a sum left one part negative, take the excess from the other missing parts."""
        positive = missing & (sum((own.signs for own in self.signs), np.zeros(len(missing))) > 0)
        for identity in self.identities:
            if isinstance(identity, _Linear):
                for side in (identity.weights > 0, identity.weights < 0):
                    parts, weights = rows[:, positive & side], identity.weights[positive & side]
                    total, kept = parts @ weights, parts.clip(0) @ weights
                    mend = (parts < 0).any(axis=1) & (total * kept >= 0) & (kept != 0)
                    parts[mend] = parts[mend].clip(0) * (total[mend] / kept[mend])[:, None]
                    rows[:, positive & side] = parts


def _products(complete: Floats, positions: list[int]) -> Iterator[_Product]:
    head = complete[:_LEAST_ROWS]
    slack = 2 * _ROUNDING * np.abs(complete).max(axis=0) + _ROUNDING * np.abs(head)
    for first, second in combinations_with_replacement(positions, 2):
        close = (np.abs(head - head[:, [first]] * head[:, [second]]) <= slack).all(axis=0)
        for result in set(np.flatnonzero(close).tolist()) & set(positions) - {first, second}:
            if _is_product(complete[:, result], complete[:, first] * complete[:, second]):
                yield _Product(result, first, second)


def _linear(complete: Floats, positions: list[int]) -> Iterator[_Linear]:
    """Express each column, where that is exact, by the independent ones before it."""
    moves = complete - complete[0]
    scale = np.abs(moves).max(axis=0)
    scaled = moves / np.where(scale > 0, scale, 1.0)
    gram = scaled.T @ scaled
    basis: list[int] = []
    for position in positions:
        if len(complete) < len(basis) + _LEAST_ROWS:
            return
        slopes = np.linalg.lstsq(gram[np.ix_(basis, basis)], gram[basis, position], rcond=None)[0]
        if np.abs(scaled[:, basis] @ slopes - scaled[:, position]).max() > _ROUNDING:
            basis.append(position)
            continue
        weights = np.zeros(complete.shape[1])
        weights[basis] = np.where(np.abs(slopes) > 10 * _ROUNDING, slopes, 0.0)
        weights[basis] *= scale[position] / scale[basis]
        weights[position] = -1.0
        # Sums of whole numbers should come out whole.
        near = np.abs(weights - np.rint(weights)) < _ROUNDING * np.abs(weights)
        yield _Linear(np.where(near, np.rint(weights), weights), complete[0].copy())


def _limits(complete: Floats, pairs: list[tuple[int, int]]) -> Iterator[_Limit]:
    # Pairing each row with a distant one shows what independence would give.
    shuffled = np.roll(complete, len(complete) // 2, axis=0)
    for first, second in pairs:
        for own, other in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            base = own * complete[:, first]
            total, by_chance = (
                base + other * complete[:, second],
                base + other * shuffled[:, second],
            )
            least = float(total.min())
            if (by_chance < least).sum() < _LEAST_BREAKS:
                continue
            ordered = own != other and least >= 0 and (by_chance < 0).sum() >= _LEAST_BREAKS
            if ordered or _crowded(total):
                signs = np.zeros(complete.shape[1])
                signs[[first, second]] = own, other
                yield _Limit(signs, least)


def _crowded(values: Floats) -> bool:
    least, tenth, middle = np.quantile(values, [0, 0.1, 0.5])
    return len(values) >= _EDGE_ROWS and bool(tenth - least <= _CROWDED * (middle - tenth))
