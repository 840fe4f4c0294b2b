"""The table of the patients at baseline, arm by arm."""

from typing import NamedTuple

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.number_text import as_text
from itecausal.data.study import Study
from itecausal.numerics.arrays import Floats
from itecausal.reporting.text import decimals_for, label, number, percent

_MOST_COVARIATES, _MOST_LEVELS = 60, 12


class Characteristic(NamedTuple):
    """A covariate, and its rows: what each gives, and a cell for each arm."""

    name: str
    rows: list[tuple[str, list[str]]]


def baseline_table(study: Study, smallest_group: int) -> list[Characteristic]:
    """Describe the recorded values; levels of under `smallest_group` patients are merged."""
    members = [study.arm == arm for arm in range(len(study.arms))]
    table = []
    for column, values in zip(study.columns[:_MOST_COVARIATES], study.covariates.T, strict=False):
        by_arm = [values[own] for own in members]
        known = [own[~np.isnan(own)] for own in by_arm]
        rows = _rows(column, known, smallest_group)
        if np.isnan(values).any():
            rows.append(("missing", [_count(np.isnan(own)) for own in by_arm]))
        table.append(Characteristic(label(column.label), rows))
    return table


def _rows(column: Column, known: list[Floats], smallest_group: int) -> list[tuple[str, list[str]]]:
    codes, sizes = np.unique(np.concatenate(known), return_counts=True)
    if column.kind == "numeric" and len(codes) > 2:
        decimals = decimals_for(np.concatenate(known).std(), 2)
        cells = [
            f"{number(own.mean(), decimals)} ({number(own.std(ddof=1), decimals)})"
            if len(own) >= max(smallest_group, 2)
            else "\N{EN DASH}"
            for own in known
        ]
        return [("mean (SD)", cells)]
    commonest = np.argsort(-sizes, kind="stable")[:_MOST_LEVELS]
    shown = np.sort(codes[commonest[sizes[commonest] >= smallest_group]])
    names = [column.levels[int(code)] if column.levels else code for code in shown]
    rows = [
        (label(as_text(name), 40), [_count(own == code) for own in known])
        for name, code in zip(names, shown, strict=True)
    ]
    if len(shown) < len(codes):
        rows.append(("other", [_count(~np.isin(own, shown)) for own in known]))
    return rows


def _count(flags: np.ndarray) -> str:
    return f"{flags.sum():,} ({percent(flags.mean())})" if len(flags) else "\N{EN DASH}"
