"""Stored objects as a JSON tree and a list of arrays.

A node is a JSON scalar, or a list that starts with what it is: ``["array", number]``,
``["new", tag, fields]`` for a stored class, ``["same", number]`` for one met before, or the
name of a form and then its parts. Decoding only looks names up in fixed tables.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from itecausal.data.stored import STORED_CLASSES
from itecausal.errors import ModelFileError
from itecausal.storage.value_types import FORMS

ARRAY_KINDS = "biufcmMUS"


class Encoder:
    """Turns values into nodes, and gathers their arrays in `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._tags = {cls: tag for tag, cls in STORED_CLASSES.items()}
        self._objects: list[Any] = []
        self._numbers: dict[int, int] = {}

    def encode(self, value: Any, within: str) -> Any:
        """Return the node for `value`; `within` says where it is, should it be refused."""
        kind = type(value)
        if value is None or kind in (str, bool, int) or (kind is float and math.isfinite(value)):
            return value
        if kind in (np.ndarray, np.memmap) and value.dtype.kind in ARRAY_KINDS:
            if id(value) not in self._numbers:
                self._numbers[id(value)] = len(self.arrays)
                self.arrays.append(value)
            return ["array", self._numbers[id(value)]]
        if kind in self._tags:
            return self._encode_stored(value)
        for name, form in FORMS.items():
            if form.fits(value):
                return [name, *(self.encode(part, within) for part in form.split(value))]
        raise ModelFileError(
            f"The model cannot be saved: {within} holds a {kind.__name__}, which only pickle could "
            "store, and opening a pickle can run any code. Use plain labels, and the package's "
            "own methods and SciPy's own distributions."
        )

    def _encode_stored(self, value: Any) -> Any:
        if id(value) in self._numbers:
            return ["same", self._numbers[id(value)]]
        tag = self._tags[type(value)]
        names = [field.name for field in fields(value) if field.init]
        parts = {name: self.encode(getattr(value, name), f"the {tag}'s {name}") for name in names}
        self._numbers[id(value)] = len(self._objects)
        self._objects.append(value)
        return ["new", tag, parts]


class Decoder:
    """Turns nodes back into values, in the order in which they were encoded.

    `build` makes a stored object from its tag and its fields.
    """

    def __init__(
        self, arrays: Sequence[np.ndarray], build: Callable[[str, dict[str, Any]], Any]
    ) -> None:
        self._arrays = arrays
        self._build = build
        self._objects: list[Any] = []

    def decode(self, node: Any) -> Any:
        """Return the value of a node."""
        if not isinstance(node, list):
            return node
        name, *parts = node
        if name == "array":
            return self._arrays[parts[0]]
        if name == "same":
            return self._objects[parts[0]]
        if name == "new":
            values = {field: self.decode(part) for field, part in parts[1].items()}
            self._objects.append(self._build(parts[0], values))
            return self._objects[-1]
        return FORMS[name].join(*map(self.decode, parts))
