"""Models refitted to finished imputations, which draw for rows outside the chains.

Nothing here is stored: each model is fitted when it is first needed, from a random stream of
its own, so that it is the same whenever and wherever that happens.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from itecausal.imputation.base.events import Event
from itecausal.imputation.base.protocol import FittedBlock
from itecausal.imputation.base.row_random import Keys, RowRandom, combine_keys, content_keys
from itecausal.imputation.engine.chain import ChainState, Group, StepRows
from itecausal.imputation.engine.redraw import FilledRows
from itecausal.imputation.engine.run import REFIT_STREAM
from itecausal.imputation.engine.step import Step
from itecausal.numerics.arrays import Bools, Floats, Ints, chunks
from itecausal.numerics.parallel import run_tasks, stream

# Rows start from a normal approximation to their conditional distribution, so few sweeps do.
SWEEPS = 5


class Conditionals:
    """The conditional models of every column of a group.

    Parameters
    ----------
    complete
        Gives the group's values as imputation k filled them.
    m, models
        How many imputations there are, and how many parameter draws to take from them in turn.
    number
        The group's number, which sets its random streams apart.
    adapt
        Changes each step before it is fitted.
    """

    def __init__(
        self,
        group: Group,
        complete: Callable[[int], Floats],
        m: int,
        models: int,
        seed: int,
        number: int,
        adapt: Callable[[Step], Step] = lambda step: step,
    ) -> None:
        self._group, self._complete, self._m, self._models = group, complete, m, models
        self._seed, self._number = seed, number
        spare = group.plan.spare_steps(group.values, group.steps)
        self.steps = [adapt(step) for step in (*group.steps, *spare)]
        self.events: Counter[Event] = Counter()
        self._fitted: dict[int, dict[int, FittedBlock]] = {}

    def keys(self, values: Floats) -> Keys:
        """Key rows by their standardised values, so that neither order nor units matter."""
        coding = self._group.coding
        return content_keys(np.round((values - coding.centre) / coding.scale, 6), self._seed)

    def draw(self, values: Floats, keys: Keys, size: int, clusters: Ints | None = None) -> Floats:
        """Fill rows `size` times, as (rows, size, columns); draw j uses model j % models.

        The rows' `clusters` are needed if the group has clusters.
        """
        draws = np.repeat(values[:, None], size, axis=1)
        missing = np.isnan(values)
        incomplete = np.flatnonzero(missing.any(axis=1))
        needed = [i for i, step in enumerate(self.steps) if step.wanted(missing).any()]
        if unfitted := [i for i in needed if i not in self._fitted]:
            run_tasks(self._fit, [(unfitted,)], None)
        width = size * len(self._group.coding.names)
        for part in chunks(len(incomplete), width, 2**23):
            rows = incomplete[part]
            own = None if clusters is None else clusters[rows]
            draws[rows] = self._draw(values[rows], keys[rows], size, needed, own)
        return draws

    def _fit(self, steps: Sequence[int]) -> None:
        group = self._group
        located_steps = {
            i: StepRows.locate(self.steps[i], group.coding, group.missing) for i in steps
        }
        fitted: dict[int, dict[int, FittedBlock]] = {i: {} for i in steps}
        for k in range(self._m):
            filled = ChainState(group, self._complete(k))
            for i, located in located_steps.items():
                log = group.log(located.step, self.events)
                for model in range(k, self._models, self._m):
                    rng = stream(self._seed, REFIT_STREAM, self._number, model, i)
                    fitted[i][model] = filled.fit(located, rng, log)
        self._fitted.update(fitted)

    def _draw(
        self, values: Floats, keys: Keys, size: int, needed: Sequence[int], clusters: Ints | None
    ) -> Floats:
        missing = np.isnan(values)
        wanted = {i: self.steps[i].wanted(missing) for i in needed}
        # A row that needs one step is done in one visit, whatever its start.
        tangled = sum(wanted.values(), np.zeros(len(values))) > 1
        keys = combine_keys(keys[:, None], np.arange(size))
        draws = self._start(values, missing, tangled, keys)
        for model in range(min(self._models, size)):
            own = draws[:, model :: self._models]
            copies = own.shape[1]
            flat = own.reshape(-1, values.shape[1])
            self._sweep(
                flat,
                np.repeat(missing, copies, axis=0),
                None if clusters is None else np.repeat(clusters, copies),
                {i: np.repeat(rows, copies) for i, rows in wanted.items()},
                np.repeat(tangled, copies),
                keys[:, model :: self._models].ravel(),
                model,
            )
            own[...] = flat.reshape(own.shape)
        return draws

    def _sweep(
        self,
        values: Floats,
        missing: Bools,
        clusters: Ints | None,
        wanted: dict[int, Bools],
        tangled: Bools,
        keys: Keys,
        model: int,
    ) -> None:
        plan, coding = self._group.plan, self._group.coding
        plan.derive(values, missing, None)
        filled = FilledRows(plan, coding, values, coding.matrix(values), missing, clusters)
        for sweep in range(SWEEPS if tangled.any() else 1):
            for i, marked in wanted.items():
                rows = np.flatnonzero(marked & tangled if sweep else marked)
                if not len(rows):
                    continue
                recipients = filled.recipients(self.steps[i].block.targets, rows)
                noise = RowRandom(combine_keys(keys[rows], 1 + i * SWEEPS + sweep))
                filled.redraw(self._fitted[i][model], recipients, noise)

    @cached_property
    def _first(self) -> Floats:
        return self._complete(0)

    @cached_property
    def _first_matrix(self) -> Floats:
        return self._group.coding.matrix(self._first)

    @cached_property
    def _range(self) -> Floats:
        return np.array([self._first.min(axis=0), self._first.max(axis=0)])

    @cached_property
    def _precision(self) -> Floats:
        centred = self._first_matrix - self._first_matrix.mean(axis=0)
        rows, width = centred.shape
        ridge = 1e-6 + (width / rows) ** 2 / 10
        return np.linalg.inv(centred.T @ centred / rows + ridge * np.eye(width))

    def _start(self, values: Floats, missing: Bools, tangled: Bools, keys: Keys) -> Floats:
        """Start from a random row of the fit, with numbers moved to suit the known cells."""
        coding, size = self._group.coding, keys.shape[1]
        borrowed = RowRandom(combine_keys(keys.ravel(), 0)).integers(len(self._first))
        borrowed = borrowed.reshape(keys.shape)
        draws = np.repeat(values[:, None], size, axis=1)
        for position in np.flatnonzero(missing.any(axis=0)):
            rows = np.flatnonzero(missing[:, position])
            draws[rows, :, position] = self._first[:, position].take(borrowed[rows])
        rows = np.flatnonzero(tangled)
        if not len(rows):
            return draws
        matrix = coding.matrix(np.nan_to_num(values[rows]))
        patterns, which = np.unique(missing[rows], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            same = np.flatnonzero(which.ravel() == number)
            self._move(draws, rows[same], matrix[same], np.flatnonzero(pattern), borrowed)
        return draws

    def _move(
        self, draws: Floats, rows: Ints, matrix: Floats, positions: Ints, borrowed: Ints
    ) -> None:
        """Keep a borrowed row's residuals, but add them to this row's own prediction."""
        coding = self._group.coding
        unknown = coding.model_columns(positions)
        precision = self._precision
        slopes = -np.linalg.solve(precision[np.ix_(unknown, unknown)], precision[unknown]).T
        slopes[unknown] = 0.0
        theirs = self._first_matrix[borrowed[rows]]
        moves = (matrix @ slopes)[:, None] - theirs @ slopes
        for position in positions:
            if coding.columns[position].kind == "numeric":
                at = unknown.searchsorted(coding.spans[position].start)
                moved = draws[rows, :, position] + moves[..., at] * coding.scale[position]
                draws[rows, :, position] = moved.clip(*self._range[:, position])
