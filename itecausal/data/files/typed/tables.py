"""What the readers of typed formats share."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from itecausal.data.files.options import ROW_NAMES, RawTable, Wanted
from itecausal.errors import MissingExtraError


def typed_table(
    columns: Mapping[int, pd.Series], wanted: Sequence[Wanted], start: int = 0, **declared: Any
) -> RawTable:
    """Gather columns by their positions, noting those that the file holds as text."""
    cells = pd.DataFrame(columns, copy=False)
    named = [column.position for column in wanted if column.name != ROW_NAMES]
    character = frozenset(j for j in named if infer_dtype(columns[j]) == "string")
    return RawTable(cells, wanted, start, character=character, **declared)


def require(module: str, kind: str) -> Any:
    """Import a library of the extra `files`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"Reading {kind} files needs {module.partition('.')[0]}. Install it with: "
            'pip install "itecausal[files]"'
        ) from error
