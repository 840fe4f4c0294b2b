"""How each library value that a model may hold is taken apart, and put together again.

A form's name and the order of its parts belong to the model file's format.
"""

import datetime
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


@dataclass(frozen=True)
class Form:
    """Values for which `fits` holds are ``join(*split(value))``."""

    fits: Callable[[Any], bool]
    split: Callable[[Any], Any]
    join: Callable[..., Any]


def _exactly(*types: type) -> Callable[[Any], bool]:
    return lambda value: type(value) in types


def _any_of(*types: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, types)


def _fields(*names: str) -> Callable[[Any], list[Any]]:
    return lambda value: [getattr(value, name) for name in names]


def _collection(kind: type) -> Form:
    return Form(_exactly(kind), list, lambda *items: kind(items))


def _written(kind: type, read: Callable[[str], Any]) -> Form:
    return Form(_exactly(kind), lambda value: [str(value)], read)


def _objects(shape: tuple[int, ...], *items: Any) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _values(holder: pd.Index | pd.Series) -> Any:
    return holder.to_numpy() if isinstance(holder.dtype, np.dtype) else holder.array


def _extension(name: str, *items: Any) -> ExtensionArray:
    # pandas 2 has no 'str' type of its own.
    if name == "str" and pd.Series([""]).dtype == object:
        return _objects((len(items),), *items)
    return pd.array(list(items), dtype=name)


def _frame(index: pd.Index, labels: pd.Index, *columns: Any) -> pd.DataFrame:
    series = {
        position: pd.Series(values, dtype=values.dtype) for position, values in enumerate(columns)
    }
    return pd.DataFrame(series, index=range(len(index))).set_axis(index).set_axis(labels, axis=1)


def _zone(value: Any) -> str | None:
    if value.tz is None:
        return None
    try:
        return str(pd.DatetimeTZDtype(tz=str(value.tz)).tz)
    except (TypeError, KeyError, ValueError):
        return "UTC"  # A zone without a name: the instants stay the same.


def _timestamp(instant: np.datetime64, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(instant, tz="UTC").tz_convert(zone)


def _generator(state: dict[str, Any]) -> np.random.Generator:
    name = _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])]
    bits = getattr(np.random, name)(0)
    bits.state = state
    return np.random.Generator(bits)


def _is_named_distribution(value: Any) -> bool:
    from scipy import stats

    family = getattr(value, "dist", None)
    named = isinstance(family, stats.rv_continuous | stats.rv_discrete)
    return named and type(family) is type(getattr(stats, str(getattr(family, "name", "")), None))


def _named_distribution(name: str, args: tuple[Any, ...], kwds: dict[str, Any]) -> Any:
    from scipy import stats

    family = vars(stats)[name]
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{name!r} is not a distribution")
    return family(*args, **kwds)


def _is_scipy(value: Any, name: str) -> bool:
    return type(value).__name__ == name and type(value).__module__.startswith("scipy.stats")


def _is_frozen_table(value: Any) -> bool:
    return any(_is_scipy(getattr(value, "dist", None), n) for n in ("rv_sample", "rv_histogram"))


def _frozen_table(family: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> Any:
    return family.freeze(*args, **kwds)


def _sample(points: np.ndarray, weights: np.ndarray) -> Any:
    from scipy import stats

    return stats.rv_discrete(values=(points, weights))


def _histogram(heights: np.ndarray, edges: np.ndarray) -> Any:
    from scipy import stats

    return stats.rv_histogram((heights, edges), density=True)


def _histogram_parts(value: Any) -> list[np.ndarray]:
    edges = np.asarray(value._histogram[1], dtype=float)
    return [value.pdf((edges[1:] + edges[:-1]) / 2), edges]


# The first that fits is used, so a subclass stands before its base.
FORMS = {
    "tuple": _collection(tuple),
    "list": _collection(list),
    "dict": Form(_exactly(dict), lambda value: list(value.items()), lambda *pairs: dict(pairs)),
    "set": _collection(set),
    "frozenset": _collection(frozenset),
    "float": _written(float, float),
    "range": Form(_exactly(range), _fields("start", "stop", "step"), range),
    "slice": Form(_exactly(slice), _fields("start", "stop", "step"), slice),
    "bytes": Form(_exactly(bytes), lambda value: [value.hex()], bytes.fromhex),
    "decimal": _written(Decimal, Decimal),
    "fraction": Form(_exactly(Fraction), _fields("numerator", "denominator"), Fraction),
    "uuid": _written(uuid.UUID, uuid.UUID),
    "date": _written(datetime.date, datetime.date.fromisoformat),
    "time": _written(datetime.time, datetime.time.fromisoformat),
    "datetime": _written(datetime.datetime, datetime.datetime.fromisoformat),
    "duration": Form(
        _exactly(datetime.timedelta), _fields("days", "seconds", "microseconds"), datetime.timedelta
    ),
    "scalar": Form(
        _any_of(np.generic),
        lambda value: [value.dtype.str, value.tobytes()],
        lambda dtype, data: np.frombuffer(data, dtype)[0] if data else np.str_(""),
    ),
    "objects": Form(
        lambda value: type(value) is np.ndarray and value.dtype == object,
        lambda value: [value.shape, *value.ravel()],
        _objects,
    ),
    "generator": Form(
        _any_of(np.random.Generator, np.random.BitGenerator, np.random.RandomState),
        lambda value: [np.random.default_rng(value).bit_generator.state],
        _generator,
    ),
    "seeds": Form(
        _exactly(np.random.SeedSequence),
        lambda value: [value.state],
        lambda state: np.random.SeedSequence(**state),
    ),
    "na": Form(lambda value: value is pd.NA, lambda _: [], lambda: pd.NA),
    "nat": Form(lambda value: value is pd.NaT, lambda _: [], lambda: pd.NaT),
    "timestamp": Form(_any_of(pd.Timestamp), lambda v: [v.to_datetime64(), _zone(v)], _timestamp),
    "timedelta": Form(_any_of(pd.Timedelta), lambda value: [value.to_timedelta64()], pd.Timedelta),
    "period": Form(
        _any_of(pd.Period),
        _fields("ordinal", "freqstr"),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": Form(_any_of(pd.Interval), _fields("left", "right", "closed"), pd.Interval),
    "categorical": Form(
        _any_of(pd.Categorical),
        _fields("codes", "categories", "ordered"),
        pd.Categorical.from_codes,
    ),
    "instants": Form(
        _any_of(pd.arrays.DatetimeArray),
        lambda value: [value.to_numpy(f"datetime64[{value.unit}]"), _zone(value)],
        lambda instants, zone: pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).array,
    ),
    "extension": Form(_any_of(ExtensionArray), lambda v: [str(v.dtype), *v.tolist()], _extension),
    "range_index": Form(
        _any_of(pd.RangeIndex),
        _fields("start", "stop", "step", "name"),
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    "multi_index": Form(
        _any_of(pd.MultiIndex),
        lambda value: [list(value.levels), list(value.codes), list(value.names)],
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    "index": Form(
        _any_of(pd.Index),
        lambda value: [_values(value), value.name],
        lambda values, name: pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False),
    ),
    "series": Form(
        _any_of(pd.Series),
        lambda value: [_values(value), value.index, value.name],
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    "frame": Form(
        _any_of(pd.DataFrame),
        lambda value: [value.index, value.columns, *(_values(one) for _, one in value.items())],
        _frame,
    ),
    "distribution": Form(
        _is_named_distribution,
        lambda value: [value.dist.name, value.args, value.kwds],
        _named_distribution,
    ),
    "points": Form(lambda value: _is_scipy(value, "rv_sample"), _fields("xk", "pk"), _sample),
    "histogram": Form(lambda value: _is_scipy(value, "rv_histogram"), _histogram_parts, _histogram),
    "frozen": Form(_is_frozen_table, _fields("dist", "args", "kwds"), _frozen_table),
}
