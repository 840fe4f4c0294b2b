"""What was drawn for a study's patients, kept so that later results need not repeat it."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from itecausal.data.study import Study
from itecausal.numerics.arrays import Floats, Ints, chunks

# 1 GB. Rows past this are drawn anew each time, with the same result.
_MOST_VALUES = 2**27
_MOST_ROW_VALUES = 2**25
_MOST_MEANS = 2**24
_CELLS_AT_ONCE = 2**22


class KeptDraws:
    """The `size` draws of each missing cell, for the first rows that fit in memory."""

    def __init__(self, study: Study, size: int) -> None:
        self._study, self._size = study, size
        counts = np.isnan(study.covariates).sum(axis=1)
        ends = np.cumsum(counts)
        self._first_cell, self._fits = ends - counts, ends * size <= _MOST_VALUES
        self._cells = np.empty((counts[self._fits].sum(), size))
        self._drawn = np.zeros(len(counts), dtype=bool)

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptDraws, (self._study, self._size)

    def take(
        self, rows: Ints, draw: Callable[[Ints], Floats], numbers: Ints | None = None
    ) -> Floats:
        """Return (rows, draws, covariates): the draws with these `numbers`, or all of them.

        `draw` gives all draws for the rows that are not kept.
        """
        known, kept = self._study.covariates[rows], self._drawn[rows]
        if numbers is None and not kept.any() and known.size * self._size <= _CELLS_AT_ONCE:
            return self._keep(rows, draw(rows))
        wanted = slice(None) if numbers is None else numbers
        count = self._size if numbers is None else len(numbers)
        # Each covariate's draws lie together, as the model matrix is made by column.
        draws = np.moveaxis(np.repeat(known.T[..., None], count, axis=2), 0, -1)
        old = np.flatnonzero(kept)
        patient, column, cell = self._locate(rows[old])
        draws[old[patient], :, column] = (
            self._cells[cell] if numbers is None else self._cells[cell[:, None], numbers]
        )
        new = np.flatnonzero(~kept)
        for part in chunks(len(new), self._size * known.shape[1], _CELLS_AT_ONCE):
            own = rows[new[part]]
            draws[new[part]] = self._keep(own, draw(own))[:, wanted]
        return draws

    def _keep(self, rows: Ints, drawn: Floats) -> Floats:
        fits = np.flatnonzero(self._fits[rows])
        patient, column, cell = self._locate(rows[fits])
        self._cells[cell] = drawn[fits[patient], :, column]
        self._drawn[rows[fits]] = True
        return drawn

    def _locate(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """Return each missing cell's position in `rows`, its covariate, and its own number."""
        missing = np.isnan(self._study.covariates[rows])
        patient, column = np.nonzero(missing)
        cell = self._first_cell[rows, None] + np.cumsum(missing, axis=1) - 1
        return patient, column, cell[missing]


class KeptRows:
    """An array of one shape for each of the first rows that fit in memory."""

    def __init__(self, rows: int) -> None:
        self._known = np.zeros(rows, dtype=bool)
        self._values: dict[tuple[int, ...], Floats] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptRows, (len(self._known),)

    def take(self, rows: Ints | None, compute: Callable[[], Floats]) -> Floats:
        """Return `compute()`, whose first axis runs over `rows`; None is for new patients."""
        if rows is None:
            return compute()
        if self._known[rows].all():
            return next(iter(self._values.values()))[rows]
        found = compute()
        shape = (min(len(self._known), _MOST_ROW_VALUES // found[0].size), *found.shape[1:])
        kept, fits = self._values.setdefault(shape, np.empty(shape)), rows < shape[0]
        kept[rows[fits]] = found if fits.all() else found[fits]
        self._known[rows[fits]] = True
        return found


class KeptMeans:
    """One number for each row, under as many keys as fit in memory."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._by_key: dict[Hashable, KeptRows] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptMeans, (self._rows,)

    def take(self, key: Hashable, rows: Ints | None, compute: Callable[[], Floats]) -> Floats:
        """Return `compute()`, as `KeptRows.take` does."""
        if key not in self._by_key:
            if len(self._by_key) * self._rows >= _MOST_MEANS:
                return compute()
            self._by_key.setdefault(key, KeptRows(self._rows))
        return self._by_key[key].take(rows, compute)
