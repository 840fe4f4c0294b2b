"""Whether a file's rows can count as independent patients, judged from all its columns."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from itecausal.data.files.reader import duplicate_message
from itecausal.data.labels import label_key, names_treatment
from itecausal.data.limits import MAX_ARMS
from itecausal.data.screening.randomisation import unit_of_randomisation
from itecausal.data.screening.rows import find_repeats
from itecausal.errors import DataError, warn
from itecausal.numerics.arrays import Floats


def check_one_row_each(
    data: pd.DataFrame, cells: pd.DataFrame, baseline: Sequence[str], cluster: str | None
) -> Hashable | None:
    """Refuse or point out patients with several rows, and return the column that repeats.

    `data` is indexed by the identifier, if one was given, and `cells` by position in the file.
    """
    coded = {name: pd.factorize(data[name])[0] for name in baseline}
    # The file may spell a column otherwise than the command does.
    spelled = {label_key(name): name for name in cells.columns}
    alike: dict[Hashable, Floats] = {
        spelled.get(label_key(name), name): np.where(codes < 0, np.nan, codes)
        for name, codes in coded.items()
    }
    named = cells.set_axis(data.index) if data.index.has_duplicates else cells
    repeats = find_repeats(named, alike, cluster, (cells.index + 1).to_numpy())
    remedy = ""
    if repeats is not None and repeats.occasion is not None:
        remedy = (
            f"A patient's rows differ in {repeats.occasion!r}. Keep one with --where "
            f'"{repeats.occasion}=VALUE", or, if they are visits, use the earlier ones too with '
            f'--visit "{repeats.occasion}" --at VALUE.'
        )
    if data.index.has_duplicates:
        second = int(data.index.duplicated().argmax())
        value = data.index[second]
        rows = (f"row {cells.index[row] + 1}" for row in ((data.index == value).argmax(), second))
        remedy = remedy or "--where keeps some rows, and --visit with --at reads a long file."
        raise DataError(f"{duplicate_message(str(data.index.name), value, *rows)} {remedy}")
    if repeats is not None and remedy:
        raise DataError(f"{repeats.finding} Each row would count as a patient. {remedy}")
    if repeats is not None:
        warn(
            f"{repeats.finding} Every row counts as one patient, so repeats make the intervals "
            "too narrow. Keep one row for each with --where, read visits with --visit and --at, "
            "or name the patient with --cluster."
        )
    return None if repeats is None else repeats.identifier


def warn_of_clusters(
    cells: pd.DataFrame, treatment: pd.Series, taken: Collection[Hashable]
) -> None:
    """Point out a column within which all patients have the same arm."""
    others = cells[[name for name in cells.columns if name not in taken]]
    arm = pd.factorize(treatment)[0]
    if arm.max(initial=-1) > 0 and (found := unit_of_randomisation(others, arm)):
        name, groups = found
        warn(
            f"Column {name!r} looks like the unit of randomisation: the patients in each of its "
            f"{groups:,} groups share an arm. They were treated as independent, which in a "
            f'cluster trial makes the intervals too narrow. If it is one, give --cluster "{name}".'
        )


def warn_of_clusters_in_table(data: pd.DataFrame, by: Sequence[str]) -> None:
    """Do so for a table to be imputed, whose arm is known by its name or as its one group."""
    arms = [name for name in data.columns if names_treatment(name)] or by
    if arms and data[arms[0]].nunique() <= MAX_ARMS:
        warn_of_clusters(data, data[arms[0]], arms[:1])
