"""Array types, and the chunks in which long tables are worked through."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# Small enough that a chunk's temporaries stay in the processor's cache.
CHUNK_CELLS = 2**18

# Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise each chunk's
# temporaries are returned to the system and faulted in again. The block is never touched.
np.empty(32_000_000, dtype=np.uint8)


def chunks(rows: int, width: int = 1, cells: int = CHUNK_CELLS) -> Iterator[slice]:
    """Yield slices over `rows` rows, each holding about `cells` values at `width` a row."""
    step = max(1, cells // max(1, width))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def sums_by(groups: Ints, values: Floats, size: int = 0) -> Floats:
    """Add up `values` within each of at least `size` groups, numbered from 0."""
    return np.asarray(np.bincount(groups, values, size), dtype=np.float64)


def take_rows(matrix: Floats, rows: Ints) -> Floats:
    """Copy rows, without the copy of the whole that `take` makes of a column-major matrix."""
    return matrix.T.take(rows, axis=1).T if matrix.flags.f_contiguous else matrix.take(rows, axis=0)
