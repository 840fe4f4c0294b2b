"""Running every group's chains, and keeping only the cells that they impute."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from itecausal.data.limits import MAX_IMPUTATIONS, MAX_SAMPLE_VALUES, check_limit
from itecausal.data.stored import stored
from itecausal.data.validation import check_count
from itecausal.imputation.base.events import Event
from itecausal.imputation.engine.chain import Chain, Group, run_chain
from itecausal.imputation.engine.clustering import Clustering
from itecausal.imputation.engine.plan import Plan
from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.numerics.parallel import run_tasks

# The first number of a random stream's key says what the stream is for.
CHAIN_STREAM, REFIT_STREAM, THINNING_STREAM, OVERIMPUTE_STREAM, CHECK_STREAM = range(5)
COVARIATE_MODEL_STREAM = 5


@stored("imputation.cells")
@dataclass(frozen=True, eq=False)
class Cells:
    """The imputed cells of a table: by column, the sorted rows and their (m, rows) values."""

    rows: dict[int, Ints]
    values: dict[int, Floats]

    @classmethod
    def empty(cls, missing: Bools, m: int) -> "Cells":
        """Make room for `m` imputations of the marked cells."""
        check_limit(int(missing.sum()) * m, MAX_SAMPLE_VALUES, "imputed values", "Lower m.")
        positions = np.flatnonzero(missing.any(axis=0)).tolist()
        rows = {position: np.flatnonzero(missing[:, position]) for position in positions}
        return cls(
            rows, {position: np.full((m, len(rows[position])), np.nan) for position in positions}
        )

    def put(self, k: int | slice, position: int, rows: Ints, values: Floats) -> None:
        """Set imputations `k` of some of a column's cells."""
        own = self.rows[position]
        self.values[position][k, own.searchsorted(rows) if len(rows) < len(own) else ...] = values

    def put_rows(self, rows: Ints, draws: Floats) -> None:
        """Set all the cells of some sorted rows from their (rows, m, columns) draws."""
        for position, own in self.rows.items():
            if position < draws.shape[2]:
                lacking = np.isin(rows, own)
                self.values[position][:, own.searchsorted(rows[lacking])] = draws[
                    lacking, :, position
                ].T

    def agree_within_clusters(self, clustering: Clustering) -> None:
        """Give each cluster one value of every column that is constant within clusters."""
        for position in clustering.constants.keys() & self.rows.keys():
            clustering.agree(position, self.rows[position], self.values[position])

    def derive(self, plan: Plan, values: Floats, m: int) -> None:
        """Compute the derived cells of the table `values` anew."""
        for k in range(m if plan.derived else 0):
            filled = self.complete(values, k)
            for position in plan.derive(filled, np.isnan(values), None):
                self.values[position][k] = filled[self.rows[position], position]

    def write(self, table: Floats, k: int) -> None:
        """Put imputation `k` in the table, or in its first columns."""
        for position, rows in self.rows.items():
            if position < table.shape[1]:
                table[:, position][rows] = self.values[position][k]

    def complete(self, values: Floats, k: int, rows: Ints | None = None) -> Floats:
        """Copy `values`, which holds the table's sorted `rows` or all, and fill it as in `k`."""
        filled = np.array(values, order="F")
        if rows is None:
            self.write(filled, k)
            return filled
        for position, own in self.rows.items():
            if position < filled.shape[1]:
                lacking = np.flatnonzero(np.isnan(filled[:, position]))
                filled[lacking, position] = self.values[position][
                    k, own.searchsorted(rows[lacking])
                ]
        return filled


@dataclass(frozen=True, eq=False)
class Run:
    """The record of a run.

    Attributes
    ----------
    moments : (m, iterations, columns, 2)
        The mean and variance of each column's imputed values, over all groups.
    monitored : (m, iterations, visits)
        The user's statistic after each visit, in a run without groups.
    """

    moments: Floats
    monitored: Floats
    events: Counter[Event]
    statistics: tuple[dict[tuple[Any, Any], dict[str, float]], ...]


def check_effort(m: Any, iterations: Any) -> tuple[int, int]:
    """Return the numbers of imputations and iterations, if they can be used."""
    m, iterations = check_count(m, "m"), check_count(iterations, "iterations")
    check_limit(m, MAX_IMPUTATIONS, "imputations", "Lower m; 20 to 100 is usually enough.")
    check_limit(iterations, 100_000, "iterations", "Use fewer; 10 to 50 is usually enough.")
    return m, iterations


@dataclass(frozen=True)
class Schedule:
    """How many chains to run, and after which iterations each gives an imputation."""

    chains: int
    kept: range

    @classmethod
    def independent(cls, m: int, iterations: int) -> "Schedule":
        """Give each imputation a chain of its own."""
        return cls(m, range(iterations, iterations + 1))


def run_chains(
    groups: Sequence[Group], schedules: Sequence[Schedule], seed: int, n_jobs: int | None
) -> list[list[Chain]]:
    """Run each group's chains."""
    tasks = [
        (group, schedule.kept, seed, (CHAIN_STREAM, g, k))
        for g, (group, schedule) in enumerate(zip(groups, schedules, strict=True))
        for k in range(schedule.chains)
    ]
    chains = iter(run_tasks(run_chain, tasks, n_jobs))
    return [list(islice(chains, schedule.chains)) for schedule in schedules]


def imputed_column(chains: Sequence[Chain], position: int, m: int) -> Floats:
    """Return `m` imputations of a group's missing cells in a column, from each chain in turn."""
    count = len(chains)
    return np.array([chains[k % count].imputations[k // count][position] for k in range(m)])


def summarise(groups: Sequence[Group], chains: Sequence[Sequence[Chain]]) -> Run:
    """Join the groups' traces, events and statistics."""
    counts = np.array([group.missing.sum(axis=0) for group in groups])
    shares = (counts / np.maximum(counts.sum(axis=0), 1))[:, None, None]
    moments = np.array([[chain.moments for chain in own] for own in chains])
    mean = (shares * moments[..., 0]).sum(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        variance = (shares * (moments[..., 1] + (moments[..., 0] - mean) ** 2)).sum(axis=0)
    statistics = tuple(
        {key: figures for chain in same for key, figures in chain.statistics.items()}
        for same in zip(*chains, strict=True)
    )
    monitored = np.array([chain.monitored for chain in chains[0]])
    return Run(np.stack([mean, variance], axis=-1), monitored, count_events(chains), statistics)


def cluster_events(plan: Plan, incomplete: Iterable[int]) -> Counter[Event]:
    """Log the incomplete columns that are taken to describe clusters."""
    message = "It is constant within clusters, so each cluster got one value."
    constant = (position for position in incomplete if plan.describes_clusters([position]))
    return Counter(Event(None, plan.columns[p].label, "cluster", message) for p in constant)


def count_events(chains: Sequence[Sequence[Chain]]) -> Counter[Event]:
    """Add up the events of all chains."""
    events: Counter[Event] = Counter()
    for own in chains:
        for chain in own:
            events.update(chain.events)
    return events
