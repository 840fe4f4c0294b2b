"""The Python that repeats an analysis."""

import inspect
import math
import sys
from collections.abc import Mapping
from dataclasses import is_dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.validation import plain
from itecausal.reporting.settings import fit_arguments, parameters

_LONGEST_LINE = 110


def python_code(model: Any, tmle: Any, report: dict[str, Any]) -> str:
    """Write the calls that repeat an analysis of the table ``data``."""
    source, study = Source(), fit_arguments(model)
    lines = [
        source.statement("study = dict", [], study),
        source.statement("model = ic.SPC", [], parameters(model)),
        "model.fit(data, **study)",
    ]
    if tmle is not None:
        lines.append(source.statement("tmle = ic.TMLE", [], parameters(tmle)))
        if tmle._fitted().study is model._fitted().study:
            lines.append("tmle.fit_like(model)")
        elif (own := fit_arguments(tmle)) == study:
            lines.append("tmle.fit(data, **study)")
        else:
            lines.append(source.statement("tmle.fit", ["data"], own))
    first = ["model", "'report.html'", *(["tmle"] if tmle is not None else [])]
    lines.append(source.statement("ic.report", first, report))
    return "\n".join(["import itecausal as ic", *sorted(source.imports), "", *lines])


class Source:
    """Writes values as expressions in full, and keeps the `imports` that those need."""

    def __init__(self) -> None:
        self.imports: set[str] = set()

    def statement(self, start: str, first: list[str], arguments: dict[str, Any]) -> str:
        """Write a call, leaving out the arguments that are unset."""
        given = {
            key: value for key, value in arguments.items() if value is not None or key == "rng"
        }
        parts = [*first, *(f"{key}={self.of(value)}" for key, value in given.items())]
        line = f"{start}({', '.join(parts)})"
        if len(line) <= _LONGEST_LINE:
            return line
        return "".join([f"{start}(\n", *(f"    {part},\n" for part in parts), ")"])

    def of(self, value: Any) -> str:
        """Write one value; what cannot be written is described in a string."""
        value = plain(value)
        if isinstance(value, float) and not math.isfinite(value):
            return f"float('{value}')"
        if value is None or isinstance(value, bool | int | float | str | range):
            return repr(value)
        if isinstance(value, pd.Series):
            return self._call(pd.Series, value.to_dict())
        if isinstance(value, pd.DataFrame):
            return self._call(pd.DataFrame, value.to_dict())
        if isinstance(value, np.ndarray):
            return self.of(value.tolist())
        if isinstance(value, Mapping):
            return f"{{{', '.join(f'{self.of(k)}: {self.of(v)}' for k, v in value.items())}}}"
        if isinstance(value, list | tuple):
            items = ", ".join(map(self.of, value))
            return (
                f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
            )
        if isinstance(value, date | timedelta):
            return self._call(pd.Timestamp if isinstance(value, date) else pd.Timedelta, str(value))
        if isinstance(value, pd.Interval):
            return self._call(pd.Interval, value.left, value.right, value.closed)
        if hasattr(value, "ppf"):
            return self._distribution(value)
        if inspect.isclass(value) or inspect.isroutine(value) or isinstance(value, np.ufunc):
            return self._name(value)
        return self._instance(value)

    def _distribution(self, value: Any) -> str:
        from scipy import stats

        if hasattr(value, "dist"):
            family, given = value.dist, self._arguments(value.args, value.kwds)
            name = family.name
            if type(getattr(stats, name, None)) is not type(family):
                return f"{self._distribution(family)}({given})"
            self.imports.add("import scipy.stats")
            return f"scipy.stats.{name}({given})"
        if hasattr(value, "xk"):
            return self._call(stats.rv_discrete, values=(value.xk, value.pk))
        if isinstance(value, stats.rv_histogram):
            # Without its two ends, this is the density in each bin, however it was given.
            return self._call(stats.rv_histogram, (value._hpdf[1:-1], value._hbins), density=True)
        return _described(value)

    def _instance(self, value: Any) -> str:
        """Construct a learner, a splitter or a method, leaving out its defaults."""
        known = hasattr(value, "get_params") or hasattr(value, "split") or is_dataclass(value)
        if not known:
            return _described(value)
        signature = inspect.signature(type(value)).parameters
        if hasattr(value, "get_params"):
            given = value.get_params(deep=False)
        else:
            given = {name: getattr(value, name) for name in signature if hasattr(value, name)}
        changed = {
            name: item
            for name, item in given.items()
            if name not in signature or repr(item) != repr(signature[name].default)
        }
        return self._call(type(value), **changed)

    def _call(self, maker: Any, /, *values: Any, **named: Any) -> str:
        return f"{self._name(maker)}({self._arguments(values, named)})"

    def _arguments(self, values: Any, named: Mapping[str, Any]) -> str:
        return ", ".join([*map(self.of, values), *(f"{k}={self.of(v)}" for k, v in named.items())])

    def _name(self, value: Any) -> str:
        """Import a class or a function from the outermost module that has it."""
        name, parts = value.__name__, (getattr(value, "__module__", None) or "numpy").split(".")
        if not name.isidentifier():
            return _described(value)
        for module in (".".join(parts[: depth + 1]) for depth in range(len(parts))):
            if module != "__main__" and getattr(sys.modules.get(module), name, None) is value:
                self.imports.add(f"from {module} import {name}")
                return name
        self.imports.add(f"# Define {name} as in your own program.")
        return name


def _described(value: Any) -> str:
    kind = "random generator" if isinstance(value, np.random.Generator) else type(value).__name__
    return repr(f"<your {kind}>")
