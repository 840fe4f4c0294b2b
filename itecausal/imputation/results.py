"""The completed tables of a multiple imputation."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from itecausal.data.columns import Column
from itecausal.data.files.atomic import FilePath
from itecausal.data.validation import get_column, plain, require_frame
from itecausal.errors import SettingError
from itecausal.imputation.base.events import event_table
from itecausal.imputation.engine.run import Cells, Run
from itecausal.imputation.fitted_run import FittedRun
from itecausal.imputation.inputs.imputed_column import ImputedColumn
from itecausal.numerics.arrays import Bools

if TYPE_CHECKING:
    from itecausal.imputation.diagnostics.check import ImputationCheck


class Imputations(Sequence[pd.DataFrame]):
    """A sequence of completed DataFrames, as `itecausal.impute` and `SPC.complete` return it.

    Only the imputed cells of each table are stored. ``imputations[k]`` builds table k anew.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        fills: Mapping[int, ImputedColumn],
        m: int,
        events: pd.DataFrame | None,
        fitted_run: FittedRun | None = None,
        run: Run | None = None,
    ) -> None:
        self._data, self._fills, self._m = data, dict(fills), m
        self._events = event_table(Counter()) if events is None else events
        self._fitted_run, self._run = fitted_run, run

    @classmethod
    def _from_cells(
        cls,
        data: pd.DataFrame,
        columns: Mapping[int, tuple[int, Column]],
        cells: Cells,
        m: int,
        events: pd.DataFrame,
        fitted_run: FittedRun,
        run: Run | None,
    ) -> "Imputations":
        """`columns` maps positions in `data` to those in `cells`, with the coding."""
        fills = {
            in_data: ImputedColumn(cells.rows[position], cells.values[position], column)
            for in_data, (position, column) in columns.items()
            if position in cells.rows
        }
        return cls(data, fills, m, events, fitted_run, run)

    @classmethod
    def _from_frames(
        cls, frames: Sequence[pd.DataFrame], missing: Bools, events: pd.DataFrame | None = None
    ) -> "Imputations":
        """Keep the first of some like-typed tables, and the `missing` cells of each."""
        fills = {}
        for position in np.flatnonzero(missing.any(axis=0)).tolist():
            rows = np.flatnonzero(missing[:, position])
            values = [pd.Series(frame.iloc[:, position].array.take(rows)) for frame in frames]
            fills[position] = ImputedColumn(rows, values)
        return cls(frames[0], fills, len(frames), events)

    def __len__(self) -> int:
        return self._m

    @overload
    def __getitem__(self, k: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, k: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, k: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        if isinstance(k, slice):
            return [self[i] for i in range(self._m)[k]]
        if not isinstance(k, int | np.integer):
            raise TypeError(f"Choose an imputation by number, as in imputations[0][{k!r}].")
        if not -self._m <= k < self._m:
            raise IndexError(f"There are {self._m} imputations, numbered from 0, and not {k}.")
        return self._filled(self._data.copy(), [k % self._m])

    @property
    def events(self) -> pd.DataFrame:
        """What was done other than as asked: `group`, `column`, `kind`, `message` and `count`.

        The kinds include "dropped" (a predictor), "ridge", "collinear" and "passed" (a column).
        """
        return self._events.copy()

    @property
    def imputed(self) -> pd.DataFrame:
        """True for each cell that was imputed."""
        return pd.DataFrame(self._missing, self._data.index, self._data.columns)

    @property
    def methods(self) -> pd.DataFrame:
        """The `column` or block of each visit, in order, with its `method` and `predictors`."""
        steps = self._fitted_run.groups[0].steps if self._fitted_run else ()
        rows = [
            (step.label, step.method, [step.block.columns[p].label for p in step.block.predictors])
            for step in steps
            if not step.near_copies
        ]
        return pd.DataFrame(rows, columns=["column", "method", "predictors"])

    def long(self, *, include_original: bool = False) -> pd.DataFrame:
        """Stack the tables, each on the original index.

        Parameters
        ----------
        include_original : bool, default False
            Start with the incomplete table, as imputation 0.

        Returns
        -------
        DataFrame
            The first column, `imputation`, counts from 1. If the data have a column of that
            name, it is called `.imputation`.
        """
        copies = self._data.take(np.tile(np.arange(len(self._data)), self._m))
        stacked = self._filled(copies, range(self._m))
        if include_original:
            stacked = pd.concat([self._original(), stacked])
        name = "imputation"
        while name in stacked.columns:
            name = f".{name}"
        numbers = np.arange(0 if include_original else 1, self._m + 1)
        key = (name, *[""] * (stacked.columns.nlevels - 1)) if stacked.columns.nlevels > 1 else name
        stacked.insert(0, key, np.repeat(numbers, len(self._data)))
        return stacked

    def export(self, path: FilePath, layout: str = "mice") -> None:
        """Write the incomplete table and the completed ones, stacked, for another program.

        Parameters
        ----------
        path : str or Path
            A .csv file. SPSS's layout may also be a .sav and Stata's a .dta, which keep the order
            of categories.
        layout : {"mice", "spss", "stata"}, default "mice"
            The first columns are `.imp` and `.id` for R's ``as.mids``, `Imputation_` for SPSS, or
            `imputation` and `row` for Stata's ``mi import flong``. A named index follows them.
        """
        from itecausal.imputation.export import export_tables

        export_tables(self._original(), self, path, layout)

    def pool(self, formula: str, *, family: Any = "gaussian", level: float = 0.95) -> pd.DataFrame:
        """Fit a regression to each table, and pool the fits by Rubin's rules.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ age + C(arm)"``. It is parsed, never evaluated.
        family : str, default "gaussian"
            The family of the generalised linear model, such as "binomial" or "poisson".
        level : float, default 0.95
            The level of the intervals.

        Returns
        -------
        DataFrame
            A row per term, with `estimate`, `se`, `df`, `lower`, `upper`, `p_value` and `fmi`.
        """
        from itecausal.imputation.pooling.pool import pool_formula

        inflation: Callable[[Hashable], float] = self.variance_inflation
        return pool_formula(self, formula, family=family, level=level, inflation=inflation)

    def pool_test(self, formula: str, terms: Any, *, family: Any = "gaussian") -> pd.Series:
        """Test that several coefficients are all zero, by the D1 statistic.

        Parameters
        ----------
        formula, family
            The full model, as for `pool`.
        terms : str or list
            The terms or coefficients to test.

        Returns
        -------
        Series
            As from `itecausal.imputation.pool_test`.
        """
        from itecausal.imputation.pooling.pool import pool_formula_test

        return pool_formula_test(self, formula, terms, family=family)

    def variance_inflation(self, column: Hashable) -> float:
        """Return the factor by which the pooled variance of a column's mean is to be multiplied.

        Parameters
        ----------
        column : label

        Returns
        -------
        float
            The correction of Parzen, Lipsitz and Fitzmaurice (2005) if ``MIDAStouch(plf=True)``
            imputed the column, and otherwise 1. ``pool("y ~ 1")`` applies it by itself.
        """
        from itecausal.imputation.pooling.pool import mean_inflation

        get_column(self._data, column)
        return mean_inflation(self._statistics, column)

    def transform(self, new: pd.DataFrame) -> "Imputations":
        """Impute new rows from the models of the fit, which they do not change.

        Any column that took part may be incomplete, also one that was complete in the fit. A
        row's draws depend neither on the other rows nor on their order. Only rows that are equal
        in every column, identifiers included, take their different draws in turn.

        Parameters
        ----------
        new : DataFrame
            It needs the columns that took part, and those of `by`. Others pass through.

        Returns
        -------
        Imputations
            Table k continues imputation k of the fit.
        """
        fitted_run, new = self._require_fitted_run("transform"), require_frame(new, "new").copy()
        derived = {rule.target for rule in fitted_run.groups[0].plan.derived}
        for position, column in enumerate(fitted_run.table.columns):
            if position in derived and column.label not in new.columns:
                new[column.label] = np.nan
        cells, events = fitted_run.impute_new(new)
        positions = {plain(label): in_data for in_data, label in enumerate(new.columns)}
        columns = {}
        for position, column in enumerate(fitted_run.table.columns):
            in_data = positions[column.label]
            columns[in_data] = position, column
            if len(new) and new.iloc[:, in_data].isna().all():
                # An empty column's type says nothing, so it takes that of the fit.
                model = self._data[column.label].array.take(np.zeros(len(new), dtype=np.intp))
                new.isetitem(in_data, pd.Series(model, new.index, self._data[column.label].dtype))
        return self._from_cells(new, columns, cells, self._m, event_table(events), fitted_run, None)

    def check(
        self, *, level: float = 0.95, draws: int = 200, max_rows: int = 5_000
    ) -> "ImputationCheck":
        """Check the missingness, the convergence and the fit of the imputation models.

        Parameters
        ----------
        level : float, default 0.95
            The level of the posterior predictive intervals.
        draws : int, default 200
            How many times the observed cells are replicated.
        max_rows : int, default 5,000
            In a longer table, a random sample of this many rows is replicated.

        Returns
        -------
        ImputationCheck
            Its tables are computed when they are first read.
        """
        from itecausal.imputation.diagnostics.check import ImputationCheck

        fitted_run = self._require_fitted_run("check")
        if self._run is None:
            raise SettingError("New rows have no chains to check. Check the result of impute.")
        return ImputationCheck(fitted_run, self._run, self._data.index, level, draws, max_rows)

    def __repr__(self) -> str:
        return f"<Imputations: {self._headline()}>"

    def _repr_html_(self) -> str:
        counts = {plain(self._data.columns[p]): len(fill.rows) for p, fill in self._fills.items()}
        table = pd.DataFrame({"column": pd.Series(list(counts), dtype=object)})
        table["imputed"] = list(counts.values())
        names = {
            step.block.columns[position].label: type(step.method).__name__
            for step in (self._fitted_run.groups[0].steps if self._fitted_run and self._run else ())
            for position in step.block.targets
        }
        if names:
            table["method"] = [names.get(label, "derived") for label in counts]
        parts = [part for part in (table, self._events) if len(part)]
        tables = "".join(part.to_html(index=False, max_rows=40, border=0) for part in parts)
        # These classes keep a notebook from typesetting dollar signs in users' labels.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>Imputations:</strong> {self._headline()}</p>{tables}</div>"
        )

    def _headline(self) -> str:
        cells = sum(len(fill.rows) for fill in self._fills.values())
        rows, columns = self._data.shape
        return (
            f"{self._m} tables of {rows:,} rows by {columns:,} columns, {cells:,} cells imputed, "
            f"{len(self._events):,} logged events"
        )

    @property
    def _missing(self) -> Bools:
        missing = np.zeros(self._data.shape, dtype=bool)
        for position, fill in self._fills.items():
            missing[fill.rows, position] = True
        return missing

    @property
    def _statistics(self) -> tuple[dict[tuple[Any, Any], dict[str, float]], ...]:
        return self._run.statistics if self._run else ()

    def _original(self) -> pd.DataFrame:
        """Return the table without its imputed cells."""
        original = self._data.copy()
        for position, fill in self._fills.items():
            original.isetitem(position, fill.blank(original.iloc[:, position]))
        return original

    def _stacked(self, position: int) -> pd.Series:
        """Return one column of all the tables, end to end."""
        rows = np.tile(np.arange(len(self._data)), self._m)
        series = self._data.iloc[:, position].take(rows).reset_index(drop=True)
        fill = self._fills.get(position)
        return series if fill is None else fill.write(series, range(self._m))

    def _filled(self, frame: pd.DataFrame, chosen: Sequence[int]) -> pd.DataFrame:
        for position, fill in self._fills.items():
            frame.isetitem(position, fill.write(frame.iloc[:, position], chosen))
        return frame

    def _require_fitted_run(self, call: str) -> FittedRun:
        if self._fitted_run is None:
            raise SettingError(
                f"{call}() needs the result of itecausal.impute. For the tables of SPC.complete, "
                "use the model's own predict() and check()."
            )
        return self._fitted_run
