"""What the engine needs from an imputation method.

A method fits on a block of one or more columns and draws for the rows that lack them. Columns
are known by their position in the table, and cells are coded as floats (see `Column`). A method
must not write to any array that it is given, nor keep one: the engine goes on changing them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.validation import listing, suggestion
from itecausal.errors import ColumnError, SettingError
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.row_random import RowRandom
from itecausal.numerics.arrays import Bools, Floats, Ints

# Takes the kind of event, such as "ridge", and a sentence. Equal events are counted, so a
# sentence should not hold figures that change from visit to visit.
Log = Callable[[str, str], None]


@dataclass(frozen=True)
class Block:
    """The columns to impute together, and those to impute them from, as positions in `columns`."""

    columns: tuple[Column, ...]
    targets: tuple[int, ...]
    predictors: tuple[int, ...]

    @property
    def name(self) -> str:
        """The targets' labels, for a message."""
        return listing(self.columns[position].label for position in self.targets)

    def position(self, label: Hashable, role: str = "column") -> int:
        """Return the position of the column called `label`."""
        labels = [column.label for column in self.columns]
        if label not in labels:
            raise ColumnError(
                f"The {role} {label!r} is not among the columns that the imputation uses. "
                f"{suggestion(label, labels)}"
            )
        return labels.index(label)

    def require_numeric(self, method: str) -> None:
        """Refuse categories among the targets."""
        for column in (self.columns[position] for position in self.targets):
            if column.kind != "numeric":
                raise SettingError(
                    f"{method} imputes numbers, but column {column.label!r} has the categories "
                    f"{listing(column.levels)}. Give that column the method 'auto'."
                )


@dataclass(frozen=True, eq=False)
class Visit:
    """The rows to fit to (one group's, if there are groups), with their current imputations.

    Every target has at least one observed cell. A column may be constant here, and a level absent.

    Attributes
    ----------
    values, observed : (rows, table columns)
        Coded cells with none missing, and which of them are real.
    matrix : (rows, model columns)
        ``coding.matrix(values)``.
    design
        The model columns to predict from: the intercept, then those of the block's predictors.
    donors, recipients
        The rows where all targets are observed (there may be none), and the others.
    donor_gram
        Returns ``matrix[donors].T @ matrix[donors]``, at the cost of the recipients alone.
    previous
        What `fit` returned for this block in the last iteration. It is None in the first, and
        in a refit to a finished imputation, which is fitted only once and then serves new rows.
    memo
        Where a method may keep what follows from the donors' observed cells alone. All visits of
        one step in a run's chains share it.
    """

    block: Block
    coding: Coding
    values: Floats
    observed: Bools
    matrix: Floats
    design: Ints
    donors: Ints
    recipients: Ints
    donor_gram: Callable[[], Floats]
    log: Log
    previous: Any = None
    memo: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recipients:
    """The rows to draw for.

    Attributes
    ----------
    values, matrix
        As in `Visit`: every missing cell, in the block or not, holds its current imputation.
    missing : (rows, targets)
        The cells to draw: at least one a row, in any pattern, also one that the fit never saw.
    in_fit
        True if these are the `recipients` of the visit just fitted, in order. Otherwise they are
        new: one fitted block serves many calls, which must not change what it draws.
    statistics
        Where `draw` may leave figures for pooling. Those of a chain's last iteration are kept.
    origin
        If observed cells are redrawn, each row's position in the visit, lest it donate to itself.
    clusters
        Each row's cluster, if the fit had clusters.
    """

    values: Floats
    matrix: Floats
    missing: Bools
    in_fit: bool = False
    statistics: dict[str, float] = field(default_factory=dict)
    origin: Ints | None = None
    clusters: Ints | None = None


class FittedBlock(Protocol):
    """A block's model under one draw of its parameters. It lives in memory only."""

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        """Return coded values of shape (rows, targets); only the missing cells are read.

        All randomness comes from `noise`, and a new row's draw depends on that row alone.
        """


@runtime_checkable
class FittedCategory(FittedBlock, Protocol):
    """The model of one column that gives each of its coded `levels` a chance by formula."""

    @property
    def levels(self) -> Floats:
        """The values that can be drawn."""

    def probabilities(self, rows: Recipients) -> Floats:
        """Return the (rows, levels) chances."""


class Method(ABC):
    """An imputation method: a stored, frozen dataclass of settings."""

    # Whether `fit` reads `Visit.previous`.
    resumes = True
    # Whether a second visit can change the draws' distribution when all predictors are complete.
    needs_iteration = True
    # Whether it imputes only values that were observed.
    copies_donors = False
    # Whether its draws keep squares, products or sums, which a regression on main effects loses.
    keeps_relations = False

    @property
    def has_prior(self) -> bool:
        """Whether the user gave a prior, which is written for particular predictors."""
        return False

    @property
    def analysis_outcome(self) -> Hashable | None:
        """The outcome of the analysis model with which the method agrees, if it has one."""
        return None

    @property
    def analysis_terms(self) -> Any:
        """That model's terms, as the user gave them."""
        return None

    def for_patient_draws(self, block: Block) -> "Method":
        """Return the method to use where one patient's interval rests on the draws."""
        return self

    def split(self, columns: Sequence[Column], positions: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Form blocks from the columns given to this method; by default, one for each.

        `positions` is a key of the user's dict, or else every incomplete column. A column that is
        left out is imputed by the default method for its kind.
        """
        return [(position,) for position in positions]

    @abstractmethod
    def check(self, block: Block, values: Floats) -> None:
        """Raise an error if the method does not suit the block; `values` has NaN for missing."""

    @abstractmethod
    def fit(self, visit: Visit, rng: np.random.Generator) -> FittedBlock:
        """Fit the block's model and draw its parameters."""

    def without(self, label: Hashable) -> "Method | None":
        """Return the method for a table that has no column `label`, or None for the default.

        New patients have no outcome, so a method that names one must override this.
        """
        return self
