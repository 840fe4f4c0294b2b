"""The version of the model file's format, and the way up from each earlier one.

A release that changes what is stored raises `VERSION` and adds ``MIGRATIONS[old version]``. That
function is given each stored object's tag and decoded fields, innermost objects first, and
returns them as the next version has them. The estimator's own arguments come as "settings", and
the record of how the study's file was read as "reading".
"""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]
Migration = Callable[[str, Fields], tuple[str, Fields]]

VERSION = 1
MIGRATIONS: dict[int, Migration] = {}


def migrate(version: int, tag: str, fields: Fields) -> tuple[str, Fields]:
    """Bring an object from a file of `version` up to the present one."""
    for step in range(version, VERSION):
        tag, fields = MIGRATIONS[step](tag, fields)
    return tag, fields
