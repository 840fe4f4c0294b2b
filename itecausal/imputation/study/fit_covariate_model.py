"""Fitting a `CovariateModel` to the tables that the chains completed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from itecausal.data.columns import Column
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.engine.two_level import effect_responses
from itecausal.imputation.methods.residual_matching import nearest_value
from itecausal.imputation.models.random_intercepts import ClusterSums, draw_cluster_effects
from itecausal.imputation.study.category_model import (
    CategoryModel,
    draw_log_odds,
    few_levels,
    strongest_predictors,
)
from itecausal.imputation.study.covariate_model import CovariateModel
from itecausal.imputation.study.number_model import NumberModel, shared_values, smooth_quantiles
from itecausal.numerics.arrays import Floats, Ints
from itecausal.numerics.parallel import stream

# With fewer draws of the parameters than this, their uncertainty would be left to chance. Only a
# very wide table gets fewer, to keep the number of coefficients within bounds.
PARAMETER_DRAWS = 20
_MOST_COEFFICIENTS = 2**21
# A logistic fit is slow, so its draws come from this many of the imputations.
_LOGISTIC_FITS = 4
# With more rows than this for each column, a ridge would gain nothing.
_ROWS_PER_COLUMN = 20
# In rows' worth of information, and as a multiple of the rows.
_LEAST_RIDGE, _MOST_RIDGE = 0.1, 10.0
_LEAST_REACH = 4.0


@dataclass(frozen=True, eq=False)
class CompletedTables:
    """Some patients' `values`, their `m` imputations, and any clusters among `cluster_count`."""

    columns: tuple[Column, ...]
    values: Floats
    complete: Callable[[int], Floats]
    m: int
    clusters: Ints | None = None
    cluster_count: int = 0


def fit_covariate_model(
    tables: CompletedTables, targets: Sequence[int], seed: int, key: tuple[int, ...]
) -> CovariateModel:
    """Regress each of `targets` on all other columns; parameter draw j is from imputation j % m."""
    rng, first = stream(seed, *key), tables.complete(0)
    coding = Coding.learn(first, tables.columns)
    matrix = coding.matrix(first)
    ridge = _choose_ridge(matrix)
    joint = _NormalFit(matrix, ridge)
    count = _MOST_COEFFICIENTS // (len(coding.names) * max(len(targets), 1))
    count = int(np.clip(count, 2, PARAMETER_DRAWS))

    shared = {position: shared_values(tables.values[:, position]) for position in targets}
    found = {p: few_levels(tables.columns[p], first[:, p], shared[p]) for p in targets}
    levels = {position: own for position, own in found.items() if own is not None}
    numbers = [position for position in targets if position not in levels]
    draws = {position: _Draws(np.arange(len(coding.names))) for position in numbers}
    for position, own in levels.items():
        spans = coding.model_columns([position])
        draws[position] = _Draws(strongest_predictors(joint.gram, spans, len(own)))

    responses, spreads = coding.model_columns(numbers), np.empty((count, len(numbers)))
    fits = min(tables.m, count)
    for k in range(fits):
        values = tables.complete(k) if k else first
        extended, effects = _with_cluster_effects(tables, coding, values, targets, rng)
        normal = _NormalFit(extended, ridge)
        if k == 0:
            predicted = extended @ normal.fitted(responses)
        for j in range(k, count, fits):
            coefficients, spreads[j] = normal.draw(responses, rng)
            for i, position in enumerate(numbers):
                draws[position].add(j, coefficients[:, [i]], effects)
        numbered = range(k, count, min(fits, _LOGISTIC_FITS))
        for position, own in levels.items() if k < _LOGISTIC_FITS else ():
            used = np.r_[draws[position].predictors, len(coding.names) : extended.shape[1]]
            codes = own.searchsorted(nearest_value(own, values[:, position]))
            odds = draw_log_odds(extended[:, used], codes, len(own), len(numbered), rng)
            for j, coefficients in zip(numbered, odds, strict=True):
                draws[position].add(j, coefficients, effects)

    regressions: dict[int, NumberModel | CategoryModel] = {
        p: CategoryModel(own, draws[p].predictors, _stacked(draws[p].slopes))
        for p, own in levels.items()
    }
    for i, p in enumerate(numbers):
        shape = first[:, p], matrix[:, responses[i]], predicted[:, i], shared[p]
        regressions[p] = NumberModel.fit(_stacked(draws[p].slopes)[..., 0], spreads[:, i], *shape)
    clustered = () if tables.clusters is None else targets
    return CovariateModel(
        tables.columns,
        coding.centre,
        coding.scale,
        count,
        regressions,
        {position: _stacked(draws[position].effects).transpose(1, 2, 0) for position in clustered},
        joint.mean,
        joint.precision(),
        smooth_quantiles(matrix.T).astype(np.float32),
        2 ** np.ceil(np.log2(np.maximum(1.01 * np.abs(matrix).max(axis=0), _LEAST_REACH))),
        seed,
    )


@dataclass(frozen=True, eq=False)
class _Draws:
    """By parameter draw, one column's slopes on its `predictors`, and what each cluster adds."""

    predictors: Ints
    slopes: dict[int, Floats] = field(default_factory=dict)
    effects: dict[int, Floats] = field(default_factory=dict)

    def add(self, number: int, coefficients: Floats, effects: Floats) -> None:
        """Keep coefficients on the predictors, which are followed by those on `effects`."""
        self.slopes[number], on_effects = np.split(coefficients, [len(self.predictors)])
        self.effects[number] = effects @ on_effects


def _stacked(by_draw: dict[int, Floats]) -> np.ndarray:
    return np.array([by_draw[j] for j in range(len(by_draw))], dtype=np.float32)


def _with_cluster_effects(
    tables: CompletedTables,
    coding: Coding,
    values: Floats,
    targets: Sequence[int],
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the model matrix followed by draws of the targets' cluster effects, and those."""
    matrix = coding.matrix(values)
    if tables.clusters is None:
        return matrix, np.empty((0, 0))
    drawn, sums = [], ClusterSums.of(matrix, tables.clusters, tables.cluster_count)
    for position in targets:
        others = np.delete(np.arange(matrix.shape[1]), coding.spans[position])
        own = effect_responses(coding, sums, [position])
        drawn.append(draw_cluster_effects(sums, sums, others, own, rng))
    by_cluster = np.hstack(drawn)
    return np.hstack([matrix, by_cluster[tables.clusters]]), by_cluster


def _choose_ridge(matrix: Floats) -> float:
    """Return the ridge on correlations that predicts the columns best, by generalised CV."""
    rows, centred = len(matrix), matrix - matrix.mean(axis=0)
    squares = centred.T @ centred
    varies = np.flatnonzero(squares.diagonal() > 1e-9 * rows)
    sizes = np.sqrt(squares.diagonal()[varies])
    least = max((len(varies) / rows) ** 3, 1e-9)
    if rows > _ROWS_PER_COLUMN * len(varies):
        return least
    values, vectors = np.linalg.eigh(squares[np.ix_(varies, varies)] / np.outer(sizes, sizes))
    ridges = np.geomspace(least, max(least, _MOST_RIDGE), 12)
    values, loadings = values.clip(1e-12)[:, None], vectors**2
    inverse = 1 / (values + ridges)
    unexplained = loadings @ (values * inverse**2) / (loadings @ inverse) ** 2
    df = np.maximum(rows - (values * inverse).sum(axis=0), 0.5)
    return float(ridges[np.log(unexplained / df**2).sum(axis=0).argmin()])


class _NormalFit:
    """The ridge regression of each model column on all the others, from one inverse."""

    def __init__(self, matrix: Floats, ridge: float) -> None:
        self.rows, q = matrix.shape
        self.gram = matrix.T @ matrix
        self.mean = self.gram[0] / self.rows
        self.squares = self.gram - np.outer(self.gram[0], self.mean)
        penalties = _LEAST_RIDGE + ridge * self.squares.diagonal()
        self.inverse = np.zeros((q, q))
        self.inverse[1:, 1:] = np.linalg.inv((self.squares + np.diag(penalties))[1:, 1:])
        self.root = np.zeros((q, q))
        self.root[1:, 1:] = np.linalg.cholesky(self.inverse[1:, 1:])
        self.df = max(self.rows - float(np.vdot(self.squares, self.inverse)), 2.0)

    def precision(self) -> Floats:
        return self.inverse * self.df

    def fitted(self, responses: Ints) -> Floats:
        """Return the (model columns, responses) coefficients."""
        return self._with_intercepts(self._contrasts(responses), responses)

    def draw(self, responses: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the coefficients and each response's residual SD."""
        contrasts, each = self._contrasts(responses), np.arange(len(responses))
        squares = np.einsum("ij,ij->j", contrasts, self.squares @ contrasts).clip(0)
        spreads = np.sqrt(squares / rng.chisquare(self.df, len(responses)))
        noise = self.root @ rng.standard_normal(contrasts.shape)
        noise += contrasts * noise[responses, each]
        drawn = self._with_intercepts(contrasts + spreads * noise, responses)
        drawn[0] += spreads * rng.standard_normal(len(responses)) / np.sqrt(self.rows)
        return drawn, spreads

    def _contrasts(self, responses: Ints) -> Floats:
        """Return the slopes, with -1 for the response itself."""
        return -self.inverse[:, responses] / self.inverse[responses, responses]

    def _with_intercepts(self, contrasts: Floats, responses: Ints) -> Floats:
        contrasts[0] = -self.mean @ contrasts
        contrasts[responses, np.arange(len(responses))] = 0.0
        return contrasts
