"""One chain of the chained equations, on the rows of one group."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from itecausal.imputation.base.events import Event
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.protocol import FittedBlock, Log, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.engine.plan import Plan
from itecausal.imputation.engine.redraw import FilledRows
from itecausal.imputation.engine.step import Step
from itecausal.imputation.engine.two_level import fit_between_clusters, fit_within_clusters
from itecausal.numerics.arrays import Bools, Floats, Ints, take_rows
from itecausal.numerics.parallel import stream

_SAMPLED_ROWS = 500


@dataclass(frozen=True, eq=False)
class StepRows:
    """A step with the rows and model columns that it uses, which no chain changes."""

    step: Step
    design: Ints
    donors: Ints
    recipients: Ints
    rows: Ints
    memo: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def locate(cls, step: Step, coding: Coding, missing: Bools) -> "StepRows":
        """Find the donors, the other rows, and those of them to draw for."""
        lacking = missing[:, step.block.targets].any(axis=1)
        design = np.concatenate([[0], coding.model_columns(step.block.predictors)])
        recipients = np.flatnonzero(lacking)
        rows = np.flatnonzero(step.wanted(missing)) if step.near_copies else recipients
        return cls(step, design, np.flatnonzero(~lacking), recipients, rows)


@dataclass(frozen=True, eq=False)
class Group:
    """Rows that are imputed together: `values` has NaN for missing.

    With `clusters`, each row's number in the plan's clustering, the models have two levels.
    """

    label: Any
    values: Floats
    plan: Plan
    steps: tuple[Step, ...]
    clusters: Ints | None = None

    @cached_property
    def missing(self) -> Bools:
        """The cells to impute."""
        return np.asfortranarray(np.isnan(self.values))

    @cached_property
    def coding(self) -> Coding:
        """The model matrix's centres and scales."""
        return self.plan.coding(self.values)

    @cached_property
    def located_steps(self) -> list[StepRows]:
        """The steps that have rows to draw for."""
        located_steps = (StepRows.locate(step, self.coding, self.missing) for step in self.steps)
        return [located for located in located_steps if len(located.rows)]

    @cached_property
    def first_steps(self) -> list[StepRows]:
        """The first iteration's steps, which ignore later columns that most recipients lack.

        Columns that are missing together would otherwise anchor each other to their random
        starts. This way, a monotone pattern needs one iteration.
        """
        first_steps = []
        for i, located in enumerate(self.located_steps):
            later = [
                position
                for after in self.located_steps[i + 1 :]
                for position in after.step.block.targets
            ]
            sample = located.rows[:: -(-len(located.rows) // _SAMPLED_ROWS)]
            shares = self.missing[sample][:, later].mean(axis=0)
            step = self.plan.first_step(located.step, list(compress(later, shares > 0.5)))
            same = step is located.step
            first_steps.append(
                located if same else StepRows.locate(step, self.coding, self.missing)
            )
        return first_steps

    @cached_property
    def holes(self) -> dict[int, Ints]:
        """By incomplete column, its missing rows."""
        positions = np.flatnonzero(self.missing.any(axis=0)).tolist()
        return {position: np.flatnonzero(self.missing[:, position]) for position in positions}

    def log(self, step: Step, events: Counter[Event]) -> Log:
        """Return the function by which a step counts its events."""
        return lambda kind, message: events.update([Event(self.label, step.label, kind, message)])


@dataclass(frozen=True, eq=False)
class Chain:
    """What a chain leaves behind.

    Attributes
    ----------
    imputations
        Those that were kept: by incomplete column, its imputed values.
    moments : (iterations, columns, 2)
        The mean and variance of each column's imputed values.
    monitored : (iterations, visits)
        The plan's own statistic after each visit; no visit is listed if it has none.
    statistics
        By group and column label, what the last visit left for pooling.
    """

    imputations: list[dict[int, Floats]]
    moments: Floats
    monitored: Floats
    events: Counter[Event]
    statistics: dict[tuple[Any, Any], dict[str, float]]


class ChainState:
    """A group's rows with every cell filled, their model matrix, and its Gram matrix."""

    def __init__(self, group: Group, values: Floats) -> None:
        self.group, self.values = group, values
        self.observed = ~group.missing
        self.matrix = group.coding.matrix(values)
        self.rows = FilledRows(
            group.plan, group.coding, values, self.matrix, group.missing, group.clusters
        )
        self.gram: Floats | None = None
        self._donor_gram: Floats | None = None

    def fit(
        self,
        located: StepRows,
        rng: np.random.Generator,
        log: Log,
        previous: Any = None,
        lacking: Floats | None = None,
        memo: dict[str, Any] | None = None,
    ) -> FittedBlock:
        """Fit a step; `lacking` is the recipients' model matrix, if it is at hand."""
        self._donor_gram = None
        visit = Visit(
            located.step.block,
            self.group.coding,
            self.values,
            self.observed,
            self.matrix,
            located.design,
            located.donors,
            located.recipients,
            lambda: self._gram_of_donors(located, lacking),
            log,
            previous,
            {} if memo is None else memo,
        )
        method, plan, clusters = located.step.method, self.group.plan, self.group.clusters
        if clusters is None or plan.clustering is None:
            return method.fit(visit, rng)
        between = plan.describes_clusters(visit.block.targets)
        fit = fit_between_clusters if between else fit_within_clusters
        return fit(method, visit, clusters, plan.clustering.count, rng)

    def visit(
        self, located: StepRows, rng: np.random.Generator, log: Log, previous: Any
    ) -> tuple[FittedBlock, dict[str, float]]:
        """Fit a step, and replace its imputations by new draws."""
        step, rows, coding = located.step, located.rows, self.group.coding
        in_fit = not step.near_copies
        recipients = self.rows.recipients(step.block.targets, rows, in_fit)
        matrix = recipients.matrix
        fitted = self.fit(located, rng, log, previous, matrix if in_fit else None, located.memo)
        changed = self.rows.redraw(fitted, recipients, RowRandom.from_generator(rng, len(rows)))
        if in_fit and self.gram is not None and self._donor_gram is not None:
            moved = coding.model_columns(changed) if changed[1:] else coding.spans[changed[0]]
            self.gram[moved] = self._donor_gram[moved] + matrix[:, moved].T @ matrix
            self.gram[:, moved] = self.gram[moved].T.copy()
        else:
            self.gram = None
        return fitted, recipients.statistics

    def _gram_of_donors(self, located: StepRows, lacking: Floats | None) -> Floats:
        if self._donor_gram is None:
            if len(located.donors) <= len(located.recipients):
                donors = take_rows(self.matrix, located.donors)
                self._donor_gram = donors.T @ donors
            else:
                if self.gram is None:
                    self.gram = self.matrix.T @ self.matrix
                if lacking is None:
                    lacking = take_rows(self.matrix, located.recipients)
                self._donor_gram = self.gram - lacking.T @ lacking
        gram = self._donor_gram.copy()
        for position, penalty in self.group.plan.penalties.items():
            if position not in located.step.block.targets:
                model_column = self.group.coding.spans[position].start
                gram[model_column, model_column] += penalty / self.group.coding.scale[position] ** 2
        return gram


def run_chain(group: Group, kept: range, seed: int, key: tuple[int, ...]) -> Chain:
    """Start from random observed values, visit every block in each iteration, and keep some.

    `kept` counts iterations from 1.
    """
    iterations, imputations = kept[-1], []
    rng = stream(seed, *key)
    filled = ChainState(group, _start(group, rng))
    events: Counter[Event] = Counter()
    logs = [group.log(located.step, events) for located in group.located_steps]
    fitted: list[Any] = [None] * len(logs)
    statistics = {}
    moments = np.zeros((iterations, len(group.plan.columns), 2))
    monitor = group.plan.monitor
    monitored = np.zeros((iterations, len(logs) if monitor else 0))
    for iteration in range(iterations):
        if iteration % 10 == 0:
            filled.gram = None  # Rounding errors must not pile up in its updates.
        for i, (located, log) in enumerate(zip(group.located_steps, logs, strict=True)):
            for message in located.step.omissions():
                log("dropped", message)
            now = located if iteration else group.first_steps[i]
            made, figures = filled.visit(now, rng, log, fitted[i])
            # Keeping every donor pool would push a long table out of the processor's cache.
            fitted[i] = made if now is located and located.step.method.resumes else None
            if figures and not located.step.near_copies:
                statistics[group.label, located.step.label] = figures
            if monitor:
                monitored[iteration, i] = monitor(filled.values)
        cells = {
            position: filled.values[:, position].take(rows)
            for position, rows in group.holes.items()
        }
        if iteration + 1 in kept:
            imputations.append(cells)
        with np.errstate(over="ignore"):
            for position, imputed in cells.items():
                mean = imputed.sum() / len(imputed)
                centred = imputed - mean
                moments[iteration, position] = mean, centred @ centred / len(imputed)
    return Chain(imputations, moments, monitored, events, statistics)


def _start(group: Group, rng: np.random.Generator) -> Floats:
    values = np.array(group.values, order="F")
    derived = {rule.target for rule in group.plan.derived}
    for position, rows in group.holes.items():
        if position in derived:
            values[rows, position] = 0.0
        else:
            seen = values[:, position][~group.missing[:, position]]
            values[:, position][rows] = seen.take(rng.integers(len(seen), size=len(rows)))
    group.plan.derive(values, group.missing, None)
    return values
