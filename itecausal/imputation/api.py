"""Multiple imputation of a DataFrame."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.limits import MAX_COLUMNS, MAX_ROWS, check_limit
from itecausal.data.validation import listing, require_frame
from itecausal.errors import DataError, SettingError, warn
from itecausal.imputation.base.events import Event, event_table
from itecausal.imputation.engine.chain import Group
from itecausal.imputation.engine.plan import Plan
from itecausal.imputation.engine.run import (
    Cells,
    Schedule,
    check_effort,
    cluster_events,
    imputed_column,
    run_chains,
    summarise,
)
from itecausal.imputation.fitted_run import FittedRun
from itecausal.imputation.inputs import arguments
from itecausal.imputation.inputs.coded_table import Table, code_table, whole_limits
from itecausal.imputation.inputs.derived import read_derived, with_derived_labels
from itecausal.imputation.methods.registry import read_choice
from itecausal.imputation.results import Imputations
from itecausal.numerics.arrays import Ints, take_rows
from itecausal.numerics.parallel import RandomSource, seed_from


def impute(
    data: pd.DataFrame,
    m: int = 5,
    iterations: int = 10,
    method: Any = "auto",
    by: Any = None,
    rng: RandomSource = 0,
    n_jobs: int | None = None,
    *,
    predictors: Any = None,
    min_correlation: float = 0.0,
    order: Any = None,
    derived: Mapping[Any, Any] | None = None,
    overimpute: Any = None,
    categorical: Any = None,
    exclude: Any = None,
    monitor: Callable[[pd.DataFrame], float] | None = None,
    cluster: Any = None,
) -> Imputations:
    """Impute the missing cells of a table `m` times, by chained equations.

    Observed cells, the index, the order of the columns and their types come back unchanged.
    Identifiers, free text and dates pass through: they are neither imputed nor used to predict.

    Parameters
    ----------
    data : DataFrame
        It is not modified.
    m : int, default 5
        The number of imputations, each from a chain of its own.
    iterations : int, default 10
        How often a chain visits each incomplete column.
    method : str, method object or dict, default "auto"
        "pmm", "residual_matching", "midastouch", "normal", "logistic", "multinomial", "ordinal",
        "mpmm" or "cmi"; an object from `itecausal.imputation`; or a dict from a column, or a
        tuple of columns that form a block, to either. "auto", which columns not in the dict get,
        is PMM for numbers, logistic regression for two values, and ordinal or multinomial
        regression for categories.
    by : label or list, optional
        Impute separately within the groups of these complete columns.
    rng : int, numpy.random.Generator or None, default 0
        The seed. The result is the same for any `n_jobs`.
    n_jobs : int, optional
        How many chains joblib runs at a time.
    predictors : list, dict or DataFrame, optional
        The columns to predict from: one list for all, a dict from a column to its list, or a
        table of 0 and 1 with a row for each imputed column. By default, all the others.
    min_correlation : float, default 0
        Use only the predictors that correlate at least this much with the column, or with its
        being missing.
    order : list or "monotone", optional
        The columns to visit first, in order; "monotone" starts with the fewest missing cells.
        By default, from left to right.
    derived : dict, optional
        From a column to its rule: a product such as "x^2" or "x*z", or a row-wise function of a
        DataFrame that gives numbers or labels. Its missing cells are recomputed whenever a source
        is imputed, and it does not predict its own sources. A column that `data` lacks is added.
    overimpute : list of columns, or boolean DataFrame or array, optional
        Observed cells to replace by draws too, once the chains have ended. Cells that are
        derived from them follow.
    categorical : list, optional
        Numeric or text columns to treat as unordered categories.
    exclude : list, optional
        Columns to pass through as they are.
    monitor : function, optional
        Takes the table as it is filled after each visit, and returns a number, such as the
        estimate that you care about. `Imputations.check` shows its trace. Not with `by`.
    cluster : label, optional
        A complete column that says which clinic, school or other cluster a row belongs to. Each
        model then has a random intercept, and a column that is constant within clusters gets one
        value for each. It passes through, and `transform` does not need it.

    Returns
    -------
    Imputations
        A sequence of `m` completed DataFrames.

    Raises
    ------
    ItecausalError
        Before any imputing, if a column has no observed value, a method does not suit its
        column, or an argument names an unknown column.

    Examples
    --------
    >>> imputations = itecausal.impute(trial, m=20, by="arms")  # doctest: +SKIP
    >>> imputations.pool("cd496 ~ C(arms) + cd40")  # doctest: +SKIP
    """
    data = require_frame(data)
    m, iterations = check_effort(m, iterations)
    seed = seed_from(rng)
    check_limit(len(data), MAX_ROWS, "rows", "Impute a sample, and transform the rest.")
    check_limit(data.shape[1], MAX_COLUMNS, "columns", "Keep the columns that you need.")
    if data.empty:
        raise DataError(f"The table is empty: it has the shape {data.shape}. Check any filter.")
    if not isinstance(derived, Mapping | None):
        raise SettingError(f"derived={derived!r} must be a dict from a column to its rule.")
    data, rules = data.copy(), derived or {}
    for label in rules:
        if label not in data.columns:
            data[label] = np.nan

    keys = arguments.labels_in(data, by, "by")
    clusters = arguments.labels_in(data, cluster, "cluster")
    if clusters[1:] or not {*clusters}.isdisjoint(keys):
        raise SettingError(
            f"cluster={cluster!r} must be one column, and not one of by=: clusters share one "
            "model, and groups do not. For nested clusters, name the smallest."
        )
    table = code_table(
        data,
        left_out={*keys, *clusters, *arguments.labels_in(data, exclude, "exclude")},
        categorical=arguments.labels_in(data, categorical, "categorical"),
        named={*rules, *(method if isinstance(method, Mapping) else ())},
    )
    table = with_derived_labels(table, rules)
    members = arguments.read_groups(data, keys)
    _check_observed(table, members, rules)
    clustering = arguments.read_clustering(data, clusters[0], table) if clusters else None
    limits = enumerate(whole_limits(data.dtypes.iloc[in_data]) for in_data in table.positions)
    plan = Plan(
        table.columns,
        read_choice(method, table.columns),
        predictors=arguments.read_predictors(predictors, min_correlation, table),
        order=arguments.read_order(order, table),
        derived=read_derived(rules, table.columns, table.values),
        limits={j: limit for j, limit in limits if limit and table.columns[j].kind == "numeric"},
        monitor=arguments.read_monitor(monitor, table, keys),
        clustering=clustering,
    )
    missing = np.isnan(table.values)
    mask = arguments.read_overimpute(overimpute, data, table)
    for rule in plan.derived:
        mask[:, rule.target] |= mask[:, rule.sources].any(axis=1) & ~missing[:, rule.target]
    steps = plan.steps(table.values, np.flatnonzero((missing | mask).any(axis=0)).tolist())
    cells = Cells.empty(missing, m)
    events = _passed_events(data, table)
    events.update(cluster_events(plan, cells.rows))

    values = table.values if clustering is None else clustering.spread(table.values)
    groups = [
        Group(
            label,
            take_rows(values, rows) if keys else values,
            plan,
            steps,
            None if clustering is None else clustering.codes[rows],
        )
        for label, rows in members.items()
    ]
    chains = run_chains(groups, [Schedule.independent(m, iterations)] * len(groups), seed, n_jobs)
    for group, rows, own in zip(groups, members.values(), chains, strict=True):
        for position, holes in group.holes.items():
            cells.put(slice(None), position, rows[holes], imputed_column(own, position, m))
    if clustering is not None:
        cells.agree_within_clusters(clustering)
        cells.derive(plan, table.values, m)
    run = summarise(groups, chains)
    events.update(run.events)

    fitted_run = FittedRun(
        table, tuple(keys), tuple(groups), tuple(members.values()), cells, m, seed
    )
    if mask.any():
        cells, logged = fitted_run.overimpute(mask)
        events.update(logged)
    columns = dict(zip(table.positions, enumerate(table.columns), strict=True))
    return Imputations._from_cells(data, columns, cells, m, event_table(events), fitted_run, run)


def _check_observed(table: Table, members: dict[Any, Ints], derived: Mapping) -> None:
    known = ~np.isnan(table.values)
    for label, rows in [(None, slice(None)), *(members.items() if len(members) > 1 else ())]:
        counts = zip(table.columns, np.any(known[rows], axis=0), strict=True)
        empty = [column.label for column, any_known in counts if not any_known]
        if empty := [name for name in empty if name not in derived]:
            where = "" if label is None else f" in the group {label!r}"
            remedy = "Drop it" if label is None else "Merge groups, impute without by="
            raise DataError(
                f"Column {listing(empty)} has no observed value{where}, so there is nothing to "
                f"impute it from. {remedy}, or name it in exclude=."
            )


def _passed_events(data: pd.DataFrame, table: Table) -> Counter[Event]:
    """Log the columns that pass through, and warn of those that stay incomplete."""
    for label, reason in table.passed.items():
        if count := int(data[label].isna().sum()):
            warn(
                f"Column {label!r} {reason}, so its {count:,} missing cells stay missing. To "
                "impute it, convert it to numbers or name it in categorical=. To silence this, "
                "name it in exclude=."
            )
    return Counter(
        Event(None, label, "passed", f"It {reason}, so it is neither imputed nor a predictor.")
        for label, reason in table.passed.items()
    )
