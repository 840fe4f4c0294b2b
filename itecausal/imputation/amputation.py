"""Simulated missingness with a known mechanism (Schouten, Lugtig and Vink 2018)."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

from itecausal.data.columns import describe_column
from itecausal.data.validation import (
    as_labels,
    check_number,
    get_column,
    listing,
    require_frame,
)
from itecausal.errors import DataError, SettingError
from itecausal.numerics.arrays import Floats
from itecausal.numerics.parallel import RandomSource, seed_from, stream

# The log odds of going missing, up to a shift, from a standardised score.
_SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "left": np.negative,
    "mid": lambda score: -np.abs(score),
    "tail": np.abs,
    "right": np.positive,
}
_MECHANISMS = ("mcar", *_SHAPES)
_LARGEST_EXACT_INTEGER = 2**53

Weights = Mapping[Any, float]


def ampute(
    data: pd.DataFrame,
    patterns: Any = None,
    *,
    proportion: float = 0.5,
    mechanism: str | Sequence[str] = "mcar",
    weights: Weights | Sequence[Weights | None] | None = None,
    frequencies: Sequence[float] | None = None,
    rng: RandomSource = None,
) -> pd.DataFrame:
    """Make values missing, completely at random or depending on other columns.

    Each row is allotted at random to one pattern, and then loses all of that pattern's columns
    or none. Unless the mechanism is ``"mcar"``, the chance is a logistic function of the row's
    score, a weighted sum of standardised columns that is itself standardised.

    Parameters
    ----------
    data : DataFrame
        The table to start from. It is not modified.
    patterns : list, optional
        One entry per pattern: a column, or a tuple of columns that go missing together.
        ``["x", "z"]`` is two patterns and ``[("x", "z")]`` is one. By default each column is a
        pattern of its own.
    proportion : float, default 0.5
        The expected share of rows that lose values.
    mechanism : str or list of str, default "mcar"
        ``"mcar"``, or the scores that go missing most: ``"left"`` (low), ``"mid"`` (central),
        ``"tail"`` (extreme) or ``"right"`` (high). A list gives one per pattern.
    weights : dict or list of dict, optional
        The weight of each column in the score; a list gives one dict per pattern. By default
        every column outside the pattern has weight 1. A weight on one of the pattern's own
        columns makes the values missing not at random.
    frequencies : list of float, optional
        The relative frequency of each pattern. Equal by default.
    rng : int, numpy.random.Generator or None
        The source of randomness.

    Returns
    -------
    DataFrame
        A copy of `data` with missing values. A pattern's integer columns become floats
        (nullable integers if too large for that), and its booleans become nullable.

    Examples
    --------
    >>> import itecausal as ic
    >>> trial = ic.datasets.load_actg175()
    >>> holes = ic.ampute(trial, ["cd40"], mechanism="right", weights={"age": 1}, rng=0)
    """
    data = require_frame(data)
    if not 0 <= check_number(proportion, "proportion") <= 1:
        raise SettingError(f"proportion={proportion!r} must lie between 0 and 1, such as 0.3.")
    lost_columns = _read_patterns(patterns, data)
    count = len(lost_columns)
    mechanisms = [_read_mechanism(name) for name in _per_pattern(mechanism, count, "mechanism")]
    if weights is not None and set(mechanisms) == {"mcar"}:
        raise SettingError(
            "weights= has no effect when the mechanism is 'mcar'. Add mechanism='right' (or "
            "'left', 'mid', 'tail'), or leave the weights out."
        )
    pattern_weights = _per_pattern(weights, count, "weights")

    generator = stream(seed_from(rng))
    allotted = generator.choice(count, size=len(data), p=_shares(frequencies, count))
    uniform = generator.random(len(data))
    amputed = data.copy()
    for position, labels in enumerate(lost_columns):
        chance: float | Floats = proportion
        if mechanisms[position] != "mcar":
            score = _score(data, labels, pattern_weights[position])
            chance = _chances(_SHAPES[mechanisms[position]](score), proportion)
        lost = (allotted == position) & (uniform < chance)
        for label in labels:
            amputed[label] = _nullable(amputed[label]).mask(lost).array
    return amputed


def _read_patterns(patterns: Any, data: pd.DataFrame) -> list[list[Hashable]]:
    if isinstance(patterns, pd.DataFrame | Mapping | tuple) or (
        isinstance(patterns, np.ndarray) and patterns.ndim > 1
    ):
        raise SettingError(
            f"patterns must be a list, not a {type(patterns).__name__}. Name the columns that go "
            "missing: ['x', 'z'] for one at a time, [('x', 'z')] for both together."
        )
    entries = list(data.columns) if patterns is None else as_labels(patterns)
    known = set(data.columns)
    lost: list[list[Hashable]] = [
        [e] if isinstance(e, tuple) and e in known else as_labels(e) for e in entries
    ]
    if not lost or not all(lost):
        raise SettingError(f"patterns={patterns!r} has a pattern without columns. Name one.")
    for labels in lost:
        for label in labels:
            get_column(data, label, "pattern's column")
    return lost


def _per_pattern(value: Any, count: int, name: str) -> list[Any]:
    if isinstance(value, str | Mapping | pd.Series) or not isinstance(value, Iterable):
        return [value] * count
    values = list(value)
    if len(values) != count:
        raise SettingError(
            f"{name} has {len(values)} entries for {count} patterns. Give one per pattern."
        )
    return values


def _read_mechanism(name: Any) -> str:
    if not isinstance(name, str) or name.casefold() not in _MECHANISMS:
        raise SettingError(f"mechanism={name!r} is unknown. Choose from {listing(_MECHANISMS)}.")
    return name.casefold()


def _shares(frequencies: Any, count: int) -> Floats:
    given = _per_pattern(1 if frequencies is None else frequencies, count, "frequencies")
    shares = np.array([check_number(value, "frequencies") for value in given])
    if (shares < 0).any() or shares.sum() == 0:
        raise SettingError(f"frequencies={frequencies!r} must not be negative, nor all zero.")
    return shares / shares.sum()


def _score(data: pd.DataFrame, lost: list[Hashable], weights: Any) -> Floats:
    if weights is None:
        weights = {label: 1.0 for label in data.columns if label not in lost}
    if not isinstance(weights, Mapping | pd.Series):
        raise SettingError(
            f"The weights {weights!r} must map columns to numbers, such as {{'age': 1}}."
        )
    score, size = np.zeros(len(data)), 0.0
    for label, weight in weights.items():
        values = get_column(data, label, "weighted column")
        if check_number(weight, f"weights[{label!r}]"):
            score += weight * _standardised(values, label)
            size += abs(weight)
    if len(data) == 0 or score.std() <= 1e-10 * size:
        raise DataError(
            f"The score of the pattern ({listing(lost)}) is the same in every row, so nothing "
            "can depend on it. Give weights= on a column that varies, or use mechanism='mcar'."
        )
    return score / score.std()


def _standardised(values: pd.Series, label: Hashable) -> Floats:
    remedy = "Name the columns that missingness depends on in weights=, and leave this one out."
    try:
        column = describe_column(values, label)
    except DataError as error:
        raise DataError(f"Column {label!r} cannot enter a score. {remedy}") from error
    if column.kind == "unordered" and len(column.levels) > 2:
        raise DataError(f"Column {label!r} has unordered categories, so no score. {remedy}")
    codes = column.encode(values)
    if missing := int(np.isnan(codes).sum()):
        raise DataError(f"Column {label!r} already lacks {missing:,} values. {remedy}")
    if len(codes) == 0 or np.ptp(codes) == 0:
        return np.zeros(len(codes))
    return (codes - codes.mean()) / codes.std()


def _chances(log_odds: Floats, proportion: float) -> float | Floats:
    """Shift the log odds until the chances average `proportion` in these very rows."""
    if not 1e-12 < proportion < 1 - 1e-12:
        return proportion
    low, high = logit(proportion) - log_odds.max() - 1, logit(proportion) - log_odds.min() + 1
    shift = brentq(lambda s: expit(log_odds + s).mean() - proportion, low, high, xtol=1e-6)
    return expit(log_odds + shift)


def _nullable(values: pd.Series) -> pd.Series:
    """Give a column a dtype that holds missing values without changing the others."""
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind not in "biu":
        return values
    if values.dtype.kind == "b" or values.astype(float).abs().max() >= _LARGEST_EXACT_INTEGER:
        return values.convert_dtypes()
    return values.astype(float)
