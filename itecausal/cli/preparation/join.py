"""``--join``: a second file with one row for each patient."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itecausal.cli.preparation.sources import as_texts
from itecausal.data.labels import find_columns, label_key
from itecausal.data.validation import listing
from itecausal.errors import DataError, warn
from itecausal.numerics.arrays import Ints

LEFT_OUT = -1


def match_patients(
    wanted: pd.Series, everyone: pd.Series, theirs: pd.Series, kept: pd.Index, path: Path
) -> Ints:
    """Return each wanted patient's row in the joined file, or `LEFT_OUT` if it was filtered out.

    `everyone` and `theirs` are all identifiers of the main and the joined file, and `kept` the
    joined file's rows that its filters left.
    """
    ours, all_ours, theirs_text = _comparable(
        as_texts(wanted), as_texts(everyone), as_texts(theirs)
    )
    keys = pd.Series(theirs_text, theirs.index).loc[kept].dropna()
    if not keys.is_unique:
        twice = keys[keys.duplicated(keep=False)]
        rows = twice.index[twice == twice.iloc[0]] + 1
        raise DataError(
            f"Joining '{path}' would duplicate patients: its {theirs.name!r} has "
            f"{theirs[twice.index[0]]!r} in rows {listing(rows)}. It needs one row for each "
            "patient: choose it with --where, or give the file with several rows as FILE."
        )
    absent = ~pd.Index(ours).isin(theirs_text) & wanted.notna().to_numpy()
    if absent.any():
        lost = pd.unique(as_texts(wanted)[absent])
        raise DataError(
            f"Joining '{path}' would lose {len(lost):,} patients, whose {wanted.name!r} it lacks: "
            f"{listing(lost, 5)}. Its own begin {listing(as_texts(theirs)[:3])}. Add them there, "
            "or leave them out with --where."
        )
    extra = keys[~keys.isin(all_ours)]
    if len(extra):
        warn(
            f"{len(extra):,} patients of '{path}' have no row in the main file and are left out: "
            f"{listing(as_texts(theirs[extra.index]), 5)}. If they were randomised, add a row with "
            "a blank outcome for each, so that they count as missing."
        )
    return np.append(keys.index.to_numpy(), LEFT_OUT)[pd.Index(keys).get_indexer(pd.Index(ours))]


def _comparable(*identifiers: Any) -> Sequence[Any]:
    """Let 007 match 7, where one file stored numbers, unless that would merge two patients."""
    stripped = [
        np.array([(c.lstrip("0") or "0") if c and c.isdigit() else c for c in own], dtype=object)
        for own in identifiers
    ]
    pairs = zip(identifiers, stripped, strict=True)
    return stripped if all(len({*own}) == len({*bare}) for own, bare in pairs) else identifiers


def warn_of_conflicts(
    ours: pd.DataFrame, theirs: pd.DataFrame, names: Iterable[str], path: Path
) -> None:
    """Point out a column in use that both files have, with different values."""
    for name in names:
        own, other = (find_columns(name, list(cells.columns)) for cells in (ours, theirs))
        if len(own) != 1 or len(other) != 1:
            continue
        pairs = zip(as_texts(ours.iloc[:, own[0]]), as_texts(theirs.iloc[:, other[0]]), strict=True)
        differ = sum(b is not None and label_key(a or "") != label_key(b) for a, b in pairs)
        if differ:
            warn(
                f"Column {name!r} is in both files and differs in {differ:,} rows. The main "
                f"file's values were used, not those of '{path}'."
            )
