"""The features of the shrunken mean, in every family: the columns, and gentle curves of them.

A numeric covariate gets up to four curves, uncorrelated with its line and with each other. Each
is more wiggly and smaller than the one before, so that one prior scale for all favours smooth
shapes. A skewed covariate is curved on a log-like scale. There are no knots, and the limits are
rounded, so nothing here is a patient's own value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.outliers import tame_range

# The SD of each successive curve, where the line's is 1.
_CURVE_SDS = np.array([1.0, 0.8, 0.45, 0.35])
# What is left of each shape in a normal or log-normal covariate, once the earlier ones are taken
# out. A shape is not scaled up past this, or one that few patients show would rest on them alone.
_USUAL_SDS = np.array([0.4, 1.0, 0.12, 0.08, 0.03])
_MOST_CURVES = 160
_LEARNING_ROWS = 20_000
# Lines go on for this many SDs beyond the patients seen, and curves for a part of one.
_OVERHANG = 3.0
_ROUNDING = 0.25
_MOST_SKEWNESS = 1.0
_LOG_WIDTHS = np.array([1.0, 0.5, 0.25, 0.1, 0.04])
_FARTHEST_SCORE = 4.0


@stored("features.columns")
@dataclass(frozen=True, eq=False)
class LimitedColumns:
    """The model columns, standardised without their wild values and kept within limits.

    In the columns `wild`, where the study had such values, one beyond the limits counts as the
    mean. At the limit it would still pull on the slopes and the curves.
    """

    centre: Floats
    scale: Floats
    low: Floats
    high: Floats
    wild: tuple[int, ...]

    def features(self, design: Floats) -> Floats:
        """Return an array of the shape of `design`, (..., columns)."""
        lines = design - self.centre
        lines /= self.scale
        for column in self.wild:
            own = lines[..., column]
            own[(own < self.low[column]) | (own > self.high[column])] = 0.0
        return np.clip(lines, self.low, self.high, out=lines)

    def take(self, columns: Ints) -> "LimitedColumns":
        """Return the limits of some of the columns."""
        centre, scale = self.centre[columns], self.scale[columns]
        wild = tuple(at for at, column in enumerate(columns) if column in self.wild)
        return LimitedColumns(centre, scale, self.low[columns], self.high[columns], wild)


@stored("features.curves")
@dataclass(frozen=True, eq=False)
class Curves:
    """One column's curves, which stay level beyond `low` and `high`.

    Attributes
    ----------
    origin, width
        The column is straightened to asinh((x - origin) / width), unless `width` is 0.
    centre, scale
        Standardise the straightened column.
    weights
        Curves by the shapes of `_shapes`.
    """

    column: int
    low: float
    high: float
    origin: float
    width: float
    centre: float
    scale: float
    weights: Floats

    @property
    def columns(self) -> Ints:
        """The column that the curves read."""
        return np.array([self.column])

    def features(self, design: Floats) -> Floats:
        """Return (n, curves) for (n, limited columns)."""
        line = np.clip(design[:, self.column], self.low, self.high)
        straight = np.arcsinh((line - self.origin) / self.width) if self.width else line
        return (self.weights @ _shapes(line, (straight - self.centre) / self.scale)).T


def learn_columns(design: Floats) -> LimitedColumns:
    """Learn the scales and limits. A column with two values keeps a step of two."""
    design = _some_rows(design)
    centre, scale, low, high = np.empty((4, design.shape[1]))
    wild = []
    for j, values in enumerate(design.T):
        least, most = tame_range(values)
        tame = values[(values >= least) & (values <= most)]
        centre[j], scale[j] = tame.mean(), tame.std()
        if most - least < 1e-9:
            scale[j] = 1.0
        elif ((tame == least) | (tame == most)).all():
            scale[j] = (most - least) / 2
        low[j], high[j] = rounded_out((least - centre[j]) / scale[j], (most - centre[j]) / scale[j])
        if len(tame) < len(values):
            wild.append(j)
    return LimitedColumns(centre, scale, low - _OVERHANG, high + _OVERHANG, tuple(wild))


def learn_curves(limited: Floats, sources: Sequence[tuple[int, ...]] = ()) -> tuple[Curves, ...]:
    """Learn the curves of the limited columns that have more than two values.

    `sources` is that of `TrainingData`; products and splines get no curves of their own.
    """
    limited = _some_rows(limited)
    candidates = [
        j
        for j, values in enumerate(limited.T)
        if (not sources or (len(sources[j]) == 1 and sources.index(sources[j]) == j))
        and ((values > values.min() + 1e-9) & (values < values.max() - 1e-9)).any()
    ]
    count = min(len(_CURVE_SDS), _MOST_CURVES // max(len(candidates), 1))
    curves = [_learn_curves(j, limited[:, j], count) for j in candidates if count]
    return tuple(each for each in curves if len(each.weights))


def _some_rows(design: Floats) -> Floats:
    if len(design) <= _LEARNING_ROWS:
        return design
    return design[np.sort(np.random.default_rng(0).choice(len(design), _LEARNING_ROWS, False))]


def rounded_out(low: float, high: float) -> tuple[float, float]:
    """Widen a range of standardised values, so that its ends are no patient's own."""
    steps = np.ceil(np.array([-low, high]) / _ROUNDING + 0.123)
    return -_ROUNDING * float(steps[0]), _ROUNDING * float(steps[1])


def _shapes(line: Floats, score: Floats) -> Floats:
    """Return a constant, the line, the score and its square, and powers of the squashed score."""
    shapes = np.empty((7, len(line)))
    shapes[0], shapes[1] = 1.0, line
    score = np.clip(score, -_FARTHEST_SCORE, _FARTHEST_SCORE, out=shapes[2])
    square = np.multiply(score, score, out=shapes[3])
    squashed = np.divide(score, np.sqrt(1 + square), out=shapes[4])
    np.multiply(squashed, squashed, out=shapes[5])
    np.multiply(shapes[5], squashed, out=shapes[6])
    return shapes


def _skewness(values: Floats) -> Floats:
    centred = values - values.mean(axis=-1, keepdims=True)
    squares = centred * centred
    return (squares * centred).mean(axis=-1) / squares.mean(axis=-1) ** 1.5


def _straightening(line: Floats) -> tuple[float, float]:
    """Return the origin and the width of the mildest log-like scale that removes the skew."""
    skewness = float(_skewness(line))
    if abs(skewness) <= _MOST_SKEWNESS:
        return 0.0, 0.0
    short_end = np.sort(line)[:: 1 if skewness > 0 else -1][: max(5, len(line) // 20)]
    origin = (np.floor(50 * short_end.mean()) + 0.5) / 50
    left = np.abs(_skewness(np.arcsinh((line - origin) / _LOG_WIDTHS[:, None])))
    return float(origin), float(_LOG_WIDTHS[np.argmax(left <= left.min() + 0.3)])


def _learn_curves(column: int, line: Floats, count: int) -> Curves:
    origin, width = _straightening(line)
    straight = np.arcsinh((line - origin) / width) if width else line
    centre, scale = float(straight.mean()), float(straight.std())
    shapes = _shapes(line, (straight - centre) / scale)
    gram = shapes @ shapes.T / len(line)
    # Gram-Schmidt on the shapes' weights.
    found = np.empty((0, len(gram)))
    weights: list[Floats] = []
    for position, shape in enumerate(np.eye(len(gram))):
        if len(weights) == count or (position == 2 and not width):
            continue
        rest = shape - (found @ gram[position]) @ found
        sd = np.sqrt(max(rest @ gram @ rest, 0))
        usual = _USUAL_SDS[position - 2] if position > 1 else 0.0
        if sd > 0.1 * usual:
            found = np.vstack([found, rest / sd])
            if position > 1:
                weights.append(_CURVE_SDS[len(weights)] * rest / max(sd, usual))
    low, high = rounded_out(line.min(), line.max())
    table = np.array(weights).reshape(-1, len(gram))
    return Curves(column, low, high, origin, width, centre, scale, table)
