"""Random numbers of which each row has its own stream, whatever the other rows do."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from itecausal.numerics.arrays import Floats, Ints

Keys = NDArray[np.uint64]
Bits = NDArray[np.uint16]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FACTORS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31)
_SPARE_BITS = np.uint64(12)


class RowRandom:
    """One SplitMix64 generator a row (Steele, Lea and Flood 2014), advanced side by side.

    ``noise[rows]`` draws for those rows and advances only them. A row's numbers therefore do not
    depend on the other rows, provided that it is in a call only when it needs the numbers.
    """

    def __init__(self, state: Keys, rows: Ints | None = None) -> None:
        self._state, self._rows = state, rows

    @classmethod
    def from_generator(cls, rng: np.random.Generator, rows: int) -> "RowRandom":
        """Start `rows` streams from a generator."""
        return cls(rng.bit_generator.random_raw(rows))

    def __len__(self) -> int:
        return len(self._state if self._rows is None else self._rows)

    def __getitem__(self, rows: Any) -> "RowRandom":
        """Select rows by a slice, a mask or distinct positions."""
        own = np.arange(len(self._state)) if self._rows is None else self._rows
        return RowRandom(self._state, own[rows])

    def uniform(self, *shape: int) -> Floats:
        """Draw an array of shape (rows, *shape), strictly between 0 and 1."""
        rows = slice(None) if self._rows is None else self._rows
        if not shape:
            self._state[rows] = bits = self._state[rows] + _GOLDEN
            return _fractions(bits)
        steps = np.arange(1, prod(shape) + 1, dtype=np.uint64) * _GOLDEN
        bits = steps[:, None] + self._state[rows]
        if len(steps):
            self._state[rows] = bits[-1]
        return _fractions(bits).T.reshape(len(self), *shape)

    def normal(self, *shape: int) -> Floats:
        """Draw standard normals of shape (rows, *shape)."""
        return ndtri(self.uniform(*shape))

    def integers(self, high: int | Ints) -> Ints:
        """Draw one integer a row from 0 to `high` - 1."""
        return (self.uniform() * high).astype(np.intp)

    def choice(self, weights: Floats) -> Ints:
        """Draw one column a row of (rows, choices) non-negative weights."""
        total = np.cumsum(weights, axis=1)
        return (total[:, :-1] < (self.uniform() * total[:, -1])[:, None]).sum(axis=1)


def row_bits(keys: Keys, shape: tuple[int, ...]) -> Bits:
    """Draw (*keys.shape, *shape) uniform 16-bit integers, four from each step of a key's stream."""
    steps = np.arange(1, -(-prod(shape) // 4) + 1, dtype=np.uint64) * _GOLDEN
    bits = _scramble(keys[..., None] + steps).astype("<u8", copy=False).view("<u2")
    return bits[..., : prod(shape)].reshape(*keys.shape, *shape)


def combine_keys(keys: Keys, other: Any) -> Keys:
    """Derive unrelated keys from `keys` and non-negative integers; the two broadcast."""
    salt = np.atleast_1d(np.asarray(other, dtype=np.uint64)) + _GOLDEN
    return _scramble(keys + _scramble(salt))


def content_keys(values: Floats, seed: int) -> Keys:
    """Key each row by its coded values, so that its position in a table does not matter."""
    keys = np.full(len(values), seed, dtype=np.uint64)
    for column in values.T:
        # Zero and NaN each have several bit patterns.
        keys = combine_keys(keys, np.where(np.isnan(column), np.inf, column + 0.0).view(np.uint64))
    return keys


def _fractions(bits: Keys) -> Floats:
    return ((_scramble(bits) >> _SPARE_BITS).view(np.int64) + 0.5) * 2.0**-52


def _scramble(bits: Keys) -> Keys:
    """Mix `bits` in place."""
    bits ^= bits >> _SHIFTS[0]
    bits *= _FACTORS[0]
    bits ^= bits >> _SHIFTS[1]
    bits *= _FACTORS[1]
    bits ^= bits >> _SHIFTS[2]
    return bits
