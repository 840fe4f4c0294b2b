"""Posterior draws of cluster effects, from a linear model with a random intercept.

The model is y = X b + M g + u + e. M holds the clusters' means of the predictors, since a
relation between clusters may differ from that within them, and g is shrunk towards zero. The ratio
of the SDs of u and e has a half-Cauchy prior. It is drawn on a grid with all else integrated out,
so a draw does not depend on the one before, however large the clusters are.
"""

import numpy as np
from scipy.linalg import solve_triangular

from itecausal.numerics.arrays import Floats, Ints, sums_by, take_rows

_LOG_RATIOS = np.linspace(-9.0, 9.0, 13)
# The second, finer grid covers the log posterior to this depth.
_DEPTH = 7.0
# In rows' worth of information: enough to keep collinear predictors apart.
_LEAST_RIDGE = 0.1


def cluster_means(matrix: Floats, clusters: Ints, count: int) -> tuple[Floats, Ints]:
    """Return the (count, columns) means, which are 0 in an empty cluster, and the sizes."""
    sizes = np.bincount(clusters, minlength=count)
    sums = np.array([sums_by(clusters, column, count) for column in matrix.T])
    return (sums / np.maximum(sizes, 1)).T, sizes


def draw_cluster_effects(
    predictors: Floats,
    responses: Floats,
    donors: Ints,
    clusters: Ints,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Draw M g + u for each response, as (count, responses), standardised over the rows.

    `predictors` start with the intercept, and columns are of roughly unit scale. Only `donors`
    have a response. A cluster without any gets its u from the clusters' distribution.
    """
    means, sizes = cluster_means(predictors, clusters, count)
    within = np.einsum("ij,ij->j", predictors, predictors) - sizes @ means**2
    context = (means - sizes @ means / len(clusters))[:, within > 1e-8 * len(clusters)]
    context[sizes == 0] = 0.0
    known, effects = take_rows(predictors, donors), np.zeros((count, responses.shape[1]))
    for j, response in enumerate(responses.T):
        if np.ptp(seen := response.take(donors)) > 0:
            model = _Model(known, (seen - seen.mean()) / seen.std(), clusters[donors], context)
            drawn = model.draw(rng)
            drawn -= sizes @ drawn / len(clusters)
            if (spread := np.sqrt(sizes @ drawn**2 / len(clusters))) > 1e-8:
                effects[:, j] = drawn / spread
    return effects


class _Model:
    """Sums of squares of the columns (context, predictors, response), within and between."""

    def __init__(self, predictors: Floats, response: Floats, clusters: Ints, context: Floats):
        (rows, q), e = predictors.shape, context.shape[1]
        table = np.vstack([predictors.T, response]).T
        means, self.sizes = cluster_means(table, clusters, len(context))
        self.context, self.between = context, np.column_stack([context, means])
        ridge = np.r_[np.full(e, e), 0.0, np.full(q - 1, _LEAST_RIDGE + q * q / rows), 1e-7 * rows]
        self.within = np.diag(ridge)
        self.within[e:, e:] += table.T @ table - (means.T * self.sizes) @ means
        self.df = max(rows - q, rows / 2)
        # Clusters of one size have one weight, and there are few different sizes.
        self.distinct, self.repeats = np.unique(self.sizes, return_counts=True)
        ranked = self.between[np.argsort(self.sizes, kind="stable")]
        self.squares = np.array([a.T @ a for a in np.split(ranked, self.repeats.cumsum()[:-1])])

    def draw(self, rng: np.random.Generator) -> Floats:
        coarse = self._posterior(_LOG_RATIOS)[0]
        likely = np.flatnonzero(coarse > coarse.max() - _DEPTH)
        ends = _LOG_RATIOS.take([likely[0] - 1, likely[-1] + 1], mode="clip")
        grid = ends[0] + (np.arange(20) + rng.random()) * (ends[1] - ends[0]) / 20
        density, roots = self._posterior(grid)
        chosen = np.argmax(density + rng.gumbel(size=len(grid)))
        ratio, root = np.exp(grid[chosen]), roots[chosen]

        sd = root[-1, -1] / np.sqrt(rng.chisquare(self.df))
        explained = root[-1, :-1] + sd * rng.standard_normal(len(root) - 1)
        slopes = solve_triangular(root[:-1, :-1].T, explained, check_finite=False)
        residuals = self.between[:, -1] - self.between[:, :-1] @ slopes
        variances = ratio / (1 + self.sizes * ratio)
        noise = sd * np.sqrt(variances) * rng.standard_normal(len(variances))
        shared = self.context @ slopes[: self.context.shape[1]]
        return shared + variances * self.sizes * residuals + noise

    def _posterior(self, log_ratios: Floats) -> tuple[Floats, Floats]:
        """Return the log density at each log variance ratio, and the Cholesky factor there."""
        inflation = 1 + np.exp(log_ratios)[:, None] * self.distinct
        grams = self.within + np.tensordot(self.distinct / inflation, self.squares, 1)
        roots = np.linalg.cholesky(grams)
        logs = np.log(roots.diagonal(axis1=1, axis2=2))
        density = -np.log(inflation) @ self.repeats / 2 - logs[:, :-1].sum(axis=1)
        prior = log_ratios / 2 - np.logaddexp(0, log_ratios)
        return density - self.df * logs[:, -1] + prior, roots
