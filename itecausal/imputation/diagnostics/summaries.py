"""Tables that describe a run without refitting: what was missing, and what was filled in."""

from typing import Any

import numpy as np
import pandas as pd

from itecausal.imputation.engine.run import Run
from itecausal.imputation.fitted_run import FittedRun
from itecausal.numerics.arrays import Floats


def labelled_table(rows: list[dict[str, Any]], names: list[str], labels: int = 1) -> pd.DataFrame:
    """Build a table whose first `labels` columns keep users' labels in their own types."""
    table = pd.DataFrame(rows, columns=names)
    for name in names[:labels]:
        table[name] = pd.Series([row.get(name) for row in rows], dtype=object)
    return table


def pattern_table(fitted_run: FittedRun) -> pd.DataFrame:
    """List the patterns of the incomplete columns, commonest first, indexed by their rows."""
    positions = sorted(fitted_run.cells.rows)
    missing = np.isnan(fitted_run.table.values[:, positions])
    if positions:
        packed = np.ascontiguousarray(np.packbits(missing, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    else:
        first, counts = np.array([0]), np.array([len(missing)])
    order = np.argsort(-counts, kind="stable")
    labels = pd.Index([fitted_run.table.columns[j].label for j in positions], tupleize_cols=False)
    return pd.DataFrame(missing[first[order]], pd.Index(counts[order], name="rows"), labels)


def traced(fitted_run: FittedRun, run: Run) -> list[tuple[Any, str, Floats]]:
    """List each trace as its column, its statistic and its (chains, iterations) values."""
    traces = []
    for position in sorted(fitted_run.cells.rows):
        column = fitted_run.table.columns[position]
        traces.append((column.label, "mean", run.moments[:, :, position, 0]))
        traces.append((column.label, "sd", np.sqrt(run.moments[:, :, position, 1])))
    located_steps = fitted_run.groups[0].located_steps if run.monitored.size else []
    # Near copies are visited twice, and the later visit counts.
    visits = {located.step.label: i for i, located in enumerate(located_steps)}
    return traces + [(label, "monitor", run.monitored[..., i]) for label, i in visits.items()]


def trace_table(traces: list[tuple[Any, str, Floats]], m: int, iterations: int) -> pd.DataFrame:
    """Stack the traces, with chains and iterations counted from 1."""
    names = [{"column": label, "statistic": statistic} for label, statistic, _ in traces]
    table = labelled_table(names, ["column", "statistic"])
    which, chain, iteration = np.indices((len(traces), m, iterations)).reshape(3, -1)
    values = np.array([values for *_, values in traces]).ravel()
    table = table.take(which).reset_index(drop=True)
    return table.assign(chain=chain + 1, iteration=iteration + 1, value=values)


def distribution_table(fitted_run: FittedRun) -> pd.DataFrame:
    """Compare the observed and the imputed cells of each column, or of each of its levels."""
    rows = []
    for position, drawn in sorted(fitted_run.cells.values.items()):
        column, cells = fitted_run.table.columns[position], fitted_run.table.values[:, position]
        seen = cells[~np.isnan(cells)]
        parts: list[tuple[Any, Any, Any]] = [(None, seen, drawn)]
        if column.kind != "numeric":
            parts = [(level, seen == j, drawn == j) for j, level in enumerate(column.levels)]
        for level, observed, imputed in parts:
            row = {"column": column.label, "level": level}
            row |= {"observed": len(seen), "imputed": drawn.shape[1]}
            row |= {"imputed_mean": imputed.mean(), "imputed_sd": imputed.std()}
            if len(seen):
                row |= {"observed_mean": observed.mean(), "observed_sd": observed.std()}
                if seen.min() < seen.max():
                    row["difference"] = (imputed.mean() - observed.mean()) / observed.std()
                row["outside"] = ((drawn < seen.min()) | (drawn > seen.max())).mean()
            rows.append(row)
    names = ["column", "level", "observed", "imputed", "observed_mean", "imputed_mean"]
    return labelled_table(rows, [*names, "observed_sd", "imputed_sd", "difference", "outside"], 2)
