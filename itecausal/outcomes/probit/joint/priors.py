"""How the arms' parameters are built from coefficients, and which of these are shrunk together.

An arm's parameters are those of its `Likelihood`: the anchor's threshold, the steps between knots
(here as logarithms), and the slopes. The arms' parameters are laid end to end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.outcomes.surfaces.priors import MAIN_EFFECTS, MODIFIERS, Chances

# Fixed prior SDs: of the anchor, and around the baseline's log steps, of all together and of each.
_ANCHOR_SD, _STRETCH_SD, _STEP_SD = 3.0, 1.5, 0.8
# Where the learned priors start to fall off, for each arm's departure from the arms' average:
# in its share of the main effect, in the log of its thresholds' spread, and in their shape.
_PROPORTIONAL_SPREAD, _STRETCH_SPREAD, _SHAPE_SPREAD = 0.15, 0.1, 0.1
# These outcomes say less than normal ones. With as much weight on no modifier as those are given,
# a real one that the data only hint at would be outside the intervals too often.
_WEAK_MODIFIERS = Chances(zero=0.2, normal=0.3, horseshoe=0.1, sparse=0.4)


class GroupPrior(NamedTuple):
    """The prior of features that share a learned scale.

    `main` and `difference` are the SDs that they might add to the latent outcome, in all arms
    alike and as an arm's departure. `chances` are those of the departures.
    """

    main: float
    difference: float
    chances: Chances = _WEAK_MODIFIERS


# Positions among the features, and their prior.
FeatureGroup = tuple[Ints, GroupPrior]


class _Block(NamedTuple):
    """Coefficients with one prior: `by_arm` is (arms, a) and `within` is (parameters, b)."""

    by_arm: Floats
    within: Floats
    spread: float
    chances: Chances = MODIFIERS


@dataclass(frozen=True, eq=False)
class Prior:
    """The parameters are ``centre + loadings @ coefficients``.

    Attributes
    ----------
    groups
        The coefficients that share a learned scale, with their prior. Those before the
        first group are standard normal.
    contrasts, proportional
        Arms by contrasts, and the coefficients that multiply these with the main effect.
    differences
        Which coefficients are differences between the arms.
    """

    centre: Floats
    loadings: Floats
    groups: tuple[tuple[slice, float, Chances], ...]
    steps: int
    contrasts: Floats
    proportional: slice
    differences: Bools

    def loadings_at(self, parameters: Floats, shares: Floats) -> Floats:
        """Return the loadings, given the (arms, parameters) estimates and the arms' information.

        Differences are centred by the arms' `shares` of it. Otherwise they could stand in for the
        main effect when one arm says little, as an arm with few events does.
        """
        main = shares @ parameters
        main[: 1 + self.steps] = 0
        loadings = self.loadings.reshape(*parameters.shape, -1).copy()
        loadings[:, :, self.proportional] = self.contrasts[:, None] * main[:, None]
        loadings -= np.tensordot(shares, loadings, 1) * self.differences
        return loadings.reshape(self.loadings.shape)


def shrunken_prior(
    log_steps: Floats, width: int, groups: Sequence[FeatureGroup], arms: int
) -> Prior:
    """Return a main effect that the arms share, and differences that may vanish."""
    anchor, steps, slopes = _parts(len(log_steps), width)
    alike = np.ones((arms, 1))
    contrasts = np.array([[-1.0], [1.0]]) if arms == 2 else np.eye(arms) - 1 / arms
    fixed = [_Block(np.eye(arms), anchor, 0), _Block(alike, _step_loadings(steps), 0)]
    learned = [_Block(contrasts, np.zeros_like(anchor), _PROPORTIONAL_SPREAD)]
    if len(log_steps):
        learned.append(_Block(contrasts, steps.sum(axis=1, keepdims=True), _STRETCH_SPREAD))
        learned.append(_Block(contrasts, steps @ _waves(len(log_steps)), _SHAPE_SPREAD))
    for features, (main, difference, chances) in groups:
        learned.append(_Block(alike, slopes[:, features], main, MAIN_EFFECTS))
        learned.append(_Block(contrasts, slopes[:, features], difference, chances))
    return _assemble(log_steps, width, fixed, learned, contrasts)


def separate_prior(log_steps: Floats, width: int, arms: int) -> Prior:
    """Return a prior under which the arms have nothing in common."""
    anchor, steps, slopes = _parts(len(log_steps), width)
    fixed = [_Block(np.eye(arms), np.hstack([anchor, _step_loadings(steps)]), 0)]
    learned = [_Block(own[:, None], slopes, 1.0, MAIN_EFFECTS) for own in np.eye(arms)]
    return _assemble(log_steps, width, fixed, learned, np.empty((arms, 0)))


def _parts(steps: int, width: int) -> tuple[Floats, Floats, Floats]:
    anchor, own_steps, slopes = np.split(np.eye(1 + steps + width), [1, 1 + steps], axis=1)
    return _ANCHOR_SD * anchor, own_steps, slopes


def _step_loadings(steps: Floats) -> Floats:
    return np.column_stack([_STRETCH_SD * steps.sum(axis=1), _STEP_SD * steps])


def _waves(steps: int) -> Floats:
    """Return cosines over the steps, smaller the faster they turn, with a mean square of 1."""
    order = np.arange(1, steps)
    waves = np.cos(np.pi * np.outer(np.arange(steps) + 0.5, order) / steps) / order
    return waves / np.sqrt(np.mean(waves**2)) if steps > 1 else waves


def _assemble(
    log_steps: Floats, width: int, fixed: list[_Block], learned: list[_Block], contrasts: Floats
) -> Prior:
    blocks = [np.kron(block.by_arm, block.within) for block in fixed + learned]
    ends = np.cumsum([block.shape[1] for block in blocks])[len(fixed) - 1 :]
    groups = tuple(
        (slice(start, stop), block.spread, block.chances)
        for start, stop, block in zip(ends, ends[1:], learned, strict=False)
        if stop > start
    )
    centre = np.tile(np.concatenate([[0.0], log_steps, np.zeros(width)]), len(contrasts))
    proportional = slice(ends[0], ends[0] + contrasts.shape[1])
    differences = np.repeat(
        [block.by_arm is contrasts for block in fixed + learned], [each.shape[1] for each in blocks]
    )
    return Prior(
        centre, np.hstack(blocks), groups, len(log_steps), contrasts, proportional, differences
    )
