"""The checks of a multiple imputation, each as a table and a plot."""

import html
import textwrap
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itecausal.data.limits import MAX_SAMPLE_VALUES, check_limit
from itecausal.data.validation import check_count, check_level, listing
from itecausal.errors import SettingError, warn
from itecausal.imputation.diagnostics import predictive, summaries
from itecausal.imputation.diagnostics.convergence import FEWEST_ITERATIONS, r_hat_limit, split_r_hat
from itecausal.imputation.diagnostics.predictive import Discrepancies, Replication
from itecausal.imputation.diagnostics.replicates import Replicator
from itecausal.imputation.diagnostics.summaries import labelled_table
from itecausal.imputation.engine.run import Run
from itecausal.imputation.fitted_run import FittedRun
from itecausal.imputation.inputs.arguments import Statistic
from itecausal.imputation.inputs.coded_table import Decoder
from itecausal.imputation.methods.registry import positions_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = {
    "patterns": "Missingness patterns",
    "convergence": "Convergence",
    "distributions": "Observed against imputed",
    "predictive": "Observed against replicated",
    "p_values": "Posterior predictive p-values",
}
_EXTREME_P, _SHARP_LIMIT = 0.005, 1.4


class ImputationCheck:
    """What `Imputations.check` returns. Tables are computed when they are first read.

    The posterior predictive checks (Cai 2022, chapter 6) redraw a column's observed cells from
    its imputation model. No check can tell whether values are missing at random.
    """

    def __init__(
        self,
        fitted_run: FittedRun,
        run: Run,
        index: pd.Index,
        level: float,
        draws: int,
        max_rows: int,
    ) -> None:
        self._fitted_run, self._run, self._index = fitted_run, run, index
        self._level, self._draws = check_level(level), check_count(draws, "draws", 20)
        self._max_rows = check_count(max_rows, "max_rows", 20)
        size = self._draws * min(self._max_rows, len(index))
        check_limit(size, MAX_SAMPLE_VALUES // 10, "replicates", "Lower draws or max_rows.")
        if (self._draws + 1) * (1 - self._level) < 2 - 1e-9:
            warn(
                f"{draws} draws are too few for intervals at level={level}, so these will be too "
                f"narrow. Use draws={np.ceil(2 / (1 - self._level)):.0f} or more."
            )
        self._derived = {rule.target for rule in fitted_run.groups[0].plan.derived}
        self._modelled = sorted(fitted_run.cells.rows.keys() - self._derived)
        self._replications: dict[int, Replication] = {}
        self._discrepancies: dict[int, tuple[list[str], Discrepancies]] = {}

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """A row for each pattern, True where missing. The index counts the rows that have it."""
        return summaries.pattern_table(self._fitted_run)

    @cached_property
    def traces(self) -> pd.DataFrame:
        """The `value` of each `column` and `statistic`, by `chain` and `iteration`.

        The statistics are the "mean" and "sd" of the imputed cells (of a category's codes 0, 1,
        ...), and "monitor": the function given to `impute`, just after that column's visit.
        """
        return summaries.trace_table(self._traced, *self._run.moments.shape[:2])

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """The split `r_hat` of each trace, and the `limit` that mixed chains rarely pass.

        The limit is 1.1 for long chains, and higher for short ones, whose R-hat is noisy.
        """
        m, iterations = self._run.moments.shape[:2]
        limit = r_hat_limit(m, iterations, len(self._traced))
        rows = [
            {"column": label, "statistic": name, "r_hat": split_r_hat(values), "limit": limit}
            for label, name, values in self._traced
        ]
        return labelled_table(rows, ["column", "statistic", "r_hat", "limit"])

    @cached_property
    def distributions(self) -> pd.DataFrame:
        """The number, mean and SD of the observed and of the imputed cells of each column.

        A category has a row for each `level`, whose mean is its share. `difference` is in observed
        SDs, and `outside` is the share of imputed values beyond the observed range.
        """
        return summaries.distribution_table(self._fitted_run)

    @cached_property
    def predictive(self) -> pd.DataFrame:
        """How well each incomplete column's model reproduces its observed `cells`.

        For numbers: the intervals' `coverage` and mean `width`, and the mean `distance` between
        a cell and its replicates' mean. For categories and two values: the mean `deviance`, and
        the `null_deviance` of the levels' shares alone. Of two models, prefer the smaller figures.
        """
        rows = [
            {
                "column": self._label(position),
                **predictive.summary(self._replication(position).cells),
            }
            for position in self._modelled
        ]
        figures = ["coverage", "distance", "width", "deviance", "null_deviance"]
        return labelled_table(rows, ["column", "cells", *figures])

    @cached_property
    def p_values(self) -> pd.DataFrame:
        """Some statistics of each `completed` column and its `replicated` copies, with p-values.

        `p_completed` and `p_expected` belong to the completed-data and the expected completed-data
        discrepancy of He and Zaslavsky (2012); the second has more power. A value near 0 or 1
        says that the model does not reproduce the statistic.
        """
        rows = []
        for position in self._modelled:
            names, found = self._discrepancy(position)
            for name, row in zip(names, found.table().to_dict("records"), strict=True):
                rows.append({"column": self._label(position), "statistic": name, **row})
        figures = ["completed", "replicated", "p_completed", "p_expected"]
        return labelled_table(rows, ["column", "statistic", *figures])

    @cached_property
    def reading(self) -> tuple[str, ...]:
        """The findings, as paragraphs of plain text."""
        if not self._modelled:
            return ("No column needed an imputation model, so there is nothing to check.",)
        incomplete = self.patterns.index[self.patterns.any(axis=1)].to_numpy().sum()
        count = f"{incomplete:,} of {len(self._index):,} rows had missing cells."
        caveat = "No check can tell whether the values are missing at random."
        return f"{count} {caveat}", self._read_convergence(), self._read_fit()

    def cells(self, column: Hashable) -> pd.DataFrame:
        """Compare each observed cell of a column with its replicates.

        Parameters
        ----------
        column : label
            Any column that took part and is not derived, also a complete one.

        Returns
        -------
        DataFrame
            On the data's index: `observed`, the replicates' `mean`, `sd`, `lower` and `upper`, and
            `covered`. For a category or two values: `observed`, its `probability`, and the
            deviance `residual`, which has a sign if the levels have an order.
        """
        return self._replication(self._position(column)).cells.copy()

    def test(self, column: Hashable, statistic: Callable[[pd.DataFrame], float]) -> pd.Series:
        """Check that a column's model reproduces a statistic of your own.

        Parameters
        ----------
        column : label
            The column to replicate.
        statistic : function
            From a completed DataFrame, without the columns of `by` and those that pass through,
            to a number.

        Returns
        -------
        Series
            `completed`, `replicated`, `p_completed` and `p_expected`, as in `p_values`.
        """
        function = Statistic(statistic, Decoder(self._fitted_run.table.columns), "statistic")
        replicator = Replicator(
            self._fitted_run, self._position(column), self._max_rows, cellwise=False
        )
        found = Discrepancies.simulate(replicator, self._draws, predictive.own_statistic(function))
        return found.table().iloc[0].rename(None)

    def plot(self, kind: str = "traces", columns: Any = None) -> "Figure":
        """Draw one of the checks.

        Parameters
        ----------
        kind : str, default "traces"
            "patterns"; "traces"; "convergence"; "distributions", observed against imputed;
            "predictive", each cell's interval or deviance residual; "replicates", the observed
            against the replicated distribution; "scatter", both against the column's closest
            predictor; or "p_values".
        columns : label or list, optional
            By default, the incomplete columns; of more than 12, those that lack the most.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from itecausal.reporting.plots.imputation import plot_check

        return plot_check(self, kind, columns)

    def __repr__(self) -> str:
        paragraphs = [textwrap.fill(text, 88) for text in self.reading]
        return "\n\n".join([*paragraphs, f"Tables: traces, {', '.join(_TABLES)}"])

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(text)}</p>" for text in self.reading]
        for name, title in _TABLES.items():
            body = getattr(self, name).to_html(
                index=name == "patterns", na_rep="", float_format="{:.4g}".format, max_rows=60
            )
            parts.append(f"<details><summary>{title}</summary>{body}</details>")
        # These classes keep a notebook from typesetting dollar signs in users' labels.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _read_convergence(self) -> str:
        table = self.convergence
        if self._run.moments.shape[1] < FEWEST_ITERATIONS:
            return f"Convergence cannot be judged from fewer than {FEWEST_ITERATIONS} iterations."
        if len(slow := table[table["r_hat"] > table["limit"]]):
            return (
                f"The chains of {listing(dict.fromkeys(slow['column']))} have not mixed (R-hat up "
                f"to {slow['r_hat'].max():.2f}). Impute again with more iterations."
            )
        largest, limit = table["r_hat"].max(), table["limit"].iloc[0]
        text = f"The largest R-hat is {largest:.2f}, within the {limit:.2f} that chance allows."
        advice = " Chains this short show only gross failures; 50 iterations give a sharper check."
        return text + (advice if limit > _SHARP_LIMIT else "")

    def _read_fit(self) -> str:
        table = self.p_values
        poor = table[(table["p_expected"] - 0.5).abs() > 0.5 - _EXTREME_P + 1e-9]
        if poor.empty:
            return "No posterior predictive p-value is extreme."
        found: dict[Any, list[str]] = {}
        for label, name in zip(poor["column"], poor["statistic"], strict=True):
            found.setdefault(label, []).append(name)
        misses = "; ".join(f"{label!r} ({', '.join(names)})" for label, names in found.items())
        return (
            f"The replicates differ from the observed values of {misses}. Look at "
            "plot('predictive'), and try another method or further predictors."
        )

    @cached_property
    def _traced(self) -> list[tuple[Any, str, Any]]:
        return summaries.traced(self._fitted_run, self._run)

    def _label(self, position: int) -> Hashable:
        return self._fitted_run.table.columns[position].label

    def _position(self, column: Hashable) -> int:
        (position,) = positions_of([column], self._fitted_run.table.columns, "column")
        if position in self._derived:
            raise SettingError(f"Column {column!r} is derived, so it has no model. Check a source.")
        return position

    def _replication(self, position: int) -> Replication:
        if position not in self._replications:
            replicator = Replicator(self._fitted_run, position, self._max_rows, cellwise=True)
            if replicator.levels is None:
                made = predictive.replicate_numbers(replicator, self._draws, self._level)
            else:
                made = predictive.replicate_levels(replicator, self._draws)
            made.cells.index = self._index[replicator.rows]
            self._replications[position] = made
        return self._replications[position]

    def _discrepancy(self, position: int) -> tuple[list[str], Discrepancies]:
        if position not in self._discrepancies:
            replicator = Replicator(self._fitted_run, position, self._max_rows, cellwise=False)
            names = list(predictive.NUMERIC_STATISTICS)
            if replicator.levels is not None:
                levels = self._fitted_run.table.columns[position].decode(replicator.levels)
                names = [f"share of {listing([level])}" for level in levels]
            found = Discrepancies.simulate(replicator, self._draws, predictive.usual_statistics)
            self._discrepancies[position] = names, found
        return self._discrepancies[position]
