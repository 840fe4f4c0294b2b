"""Posterior draws of cluster effects, from a linear model with a random intercept.

The model is y = X b + M g + u + e. M holds the clusters' means of the predictors, since a
relation between clusters may differ from that within them, and g is shrunk towards zero. The ratio
of the SDs of u and e has a half-Cauchy prior. It is drawn on a grid with all else integrated out,
so a draw does not depend on the one before, however large the clusters are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from itecausal.numerics.arrays import Floats, Ints, sums_by

_LOG_RATIOS = np.linspace(-9.0, 9.0, 13)
# The second, finer grid covers the log posterior to this depth.
_DEPTH = 7.0
# In rows' worth of information: enough to keep collinear predictors apart.
_LEAST_RIDGE = 0.1


@dataclass(frozen=True, eq=False)
class ClusterSums:
    """A model matrix's sums in each cluster, with its Gram matrix; column 0 is the intercept."""

    sums: Floats
    gram: Floats

    @classmethod
    def of(cls, matrix: Floats, clusters: Ints, count: int) -> "ClusterSums":
        """Add up the rows of `matrix` in each of `count` clusters."""
        sums = np.array([sums_by(clusters, column, count) for column in matrix.T]).T
        return cls(sums, matrix.T @ matrix)

    def __sub__(self, other: "ClusterSums") -> "ClusterSums":
        return ClusterSums(self.sums - other.sums, self.gram - other.gram)

    @property
    def sizes(self) -> Floats:
        """Each cluster's number of rows."""
        return self.sums[:, 0]

    @property
    def means(self) -> Floats:
        """The (clusters, columns) means, which are 0 in an empty cluster."""
        return self.sums / np.maximum(self.sums[:, :1], 1)


def draw_cluster_effects(
    everyone: ClusterSums,
    donors: ClusterSums,
    design: Ints,
    responses: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw M g + u for each response, as (clusters, responses), standardised over the rows.

    `design` lists the predictors, the intercept first, and `responses` are weights on the model
    columns. Only `donors` have a response; a cluster without any gets its u from their spread.
    """
    means, shares = everyone.means[:, design], everyone.sizes / everyone.gram[0, 0]
    within = everyone.gram[design, design] / everyone.gram[0, 0] - shares @ means**2
    context = (means - shares @ means)[:, within > 1e-8] * (shares > 0)[:, None]
    effects, rows = np.zeros((len(shares), responses.shape[1])), max(donors.gram[0, 0], 1)
    for j, weights in enumerate(responses.T):
        variance = weights @ donors.gram @ weights / rows - (donors.gram[0] @ weights / rows) ** 2
        if variance > 1e-8:
            chosen = np.column_stack([np.eye(len(weights))[:, design], weights / np.sqrt(variance)])
            own = ClusterSums(donors.sums @ chosen, chosen.T @ donors.gram @ chosen)
            drawn = _Model(own, context).draw(rng)
            drawn -= shares @ drawn
            if (spread := np.sqrt(shares @ drawn**2)) > 1e-8:
                effects[:, j] = drawn / spread
    return effects


class _Model:
    """Sums of squares of the columns (context, predictors, response), within and between."""

    def __init__(self, table: ClusterSums, context: Floats) -> None:
        rows, q, e = table.gram[0, 0], len(table.gram) - 1, context.shape[1]
        means, self.sizes = table.means, table.sizes
        self.context, self.between = context, np.column_stack([context, means])
        slopes = np.full(q - 1, _LEAST_RIDGE + q * q / rows)
        self.within = np.diag(np.concatenate([np.full(e, e), [0.0], slopes, [1e-7 * rows]]))
        self.within[e:, e:] += table.gram - table.sums.T @ means
        self.df = max(rows - q, rows / 2)
        # Clusters of one size have one weight, and there are few different sizes.
        self.distinct, self.repeats = np.unique(self.sizes, return_counts=True)
        ranked, ends = self.between[np.argsort(self.sizes, kind="stable")], self.repeats.cumsum()
        parts = (ranked[end - count : end] for end, count in zip(ends, self.repeats, strict=True))
        self.squares = np.array([part.T @ part for part in parts])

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
