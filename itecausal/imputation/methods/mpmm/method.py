"""Multivariate predictive mean matching."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from itecausal.data.columns import Column
from itecausal.data.stored import stored
from itecausal.data.validation import check_count, listing
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Block, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.mpmm.constraints import Relations
from itecausal.imputation.models.donors import DonorPool
from itecausal.imputation.models.linear import Regression, canonical_variates, regress
from itecausal.imputation.models.nearest_donors import NeighbourPool
from itecausal.numerics.arrays import Bools, Floats, Ints, take_rows
from itecausal.numerics.parallel import stream

_SIGNIFICANCE = 0.05
# A variate that is predicted exactly must not make the others count for nothing.
_LEAST_UNEXPLAINED = 1e-4
_REDRAWS = 10


@stored("method.mpmm")
@dataclass(frozen=True)
class MPMM(Method):
    """Multivariate predictive mean matching (Cai, van Buuren and Vink 2022).

    Canonical regression finds the combinations of the block's columns that the predictors explain
    best. Each recipient is matched on their predictions, as in `PMM`, and copies all its missing
    cells from one donor. A row that lacks the whole block thus keeps every relation inside it.

    Each pattern of missing cells has its own model, in which the block's observed columns are
    predictors. Such a row mixes its own cells with a donor's, so the squares, products, linear
    identities and limits on a sum or difference that hold in every complete row are restored in
    it. They are listed among the events.

    Parameters
    ----------
    components : int or "auto", default "auto"
        The most canonical variates to match on. ``1`` is the published method, which distorts
        how the block depends on predictors outside the first variate. ``"auto"`` keeps those
        that Bartlett's test finds at the 5% level, and at least one.
    donors : int, default 5
        How many of the nearest donors to choose from.
    """

    components: int | str = "auto"
    donors: int = field(default=5, kw_only=True)
    keeps_relations = True

    def __post_init__(self) -> None:
        if not isinstance(self.components, str):
            check_count(self.components, "components")
        elif self.components != "auto":
            raise SettingError(f"components={self.components!r} must be 'auto' or a number.")
        check_count(self.donors, "donors")

    def split(self, columns: Sequence[Column], positions: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Form one block."""
        return [positions]

    def check(self, block: Block, values: Floats) -> None:
        """Accept columns of any kind."""

    def fit(self, visit: Visit, rng: np.random.Generator) -> "_Patterns":
        """Keep the rows from which each pattern's model is fitted when it is first needed."""
        targets = visit.block.targets
        kept = replace(
            visit,
            values=visit.values[:, targets],
            observed=np.asfortranarray(visit.observed[:, targets]),
            matrix=visit.matrix.copy(),
            donor_gram=visit.donor_gram().copy,
            previous=None,
        )
        relations = visit.previous.relations if visit.previous else None
        return _Patterns(self, kept, int(rng.integers(2**63)), relations)


@dataclass(frozen=True, eq=False)
class _Matcher:
    """One pattern's donors, and the drawn coefficients that score its recipients."""

    coefficients: Floats
    pool: DonorPool | NeighbourPool
    donors: Ints

    def draw(self, rows: Recipients, chosen: Ints, noise: RowRandom) -> Ints:
        scores = take_rows(rows.matrix, chosen) @ self.coefficients
        scores = scores[:, 0] if isinstance(self.pool, DonorPool) else scores
        origin = None if rows.origin is None else rows.origin[chosen]
        return self.donors.take(self.pool.draw_others(scores, noise[chosen], self.donors, origin))


@dataclass(eq=False)
class _Patterns:
    """The fitted block. Of the table's cells, `visit` holds only the block's."""

    method: MPMM
    visit: Visit
    seed: int
    relations: Relations | None

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        drawn = rows.values[:, self.visit.block.targets]
        for chosen in _by_pattern(rows.missing):
            lacks = rows.missing[chosen[0]]
            if lacks.all():
                drawn[chosen] = self.visit.values[self._matcher(lacks).draw(rows, chosen, noise)]
            else:
                self._join(drawn, lacks, rows, chosen, noise)
        return drawn

    def _join(
        self, drawn: Floats, lacks: Bools, rows: Recipients, left: Ints, noise: RowRandom
    ) -> None:
        """Complete the partly observed rows `left`, preferring donors with whom the limits hold."""
        relations, matcher = self._relations(), self._matcher(lacks)
        for _ in range(_REDRAWS):
            donated = self.visit.values[matcher.draw(rows, left, noise)]
            joined = np.where(lacks, donated, drawn[left])
            relations.solve(joined, lacks)
            drawn[left] = joined
            left = left[relations.broken(joined, lacks)]
            if not len(left):
                return
        forced = drawn[left]
        relations.force(forced, lacks)
        drawn[left] = forced

    def _relations(self) -> Relations:
        if self.relations is None:
            visit = self.visit
            columns = [visit.block.columns[position] for position in visit.block.targets]
            numeric = np.array([column.kind == "numeric" for column in columns])
            self.relations = Relations.learn(visit.values[visit.donors], numeric)
            for relation in self.relations.describe([repr(column.label) for column in columns]):
                visit.log("relation", f"Partly observed rows were made to keep {relation}.")
        return self.relations

    def _matcher(self, lacks: Bools) -> _Matcher:
        visit, targets = self.visit, np.array(self.visit.block.targets)
        has = np.all(visit.observed[:, lacks], axis=1)
        if not has.any():
            names = listing(visit.block.columns[position].label for position in targets[lacks])
            visit.log("donors", f"No row has all of {names}, so donors' own imputations were used.")
            has = np.any(visit.observed[:, lacks], axis=1)
        donors = np.flatnonzero(has)
        has[visit.donors] = False
        further = visit.matrix[has]
        gram = visit.donor_gram() + further.T @ further
        design = np.concatenate([visit.design, visit.coding.model_columns(targets[~lacks])])
        regression = _canonical(
            visit, gram, design, visit.coding.model_columns(targets[lacks]), self.method.components
        )
        # A stream for each pattern, so that no row's draw depends on which others are drawn.
        drawn = regression.draw(stream(self.seed, *np.flatnonzero(lacks).tolist()))[0]
        scores = (visit.matrix @ regression.coefficients).take(donors, axis=0)
        if scores.shape[1] == 1:
            return _Matcher(drawn, DonorPool(scores[:, 0], self.method.donors), donors)
        return _Matcher(drawn, NeighbourPool(scores, self.method.donors), donors)


def _by_pattern(missing: Bools) -> list[Ints]:
    """Group the rows by which cells they lack."""
    if (missing == missing[:1]).all():
        return [np.arange(len(missing))] if len(missing) else []
    order = np.lexsort(missing.T)
    ranked = missing[order]
    return np.split(order, np.flatnonzero((ranked[1:] != ranked[:-1]).any(axis=1)) + 1)


def _canonical(
    visit: Visit, gram: Floats, design: Ints, responses: Ints, components: int | str
) -> Regression:
    """Regress the leading canonical variates, each scaled to the same residual variance."""
    count, names = gram[0, 0], visit.coding.names
    fitted = regress(gram, design, responses, names, visit.log)
    unexplained, variates = canonical_variates(gram, responses, fitted.residual)
    if not len(unexplained):
        return regress(gram, design[:1], design[:1], names, visit.log)
    unexplained = unexplained.clip(_LEAST_UNEXPLAINED, 1.0)
    slopes = len(fitted.kept) - 1
    wanted = _predicting(unexplained, slopes, count) if isinstance(components, str) else components
    keep = max(1, min(wanted, slopes))
    weights = variates[:, :keep] / np.sqrt(unexplained[:keep])
    residual = weights.T @ fitted.residual @ weights
    np.fill_diagonal(residual, residual.diagonal().clip(0))
    return replace(fitted, coefficients=fitted.coefficients @ weights, residual=residual)


def _predicting(unexplained: Floats, slopes: int, count: float) -> int:
    """Count the variates until Bartlett's test finds nothing more in the rest."""
    k = len(unexplained)
    taken = np.arange(min(k, slopes))
    remaining = np.cumsum(-np.log(unexplained)[::-1])[::-1][taken]
    statistic = max(count - (k + slopes + 3) / 2, 1.0) * remaining
    found = chdtrc((k - taken) * (slopes - taken), statistic) < _SIGNIFICANCE
    return int(found.cumprod().sum())
