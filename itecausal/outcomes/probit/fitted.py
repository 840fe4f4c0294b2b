"""Posterior draws of the cumulative probit P(Y <= y | x) = Phi(h(y) - f(x)'b), for each arm."""

from dataclasses import dataclass, replace
from typing import Self

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation
from itecausal.outcomes.probit.rounding import rounded_support
from itecausal.outcomes.protocol import Margin, linear_predictor
from itecausal.outcomes.surfaces.surface import Basis


@stored("probit.arm")
@dataclass(frozen=True, eq=False)
class ProbitArm:
    """One arm's draws: `intercepts` is (draws,) and `slopes` is (draws, features)."""

    transformation: Transformation
    intercepts: Floats
    slopes: Floats


@stored("probit")
@dataclass(frozen=True, eq=False)
class FittedProbit:
    """A `FittedOutcome` with a cumulative probit model for each arm.

    Attributes
    ----------
    basis
        Its features are f(x). Without one, f(x) is the model columns.
    shrunken
        Whether the arms' differences were shrunk.
    common
        The values of the support that are no one patient's: levels, heaps and the horizon.
    """

    arms: tuple[ProbitArm, ...]
    description: str
    notes: tuple[str, ...]
    basis: Basis | None = None
    shrunken: bool = False
    common: tuple[float, ...] = ()

    @property
    def n_draws(self) -> int:
        """How many posterior draws it holds."""
        return len(self.arms[0].slopes)

    def margins(self, design: Floats, draws: Ints, rows: Ints) -> list[Margin]:
        """Return each arm's margin under the draws numbered `draws`."""
        if self.basis is not None:
            patients, copies, columns = design.shape
            flat = self.basis.features(design.reshape(patients * copies, columns))
            design = flat.reshape(patients, copies, flat.shape[1])
        margins: list[Margin] = []
        for arm in self.arms:
            location = linear_predictor(design, arm.slopes[draws])
            location += arm.intercepts[draws]
            margins.append(ProbitMargin(arm.transformation, location, draws))
        return margins

    def without_patients(self) -> Self:
        """Return the fit on a rounded support."""
        support = self.arms[0].transformation.support
        rounded = rounded_support(support, self.common)
        arms = tuple(
            replace(arm, transformation=arm.transformation.with_values(rounded))
            for arm in self.arms
        )
        exact, coarse = (f"{values[0]:g} to {values[-1]:g}" for values in (support, rounded))
        description, *notes = (
            text.replace(exact, coarse) for text in (self.description, *self.notes)
        )
        return replace(self, arms=arms, description=description, notes=tuple(notes))
