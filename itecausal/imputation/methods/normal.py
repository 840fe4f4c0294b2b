"""Bayesian normal linear regression."""

from dataclasses import dataclass

import numpy as np

from itecausal.data.design import two_valued
from itecausal.data.stored import stored
from itecausal.errors import SettingError
from itecausal.imputation.base.protocol import Block, FittedBlock, Method, Recipients, Visit
from itecausal.imputation.base.row_random import RowRandom
from itecausal.imputation.methods.logistic import Logistic
from itecausal.imputation.models.linear import Regression, regress, regress_block
from itecausal.imputation.models.priors import NormalInverseWishart, RegressionPrior
from itecausal.numerics.arrays import Floats


@stored("method.normal")
@dataclass(frozen=True)
class Normal(Method):
    """Bayesian normal linear regression (Rubin 1987).

    The residual variance and the coefficients are drawn from their posterior, and each missing
    value from the normal distribution that they give. Under the flat prior, a column with just
    two values is imputed by `Logistic` instead, and this is logged.

    Parameters
    ----------
    prior : RegressionPrior or NormalInverseWishart, optional
        The prior of one column's regression, or a joint prior from which each column's is
        derived. By default the prior is flat.
    """

    prior: RegressionPrior | NormalInverseWishart | None = None
    needs_iteration = False

    def __post_init__(self) -> None:
        if not isinstance(self.prior, RegressionPrior | NormalInverseWishart | None):
            raise SettingError(
                f"prior={self.prior!r} must be None, or a RegressionPrior or NormalInverseWishart "
                "from itecausal.imputation."
            )

    @property
    def has_prior(self) -> bool:
        """Whether there is a prior."""
        return self.prior is not None

    def check(self, block: Block, values: Floats) -> None:
        """Refuse a category, and a prior that does not match the columns."""
        block.require_numeric("Normal")
        if isinstance(self.prior, NormalInverseWishart):
            for label in self.prior.mean:
                block.position(label, "prior's column")
        prior = self._prior_of(block)
        for label in prior.predictors if prior else ():
            position = block.position(label, "prior's predictor")
            if position not in block.predictors or block.columns[position].kind != "numeric":
                raise SettingError(
                    f"The prior of column {block.name} covers {label!r}, which is not one of its "
                    "numeric predictors. Take it out of the prior."
                )

    def without(self, label: object) -> Method | None:
        """Take a column out of a joint prior; a regression prior that names it cannot be kept."""
        prior = self.prior
        if isinstance(prior, NormalInverseWishart) and label in prior.mean:
            keep = [name != label for name in prior.mean]
            mean = {name: value for name, value in prior.mean.items() if name != label}
            scale = prior.scale[np.ix_(keep, keep)]
            return Normal(NormalInverseWishart(mean, scale, prior.df - 1, prior.weight))
        return (
            Normal() if isinstance(prior, RegressionPrior) and label in prior.predictors else self
        )

    def fit(self, visit: Visit, rng: np.random.Generator) -> FittedBlock:
        """Draw the coefficients and the residual SD."""
        position = visit.block.targets[0]
        if self.prior is None and two_valued(visit.values[:, position].take(visit.donors)):
            visit.log("method", "It has only two values, so it was imputed by Logistic.")
            return Logistic().fit(visit, rng)
        pseudo = getattr(visit.previous, "pseudo", None)
        if pseudo is None and (prior := self._prior_of(visit.block)):
            pseudo = _PseudoData.of(prior, visit)
        regression = regress_block(visit) if pseudo is None else pseudo.posterior(visit)
        drawn, spread = regression.draw(rng)
        centre, scale = visit.coding.centre[position], visit.coding.scale[position]
        return _Line(centre, drawn[:, 0] * scale, spread[0, 0] * scale, pseudo)

    def _prior_of(self, block: Block) -> RegressionPrior | None:
        if not isinstance(self.prior, NormalInverseWishart):
            return self.prior
        labels = [block.columns[position].label for position in block.predictors]
        covered = [label for label in labels if label in self.prior.mean]
        return self.prior.conditional(block.columns[block.targets[0]].label, covered)


@dataclass(frozen=True, eq=False)
class _Line:
    centre: float
    coefficients: Floats
    sd: float
    pseudo: "_PseudoData | None"

    def draw(self, rows: Recipients, noise: RowRandom) -> Floats:
        return (self.centre + (rows.matrix @ self.coefficients + self.sd * noise.normal()))[:, None]


@dataclass(frozen=True, eq=False)
class _PseudoData:
    """A prior as rows to add to the model matrix, one for each coefficient that it covers."""

    rows: Floats
    df: float
    residual: float

    @classmethod
    def of(cls, prior: RegressionPrior, visit: Visit) -> "_PseudoData":
        coding, target = visit.coding, visit.block.targets[0]
        positions = [*(visit.block.position(label) for label in prior.predictors), target]
        root = np.linalg.inv(np.linalg.cholesky(prior.covariance))
        raw = np.column_stack([root[:, 1:], root @ prior.mean])
        rows = np.zeros((len(root), len(coding.names)))
        rows[:, 0] = root[:, 0]
        centred = raw - root[:, :1] * coding.centre[positions]
        rows[:, coding.model_columns(positions)] = centred / coding.scale[positions]
        return cls(rows, prior.df, prior.scale / coding.scale[target] ** 2)

    def posterior(self, visit: Visit) -> Regression:
        gram, rows = visit.donor_gram() + self.rows.T @ self.rows, len(visit.donors)
        flat = visit.design[~self.rows[:, visit.design].any(axis=0)]
        # The prior's own slopes are always identified, so only the others can need a ridge.
        if ridge := len(flat) > max(rows - 3, 0):
            visit.log("ridge", f"{rows} rows are few for {len(flat)} predictors: a ridge was used.")
            gram[flat, flat] += len(flat)
        own = visit.coding.model_columns(visit.block.targets)
        fitted = regress(gram, visit.design, own, visit.coding.names, visit.log, -len(gram))
        df = self.df + rows - (0 if ridge else max(len(fitted.kept) - len(self.rows), 0))
        residual = fitted.residual + self.residual
        return Regression(fitted.kept, fitted.coefficients, fitted.root, residual, df)
