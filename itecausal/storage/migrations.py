"""The version of the model file's format, and the way up from each earlier one.

A release that changes what is stored raises `VERSION` and adds ``MIGRATIONS[old version]``. That
function is given each stored object's tag and decoded fields, innermost objects first, and
returns them as the next version has them. The estimator's own arguments come as "settings", and
the record of how the study's file was read as "reading". Last, "model" has the settings and the
finished fit together.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

Fields = dict[str, Any]
Migration = Callable[[str, Fields], tuple[str, Fields]]


def _from_version_1(tag: str, fields: Fields) -> tuple[str, Fields]:
    """Name the model that was fitted; an unset one was the per-arm model of the outcome's kind."""
    if tag != "model":
        return tag, fields
    kind = fields["fit"].study.outcome.kind
    name = fields["settings"]["outcome_model"] or ("linear" if kind == "numeric" else kind)
    return tag, {**fields, "fit": replace(fields["fit"], outcome_model=name)}


VERSION = 2
MIGRATIONS: dict[int, Migration] = {1: _from_version_1}


def migrate(version: int, tag: str, fields: Fields) -> tuple[str, Fields]:
    """Bring an object from a file of `version` up to the present one."""
    for step in range(version, VERSION):
        tag, fields = MIGRATIONS[step](tag, fields)
    return tag, fields
