"""Reading the `method` argument, and the default method for each kind of column."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal import imputation
from itecausal.data.columns import Column
from itecausal.data.design import two_valued
from itecausal.data.validation import suggestion
from itecausal.errors import ColumnError, SettingError
from itecausal.imputation.base.protocol import Block, Method
from itecausal.imputation.methods.logistic import Logistic, Multinomial
from itecausal.imputation.methods.ordinal import Ordinal
from itecausal.imputation.methods.pmm import PMM
from itecausal.numerics.arrays import Floats

Default = Callable[[Block, Floats], Method]

_CLASSES = {
    "pmm": "PMM",
    "residual_matching": "ResidualMatching",
    "midastouch": "MIDAStouch",
    "normal": "Normal",
    "logistic": "Logistic",
    "multinomial": "Multinomial",
    "ordinal": "Ordinal",
    "mpmm": "MPMM",
    "cmi": "CMI",
}
_ADVICE = {
    "norm": "Use 'normal'.",
    "logreg": "Use 'logistic'.",
    "polyreg": "Use 'multinomial'.",
    "polr": "Use 'ordinal'.",
    "quadratic": "Give the object itecausal.imputation.PolynomialCombination(outcome=...).",
    "polynomial": "Give the object itecausal.imputation.PolynomialCombination(outcome=...).",
    "smcfcs": "Give the object itecausal.imputation.SMCFCS(outcome=..., terms=...).",
}
# With more coefficients than this, a multinomial model is slow and poorly estimated.
_MOST_COEFFICIENTS = 400


@dataclass(frozen=True)
class Choice:
    """The method of the columns that are not named, and of those that are. None is "auto"."""

    general: Method | None = None
    named: tuple[tuple[tuple[int, ...], Method | None], ...] = ()

    def methods(self) -> list[Method]:
        """List the methods that were asked for."""
        given = [self.general, *(method for _, method in self.named)]
        return [method for method in given if method is not None]

    def method_of(self, position: int) -> Method | None:
        """Return the method that was asked for one column."""
        return next((given for own, given in self.named if position in own), self.general)

    def map(self, change: Callable[[Method], Method | None]) -> "Choice":
        """Change each method that was asked for."""
        named = tuple((positions, method and change(method)) for positions, method in self.named)
        return Choice(self.general and change(self.general), named)


def read_choice(method: Any, columns: Sequence[Column]) -> Choice:
    """Read a name, a method object, or a dict from a column or a tuple of columns to either."""
    if not isinstance(method, Mapping):
        return Choice(read_method(method))
    named, seen = [], set()
    for key, given in method.items():
        positions = positions_of(key, columns, "method")
        for position in positions:
            if position in seen:
                raise SettingError(
                    f"method= names column {columns[position].label!r} twice. Give it one method."
                )
            seen.add(position)
        named.append((positions, read_method(given)))
    return Choice(None, tuple(named))


def read_method(method: Any) -> Method | None:
    """Return the object for a method's name, or None for "auto"."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        raise SettingError(f"The method {method.__name__} is a class. Write {method.__name__}().")
    name = method.casefold() if isinstance(method, str) else ""
    if name == "auto":
        return None
    if name not in _CLASSES:
        advice = _ADVICE.get(name) or suggestion(method, ["auto", *_CLASSES])
        raise SettingError(f"{method!r} is not the name of an imputation method. {advice}")
    return getattr(imputation, _CLASSES[name])()


def positions_of(key: Any, columns: Sequence[Column], argument: str) -> tuple[int, ...]:
    """Find one label, or each of a tuple or list of labels, among `columns`."""
    positions = {column.label: position for position, column in enumerate(columns)}
    several = isinstance(key, list) or (isinstance(key, tuple) and key and key not in positions)
    for label in key if several else [key]:
        if not isinstance(label, Hashable) or label not in positions:
            raise ColumnError(
                f"{argument}= names {label!r}, which is not among the columns that take part in "
                f"the imputation. {suggestion(label, positions)}"
            )
    return tuple(positions[label] for label in key) if several else (positions[key],)


def default_method(block: Block, values: Floats) -> Method:
    """Choose by the kind of the block's one column."""
    column = block.columns[block.targets[0]]
    cells = values[:, block.targets[0]]
    if two_valued(cells[~np.isnan(cells)]):
        return Logistic()
    if column.kind == "numeric" or len(column.levels) < 2:
        return PMM()
    if column.kind == "ordered":
        return Ordinal()
    width = 1 + sum(
        max(1, len(block.columns[position].levels) - 1) for position in block.predictors
    )
    return Multinomial() if (len(column.levels) - 1) * width <= _MOST_COEFFICIENTS else PMM()
