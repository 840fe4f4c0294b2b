"""Substantive-model-compatible fully conditional specification."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.columns import Column
from itecausal.data.design import build_design
from itecausal.data.stored import stored
from itecausal.data.terms import parse_terms
from itecausal.data.validation import listing
from itecausal.errors import SettingError, TermError
from itecausal.imputation.base.protocol import Block, Method, Visit
from itecausal.imputation.methods.smcfcs.column_roles import Layout, find_copies, refuse_lone_copies
from itecausal.imputation.methods.smcfcs.sampler import CompatibleBlock
from itecausal.numerics.arrays import Floats


@stored("method.smcfcs")
@dataclass(frozen=True)
class SMCFCS(Method):
    """Imputation that agrees with the analysis model (Bartlett et al. 2015).

    The analysis model regresses the outcome on the block's columns, their predictors and
    `terms`. It is logistic if the outcome has two values, and linear otherwise. Each incomplete
    covariate also has a model given the other covariates: normal, logistic, ordinal or
    multinomial. A value is drawn from that model times the likelihood of the row's outcome.

    The outcome always joins the block, so that its missing values come from the analysis model.
    A column of the block that equals one of the terms, such as ``x_squared`` for ``"x^2"``, is
    recomputed from its factors.

    Parameters
    ----------
    outcome : column label
        The analysis model's outcome.
    terms : list, optional
        Its powers, products and splines, such as ``["age^2", "age*sex", "spline(weight)"]``.
        A tuple of labels is their product. Main effects are implied.

    Notes
    -----
    A numeric covariate is taken to be normal given the others. Transform a very skewed one
    first, or use `MPMM` or `PolynomialCombination`.
    """

    outcome: Hashable
    terms: Any = None
    keeps_relations = True

    def __post_init__(self) -> None:
        check_outcome_label(self.outcome)
        if isinstance(self.terms, Iterable) and not isinstance(self.terms, str):
            terms = (tuple(term) if isinstance(term, list) else term for term in self.terms)
            object.__setattr__(self, "terms", tuple(terms))

    @property
    def analysis_outcome(self) -> Hashable:
        """The outcome."""
        return self.outcome

    @property
    def analysis_terms(self) -> Any:
        """The terms."""
        return self.terms

    def split(self, columns: Sequence[Column], positions: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Form one block, with the outcome last."""
        outcome = self._outcome(Block(tuple(columns), positions, ()))
        return [
            positions if outcome is None else (*(p for p in positions if p != outcome), outcome)
        ]

    def check(self, block: Block, values: Floats) -> None:
        """Refuse an outcome with more than two categories, and terms that cannot be built."""
        outcome, terms = self._outcome(block), parse_terms(self.terms, block.columns)
        if outcome is not None and len(levels := block.columns[outcome].levels) > 2:
            raise SettingError(
                f"SMCFCS has a linear and a logistic analysis model, but the outcome "
                f"{self.outcome!r} has the categories {listing(levels)}. Code it as numbers or "
                "as two categories."
            )
        if any(outcome in term.factors for term in terms):
            raise TermError(
                f"A term names the outcome {self.outcome!r}. Terms are made of covariates only."
            )
        if terms:
            build_design(values, block.columns, terms)  # Refuses too many columns or knots.
        missing = np.isnan(values)
        copies = find_copies(block, outcome, terms, values, ~missing)
        refuse_lone_copies(block, copies, dict(enumerate(missing.T)))

    def fit(self, visit: Visit, rng: np.random.Generator) -> CompatibleBlock:
        """Draw the analysis model and each covariate's model from the filled rows."""
        if visit.previous is not None:
            return CompatibleBlock.fit(visit.previous.layout, visit, rng)
        terms = parse_terms(self.terms, visit.block.columns)
        return CompatibleBlock.fit(Layout.of(visit, self._outcome(visit.block), terms), visit, rng)

    def without(self, label: Hashable) -> Method | None:
        """Without the outcome, draw from the covariates' models alone."""
        return _CovariatesAlone(self.outcome, self.terms) if label == self.outcome else self

    def _outcome(self, block: Block) -> int | None:
        return block.position(self.outcome, "outcome")


@dataclass(frozen=True)
class _CovariatesAlone(SMCFCS):
    def _outcome(self, block: Block) -> int | None:
        return None


def check_outcome_label(outcome: Any) -> None:
    """Refuse an `outcome` that is the column itself and not its name."""
    if outcome is None or not isinstance(outcome, Hashable):
        raise SettingError(
            f"outcome= must be the name of a column, such as 'y', not a {type(outcome).__name__}."
        )
