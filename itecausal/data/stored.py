"""The dataclasses that a model file may hold.

A file names a class by the tag given here and lists its fields, so nothing in a file is ever
imported or evaluated. Tags and field names are part of the file format: changing one needs a
new format version and a migration.
"""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

STORED_CLASSES: dict[str, type] = {}


def stored(tag: str) -> Callable[[Class], Class]:
    """Let a dataclass be saved under `tag`.

    Its fields may hold None, numbers, text, column labels, numeric arrays, a pandas index,
    other stored classes, and tuples, lists or dicts of these.
    """

    def register(cls: Class) -> Class:
        if tag in STORED_CLASSES:
            raise RuntimeError(f"The tag {tag!r} belongs to {STORED_CLASSES[tag].__name__}.")
        STORED_CLASSES[tag] = cls
        return cls

    return register
