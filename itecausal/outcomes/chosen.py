"""A fit that was chosen among models, with the reason."""

from dataclasses import dataclass, replace
from typing import Self

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.protocol import (
    ChosenOutcome,
    FittedOutcome,
    Margin,
    NormalMoments,
    NormalOutcome,
    OutcomeModel,
)
from itecausal.outcomes.registry import MEANS, family_model, resolve_model


@stored("auto")
@dataclass(frozen=True, eq=False)
class Chosen:
    """The fit of the model called `name`, with the reason for choosing it and any `advice`.

    Unless `by_auto`, the name was given, and only the family was chosen.
    """

    name: str
    fitted: FittedOutcome
    reason: str
    advice: tuple[str, ...] = ()
    by_auto: bool = True

    @property
    def n_draws(self) -> int:
        """How many posterior draws it holds."""
        return self.fitted.n_draws

    @property
    def description(self) -> str:
        """What was chosen, and why."""
        if self.by_auto:
            return f"{self.fitted.description}; auto chose {self.name!r} {self.reason}"
        return self.fitted.description + (self.reason and f"; not a normal model, {self.reason}")

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be warned about."""
        return (*self.fitted.notes, *self.advice)

    @property
    def shrunken(self) -> bool:
        """Whether the arms' differences were shrunk."""
        return self.name in MEANS

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the numbered draws."""
        return self.fitted.margins(design, draws, rows)

    def without_patients(self) -> Self:
        """Return an equivalent fit that holds no patient's value; the advice quotes some."""
        return replace(self, fitted=self.fitted.without_patients(), advice=())

    def refit_model(self) -> OutcomeModel:
        """Return the chosen model, so that other imputations and folds need not choose again."""
        if isinstance(self.fitted, ChosenOutcome):
            return self.fitted.refit_model()
        if self.name in MEANS:
            return family_model(self.name, normal=isinstance(self, ChosenNormal))
        return resolve_model(self.name)


@stored("auto.normal")
@dataclass(frozen=True, eq=False)
class ChosenNormal(Chosen):
    """A choice that is a `NormalOutcome`."""

    fitted: NormalOutcome

    @property
    def df(self) -> Floats:
        """Each arm's degrees of freedom for the residual SD."""
        return self.fitted.df

    def expected(self, design: Floats, rows: Ints) -> Floats:
        """Return each row's posterior mean."""
        return self.fitted.expected(design, rows)

    def moments(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior for each row."""
        return self.fitted.moments(design, rows)

    def average(self, design: Floats, rows: Ints) -> NormalMoments:
        """Return the posterior of the arms' means averaged over the rows."""
        return self.fitted.average(design, rows)


def chosen(
    name: str,
    fitted: FittedOutcome,
    reason: str,
    advice: tuple[str, ...] = (),
    by_auto: bool = True,
) -> Chosen:
    """Return the `Chosen`, which is a `NormalOutcome` if `fitted` is."""
    if isinstance(fitted, NormalOutcome):
        return ChosenNormal(name, fitted, reason, advice, by_auto)
    return Chosen(name, fitted, reason, advice, by_auto)
