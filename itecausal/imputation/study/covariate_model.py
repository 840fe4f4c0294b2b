"""Fitted regressions of each column on the others, which draw a patient's missing covariates.

The model is a set of parameters: it holds no patient's row or value, and its size does not depend
on the number of patients. Model files store it, so how it draws is part of their format.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.stored import stored
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.row_random import Keys, combine_keys, content_keys, row_bits
from itecausal.imputation.study.category_model import CategoryModel
from itecausal.imputation.study.number_model import ATOM_BITS, ATOM_SHARES, NumberModel, atoms
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks

# A patient who lacks several columns starts from their joint linear model, so few sweeps do.
_SWEEPS = 3


@stored("covariate_model")
@dataclass(frozen=True, eq=False)
class CovariateModel:
    """Several draws of the parameters of every column that a patient may lack.

    Attributes
    ----------
    centre, scale
        As in `Coding`.
    regressions
        By column.
    cluster_effects
        By column, what each cluster adds to its (clusters, scores, parameter draws). It is empty
        if the patients' clusters are not used.
    mean, precision, marginals, reach
        By model column: the first two moments, the smoothed quantiles, and the size at which a
        known value is capped.
    """

    columns: tuple[Column, ...]
    centre: Floats
    scale: Floats
    parameter_draws: int
    regressions: dict[int, NumberModel | CategoryModel]
    cluster_effects: dict[int, np.ndarray]
    mean: Floats
    precision: Floats
    marginals: np.ndarray
    reach: Floats
    seed: int

    def keys(self, values: Floats) -> Keys:
        """Key rows by their standardised values, so that neither order nor units matter."""
        return content_keys(np.round((values - self.centre) / self.scale, 6), self.seed)

    def draw(self, values: Floats, keys: Keys, size: int, clusters: Ints | None = None) -> Floats:
        """Fill rows `size` times, as (rows, size, columns); draw j uses parameters j in turn."""
        missing = np.isnan(values)
        draws = np.empty((values.shape[1], len(values), size))
        draws[...] = values.T[..., None]
        # Rows that lack about as many model columns are drawn side by side.
        width = missing @ np.array([span.stop - span.start for span in self._coding.spans])
        slots = np.where(width < 5, width, 2 ** np.ceil(np.log2(np.maximum(width, 1))))
        slots = np.where(missing.sum(axis=1) > 1, np.maximum(slots, 1), 0).astype(np.intp)
        incomplete = missing.any(axis=1)
        for count in np.unique(slots[incomplete]).tolist():
            alike = np.flatnonzero(incomplete & (slots == count))
            for part in chunks(len(alike), (size + count) * max(count, width[alike].max())):
                rows = alike[part]
                own = None if clusters is None else clusters[rows]
                for position, at, cells in self._draw(values[rows], keys[rows], own, size, count):
                    draws[position, rows[at]] = cells.reshape(len(at), -1)[:, :size]
        return np.moveaxis(draws, 0, -1)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _draw(
        self, values: Floats, keys: Keys, clusters: Ints | None, size: int, slots: int
    ) -> list[tuple[int, Ints, Floats]]:
        """Return each missing column with its rows and their (rows, repeats, parameters) draws.

        With `slots`, the rows lack several columns, and at most so many model columns.
        """
        coding, missing = self._coding, np.isnan(values)
        shape = -(-size // self.parameter_draws), self.parameter_draws
        unknown = np.c_[np.zeros(len(values), dtype=bool), missing[:, self._owners]]
        known = np.where(unknown, 0.0, coding.matrix(values).clip(-self.reach, self.reach))
        steps = []
        for position in np.flatnonzero(missing.any(axis=0)).tolist():
            at = np.flatnonzero(missing[:, position])
            scores = np.tensordot(known[at], self._coefficients[position], 1)
            if clusters is not None and self.cluster_effects:
                scores += self.cluster_effects[position][clusters[at]]
            steps.append((position, at, scores.transpose(1, 0, 2)[:, :, None]))
        if slots:
            # A row's slots hold its unknown model columns in order; a spare one holds zeros.
            held = np.zeros((len(values), slots), dtype=np.intp)
            slot_of = unknown.cumsum(axis=1) - 1
            held[unknown.nonzero()[0], slot_of[unknown]] = unknown.nonzero()[1]
            state = self._start(known, unknown, held, keys, shape)
        for sweep in range(_SWEEPS if slots else 1):
            drawn = []
            for position, at, scores in steps:
                if slots:
                    slopes = self._coefficients[position][held[at]]
                    scores = scores + np.einsum("rsjm,rskm->krjm", state[at], slopes)
                bits = row_bits(combine_keys(keys[at], 1 + position * _SWEEPS + sweep), shape)
                own = self.regressions[position]
                cells = own.draw(scores, bits, self.centre[position], self.scale[position])
                drawn.append((position, at, cells))
                if slots:
                    expanded = np.moveaxis(coding.expand(position, cells), -1, 1)
                    state[at[:, None], slot_of[at, coding.spans[position]]] = expanded
        return drawn

    def _start(
        self, known: Floats, unknown: Bools, held: Ints, keys: Keys, shape: tuple[int, int]
    ) -> Floats:
        """Draw the (rows, slots, *shape) unknown model columns from their joint linear model."""
        used, rows = held > 0, np.arange(len(held))[:, None]
        pairs = used[:, :, None] & used[:, None]
        precision = self.precision[held[:, :, None], held[:, None]]
        covariance = np.linalg.inv(np.where(pairs, precision, np.eye(held.shape[1])))
        pull = (np.where(unknown, 0.0, known - self.mean) @ self.precision)[rows, held] * used
        mean = self.mean[held] * used - np.vecdot(covariance, pull[:, None])
        bits = row_bits(combine_keys(combine_keys(keys, 0)[:, None], held), (shape[0] * shape[1],))
        noise = self._standard_atoms.take(
            (bits >> (16 - ATOM_BITS)) + (held << ATOM_BITS)[..., None]
        )
        state = np.linalg.cholesky(covariance) @ noise + mean[..., None]
        return state.reshape(*held.shape, *shape)

    @cached_property
    def _coding(self) -> Coding:
        return Coding.of(self.columns, self.centre, self.scale)

    @cached_property
    def _owners(self) -> Ints:
        """The column of each model column after the intercept."""
        widths = [span.stop - span.start for span in self._coding.spans]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def _coefficients(self) -> dict[int, Floats]:
        return {p: own.coefficients(len(self.mean)) for p, own in self.regressions.items()}

    @cached_property
    def _standard_atoms(self) -> Floats:
        """By model column, equally likely values in its own shape, with mean 0 and SD 1."""
        table = np.zeros((len(self.mean), len(ATOM_SHARES)))
        for i, position in enumerate(self._owners, 1):
            numeric = self.columns[position].kind == "numeric"
            table[i] = atoms(self.marginals[i]) if numeric else self.mean[i] > ATOM_SHARES
        table -= table.mean(axis=1, keepdims=True)
        return (table / np.maximum(table.std(axis=1, keepdims=True), 1e-6)).ravel()
