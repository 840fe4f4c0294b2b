"""What SPC needs from an outcome model.

A model gives each arm's distribution given the covariates, once for each posterior draw of its
parameters. It knows nothing of rho: SPC joins the arms through their normal scores.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from itecausal.data.outcome import Outcome, OutcomeKind
from itecausal.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The patients who have an arm and an outcome, with their covariates filled in.

    Attributes
    ----------
    design
        Patients by model columns: complete, roughly standardised, without an intercept.
        Columns may be constant or collinear, overall or within an arm.
    arm
        Positions in `arms`.
    y, censored
        The entries of ``outcome.values`` and ``outcome.censored`` for these patients.
    outcome
        For its label, kind, support and horizon. Its arrays cover all rows of the study.
    cluster
        Each patient's cluster, or None if they are independent. Numbers may be skipped.
    sources
        For each model column, the positions of the covariates that it is made of.
    """

    design: Floats
    names: tuple[str, ...]
    arm: Ints
    arms: tuple[Any, ...]
    y: Floats
    censored: Bools
    outcome: Outcome
    cluster: Ints | None = None
    sources: tuple[tuple[int, ...], ...] = ()

    def take(self, rows: Ints | Bools) -> "TrainingData":
        """Return some of the patients."""
        return replace(
            self,
            design=self.design[rows],
            arm=self.arm[rows],
            y=self.y[rows],
            censored=self.censored[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
        )


class Margin(Protocol):
    """One arm's distribution for n patients under each of d parameter draws.

    Arguments broadcast against (n, d) and may have further leading axes.
    """

    def mean(self) -> Floats:
        """Return the expected outcome, of shape (n, d)."""

    def quantile(self, score: Floats) -> Floats:
        """Return the outcome at a normal score: F^-1(Phi(score))."""

    def scores(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores of P(Y < y) and P(Y <= y), for any real `y`.

        They are equal where the distribution is continuous and infinite outside its support.
        """


class FittedOutcome(Protocol):
    """A fitted model: a stored dataclass whose answers for a row depend on that row alone."""

    @property
    def n_draws(self) -> int:
        """How many posterior draws it holds; any leading run of them is a fair sample."""

    @property
    def description(self) -> str:
        """A phrase that says what was fitted, or chosen."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be warned about."""

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the draws numbered `draws`.

        `design` has shape (n, 1, columns), or (n, len(draws), columns) when a patient's
        covariates differ from draw to draw. `rows` gives each patient's position in the training
        data, or -1; only a cross-fitted model needs it.
        """

    def without_patients(self) -> Self:
        """Return an equivalent fit that holds no patient's value, whatever the study's size."""


@dataclass(frozen=True, eq=False)
class NormalMoments:
    """The posterior of normal margins for n patients and k arms, in closed form.

    With u[a]^2 ~ df[a] / chi2(df[a]), independently by arm, the residual SD of arm a is
    u[a] * scale[:, a] and the arms' means are normal with covariance u[a] * u[b] * cov[:, a, b].

    Attributes
    ----------
    mean : (n, k)
    cov : (n, k, k)
    scale : (n, k), or (1, k) when it is the same for all patients
    df : (k,), optional
        Of an average over clustered patients: the degrees of freedom of each arm's variance in
        `cov`, which then replace the fit's.
    """

    mean: Floats
    cov: Floats
    scale: Floats
    df: Floats | None = None


@runtime_checkable
class NormalOutcome(FittedOutcome, Protocol):
    """A fitted model with normal margins, which SPC summarises by formula."""

    @property
    def df(self) -> Floats:
        """Each arm's degrees of freedom for the residual SD: finite, and at least 3."""

    def expected(self, design: Floats, rows: Ints) -> Floats:
        """Return the mean of `moments`, (n, k), at less cost."""

    def moments(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior for each row of an (n, columns) design."""

    def average(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior of the arms' means averaged over the rows, as one row."""


class OutcomeModel(Protocol):
    """An unfitted model."""

    @property
    def kind(self) -> OutcomeKind | None:
        """The kind of outcome that it needs, or None if it takes any."""

    @property
    def max_fits(self) -> int | None:
        """The most covariate imputations that it should be refitted to, if it is slow."""

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FittedOutcome:
        """Return the posterior, with at least `draws` draws."""


@runtime_checkable
class ChosenOutcome(Protocol):
    """A fit that chose among models. The choice is made once, on the first imputation."""

    def refit_model(self) -> OutcomeModel:
        """Return the chosen model, to be fitted to the other imputations."""


@dataclass(frozen=True, eq=False)
class NormalMargin:
    """A normal `Margin`; `location` is (n, d) and `scale` broadcasts against it."""

    location: Floats
    scale: Floats

    def mean(self) -> Floats:
        """Return the expected outcome."""
        return self.location

    def quantile(self, score: Floats) -> Floats:
        """Return the outcome at a normal score."""
        return self.location + self.scale * score

    def scores(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the standardised residual, twice."""
        score = (y - self.location) / self.scale
        return score, score


def linear_predictor(design: Floats, coefficients: Floats) -> Floats:
    """Multiply an (n, 1 or d, columns) design by (d, columns) coefficients to give (n, d)."""
    if design.shape[1] == 1:
        return design[:, 0] @ coefficients.T
    return np.einsum("ndq,dq->nd", design, coefficients)
