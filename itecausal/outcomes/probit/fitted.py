"""Posterior draws of the cumulative probit P(Y <= y | x) = Phi(h(y) - f(x)'b), for each arm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats, Ints
from itecausal.outcomes.probit.features import varying_features
from itecausal.outcomes.probit.margin import ProbitMargin, Transformation
from itecausal.outcomes.probit.rounding import rounded_support
from itecausal.outcomes.protocol import Margin
from itecausal.outcomes.surfaces.surface import Basis, Columns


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
        locations = self.locations(design, draws)
        return [
            ProbitMargin(arm.transformation, own, draws)
            for arm, own in zip(self.arms, locations, strict=True)
        ]

    def locations(self, design: Floats, draws: Ints) -> Floats:
        """Return the latent means, (arms, patients, draws), for a design as in `margins`."""
        (patients, copies, _), basis = design.shape, self.basis or Columns()
        first = basis.features(design[:, 0])
        slopes = np.array([arm.slopes[draws] for arm in self.arms])
        locations = first @ slopes.swapaxes(1, 2)
        locations += np.array([arm.intercepts[draws] for arm in self.arms])[:, None]
        by_copy = locations.reshape(len(self.arms), patients, -1, copies)
        # A patient's copies differ only in the few features that read a missing cell.
        for rows, some, values in varying_features(basis, design) if copies > 1 else ():
            values -= first[rows[:, None], some].T[:, :, None]
            own = np.ascontiguousarray(np.moveaxis(slopes[:, :, some], -1, 0))
            own = own.reshape(len(values), len(self.arms), -1, copies)
            by_copy[:, rows] += np.einsum("fnc,farc->anrc", values, own)
        return locations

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
