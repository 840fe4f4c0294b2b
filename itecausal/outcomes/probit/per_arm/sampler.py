"""Hamiltonian Monte Carlo for posteriors that are roughly normal.

The motion under the normal approximation is a rotation, made exactly; only what is left of the
density takes leapfrog steps (Shahbaba, Lan, Johnson and Neal 2014). A quarter turn gives an
independent draw where the approximation holds, and more steps are taken where it does not, as
under separation. Chains run in pairs with opposite momenta, so their errors largely cancel.
"""

from collections.abc import Callable

import numpy as np

from itecausal.numerics.arrays import Floats
from itecausal.outcomes.probit.antithetic import antithetic_normals

Density = Callable[[Floats], tuple[Floats, Floats]]

_WARM_UP = 5
_MAX_STEPS = 24
_ACCEPTANCE = (0.8, 0.97)


def sample(
    density: Density, mode: Floats, root: Floats, momenta: Floats, rng: np.random.Generator
) -> Floats:
    """Return a draw for each row of `momenta`, standard normals with partners in adjacent rows.

    `density` gives the log density and gradient of each row; ``root.T @ root`` is the covariance
    of its normal approximation around `mode`.
    """

    def remainder(whitened: Floats) -> tuple[Floats, Floats]:
        value, gradient = density(mode + whitened @ root)
        return value + 0.5 * (whitened**2).sum(axis=1), gradient @ root.T + whitened

    draws, size = momenta.shape
    count = 2 * int(np.ceil(np.sqrt(draws) / 2))
    chains = _Chains(remainder, np.zeros((count, size)))
    steps, settled = 2, 0
    while settled < _WARM_UP:
        acceptance = chains.advance(antithetic_normals(count, size, rng), steps, rng)
        if acceptance < _ACCEPTANCE[0] and steps < _MAX_STEPS:
            steps = min(_MAX_STEPS, steps + 1 + steps // 3)
            continue
        settled += 1
        if acceptance > _ACCEPTANCE[1] and 1 < settled < _WARM_UP:
            steps = max(1, steps - 1)

    kept = []
    padded = np.vstack([momenta, antithetic_normals(-draws % count, size, rng)])
    for momentum in padded.reshape(-1, count, size):
        chains.advance(momentum, steps, rng)
        kept.append(chains.position)
    return mode + np.concatenate(kept)[:draws] @ root


class _Chains:
    """Chains in whitened coordinates; `remainder` is the log density less a standard normal's."""

    def __init__(self, remainder: Density, position: Floats) -> None:
        self._remainder = remainder
        self.position = position
        self._value, self._force = remainder(position)

    def advance(self, momentum: Floats, steps: int, rng: np.random.Generator) -> float:
        """Make one move in every chain, and return the mean chance of acceptance."""
        # An occasional short move frees a chain from a place too steep for the usual step.
        turn, luck = np.repeat(rng.random((2, len(momentum) // 2)), 2, axis=1)
        angle = (np.pi / 2 * np.minimum(1, 0.2 + 10 * turn) / steps)[:, None]
        cos, sin = np.cos(angle), np.sin(angle)

        position, value, force = self.position, self._value, self._force
        before = _energy(position, momentum, value)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                momentum = momentum + angle / 2 * force
                position, momentum = (
                    cos * position + sin * momentum,
                    cos * momentum - sin * position,
                )
                value, force = self._remainder(position)
                momentum = momentum + angle / 2 * force
            chance = np.nan_to_num(
                np.exp(np.minimum(before - _energy(position, momentum, value), 0))
            )

        accepted = luck < chance
        self.position = np.where(accepted[:, None], position, self.position)
        self._value = np.where(accepted, value, self._value)
        self._force = np.where(accepted[:, None], force, self._force)
        return float(chance.mean())


def _energy(position: Floats, momentum: Floats, remainder: Floats) -> Floats:
    return 0.5 * (position**2 + momentum**2).sum(axis=1) - remainder
