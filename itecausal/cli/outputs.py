"""The tables that commands write, with one row per patient and contrast."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from itecausal.data.files.atomic import as_path, check_outputs
from itecausal.errors import SettingError

_OTHER_FORMATS = {
    *(".xlsx", ".xls", ".ods", ".tsv", ".parquet", ".sav", ".dta", ".sas7bdat", ".xpt"),
    *(".json", ".html", ".itc", ".gz", ".zip"),
}


def check_csv(out: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a CSV file that cannot be written under this name."""
    check_outputs([as_path(out)], map(as_path, inputs))
    if out.suffix.casefold() in _OTHER_FORMATS:
        raise SettingError(f"The output is CSV, which '{out}' would belie. End its name in .csv.")


def with_identifier(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the index into the first column, under a name that no other has."""
    name = str(table.index.name)
    while name in table.columns:
        name += "_id"
    result = table.reset_index(drop=True)
    result.insert(0, name, table.index.array)
    return result


def patient_table(
    effects: pd.DataFrame, recommendations: pd.DataFrame | None, known: Mapping[str, pd.Series]
) -> pd.DataFrame:
    """Put what is per patient beside each of the patient's effects."""
    own = {**known, **({} if recommendations is None else dict(recommendations.items()))}
    columns = {
        str(name): values.array.take(np.arange(len(effects)) // (len(effects) // len(values)))
        for name, values in own.items()
    }
    return with_identifier(effects.assign(**columns))
