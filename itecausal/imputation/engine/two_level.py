"""Any method, fitted to rows that come in clusters.

A column that varies within clusters gets a draw of its cluster effect as one more predictor. A
column that is constant within them is fitted to one row a cluster.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from itecausal.data.columns import Column
from itecausal.imputation.base.model_matrix import Coding
from itecausal.imputation.base.protocol import FittedBlock, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.models.random_intercepts import ClusterSums, draw_cluster_effects
from itecausal.numerics.arrays import Floats, Ints, take_rows

# The most levels of one category that have cluster effects of their own.
_MOST_EFFECTS = 10


def fit_within_clusters(
    method: Method, visit: Visit, clusters: Ints, count: int, rng: np.random.Generator
) -> FittedBlock:
    """Draw the effects of `count` clusters on the targets, then fit the method given those."""
    block, coding = visit.block, visit.coding
    everyone = donors = ClusterSums.of(visit.matrix, clusters, count)
    # A block's model is fitted to its imputed cells too, so the effects must agree with those.
    if len(block.targets) == 1:
        lacking = take_rows(visit.matrix, visit.recipients)
        donors -= ClusterSums.of(lacking, clusters[visit.recipients], count)
    responses = effect_responses(coding, everyone, block.targets)
    effects = draw_cluster_effects(everyone, donors, visit.design, responses, rng)

    added = [Column(f"cluster effect {i + 1}", "numeric") for i in range(effects.shape[1])]
    p, q, e = len(coding.columns), len(coding.names), len(added)
    wider = Coding.of(
        (*coding.columns, *added),
        np.r_[coding.centre, np.zeros(e)],
        np.r_[coding.scale, np.ones(e)],
    )
    matrix = _beside(visit.matrix, effects[clusters])

    def donor_gram() -> Floats:
        own = np.zeros((e, len(matrix)))
        own[:, visit.donors] = effects[clusters[visit.donors]].T
        gram = np.empty((q + e, q + e))
        gram[:q, :q], gram[q:] = visit.donor_gram(), own @ matrix
        gram[:q, q:] = gram[q:, :q].T
        return gram

    extended = replace(
        visit,
        block=replace(
            block, columns=wider.columns, predictors=(*block.predictors, *range(p, p + e))
        ),
        coding=wider,
        values=_beside(visit.values, matrix[:, q:]),
        observed=_beside(visit.observed, np.ones((len(matrix), e), dtype=bool)),
        matrix=matrix,
        design=np.r_[visit.design, q : q + e],
        donor_gram=donor_gram,
        previous=visit.previous and visit.previous.fitted,
    )
    return _GivenEffects(method.fit(extended, rng), effects)


def effect_responses(coding: Coding, sums: ClusterSums, positions: Iterable[int]) -> Floats:
    """Weigh the model columns to what has an effect: a number, an ordinal's rank, or each level."""
    responses, each = [], np.eye(len(coding.names))
    for position in positions:
        span = coding.spans[position]
        own = each[:, span]
        if coding.columns[position].kind == "ordered":
            own = own @ np.arange(1.0, own.shape[1] + 1)[:, None]
        elif own.shape[1] > _MOST_EFFECTS:
            own = own[:, np.argsort(-sums.gram[0, span], kind="stable")[:_MOST_EFFECTS]]
        responses.append(own)
    return np.hstack(responses)


def fit_between_clusters(
    method: Method, visit: Visit, clusters: Ints, count: int, rng: np.random.Generator
) -> FittedBlock:
    """Fit the method to the clusters' means, and draw the targets once for each cluster."""
    targets = visit.block.targets
    present, first = np.unique(clusters, return_index=True)
    matrix = ClusterSums.of(visit.matrix, clusters, count).means[present]
    values, observed = take_rows(visit.values, first), visit.observed[first]
    lacking = ~observed[:, targets]
    whole = ~np.any(lacking, axis=1)
    donors, slopes = np.flatnonzero(whole), visit.design[1:]
    gram = matrix[donors].T @ matrix[donors]
    # There are often hardly more clusters than predictors.
    gram[slopes, slopes] += matrix[:, slopes].var(axis=0) * len(slopes) ** 2 / max(len(donors), 1)
    between = replace(
        visit,
        values=values,
        observed=observed,
        matrix=matrix,
        donors=donors,
        recipients=np.flatnonzero(~whole),
        donor_gram=gram.copy,
        previous=None,
    )
    rows = Recipients(values, matrix, lacking | np.c_[whole], origin=np.arange(len(present)))
    drawn = method.fit(between, rng).draw(rows, RowRandom.from_generator(rng, len(present)))
    # A cluster outside the fit takes the values of another.
    table = drawn[rng.integers(len(present), size=count)]
    table[present] = np.where(rows.missing, drawn, values[:, targets])
    return _ByCluster(table)


@dataclass(frozen=True, eq=False)
class _GivenEffects:
    fitted: FittedBlock
    effects: Floats

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        own = self.effects[rows.clusters]
        values, matrix = _beside(rows.values, own), _beside(rows.matrix, own)
        given = Recipients(values, matrix, rows.missing, rows.in_fit, rows.statistics, rows.origin)
        return self.fitted.draw(given, noise)


@dataclass(frozen=True, eq=False)
class _ByCluster:
    drawn: Floats

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        return self.drawn[rows.clusters]


def _beside(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.concatenate([left.T, right.T]).T
