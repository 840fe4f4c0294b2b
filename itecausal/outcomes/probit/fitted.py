"""Posterior draws of the cumulative probit P(Y <= y | x) = Phi(h(y) - f(x)'b), for each arm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation
from itecausal.outcomes.probit.rounding import rounded_support
from itecausal.outcomes.protocol import Margin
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
        """Return each arm's margin under the draws numbered `draws`.

        The design may have any number of copies that divides that of the draws, which take them
        in turn.
        """
        patients, copies, columns = design.shape
        features = design.swapaxes(0, 1).reshape(copies * patients, columns)
        if self.basis is not None:
            features = self.basis.features(features)
        width = features.shape[1]
        by_copy = features.T.reshape(width, copies, patients).swapaxes(0, 1)
        margins: list[Margin] = []
        for arm in self.arms:
            if copies == 1:
                location = features @ arm.slopes[draws].T
            else:
                slopes = arm.slopes[draws].reshape(len(draws) // copies, copies, width)
                products = (slopes.swapaxes(0, 1) @ by_copy).transpose(2, 1, 0)
                location = np.ascontiguousarray(products).reshape(patients, len(draws))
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
