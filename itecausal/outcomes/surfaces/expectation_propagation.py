"""Bayesian regression of all arms at once, with priors learned from the data.

This is a restricted expectation propagation (Minka 2001). A normal prior, centred at zero, stands
in for each coefficient's true one. Each round solves that ridge regression, takes each
coefficient's stand-in out again, and scales it so as to reproduce the mean that the true prior
would give. The variance that this leaves out is added at the end. Stand-ins that may move off zero
match both moments, but run away when features are correlated. The arms have free intercepts and
their own residual variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from itecausal.numerics.arrays import Floats, Ints, sums_by
from itecausal.outcomes.surfaces.priors import MAIN_EFFECTS, MODIFIERS, Chances, posterior_variances

_ROUNDS = 40
_TOLERANCE = 0.03
# Larger steps oscillate when there are more coefficients than patients.
_DAMPING = 0.6
# A variance leans on a broader estimate as if that came from this many patients.
_POOLING = 2.0
# Keeps an outcome without noise solvable. The outcome has unit variance.
MIN_VARIANCE = 1e-8
# Past this many coefficients the covariance is kept as that many random directions.
_MAX_RANK = 600


@dataclass(frozen=True, eq=False)
class CoefficientGroup:
    """Coefficients that are shrunk by one learned amount.

    Attributes
    ----------
    features
        The feature that each coefficient multiplies.
    loadings
        Arms by coefficients: the weight of each coefficient in each arm.
    spread, chances
        As in `posterior_variances`.
    """

    features: Ints
    loadings: Floats
    spread: float
    chances: Chances = MAIN_EFFECTS


def shared(features: Ints, arms: int, spread: float) -> CoefficientGroup:
    """Return coefficients that are the same in every arm."""
    return CoefficientGroup(features, np.ones((arms, len(features))), spread)


def differences(features: Ints, arms: int, spread: float) -> CoefficientGroup:
    """Return the arms' departures from the shared coefficients; no arm is the reference."""
    contrasts = np.array([[-1.0], [1.0]]) if arms == 2 else np.eye(arms) - 1 / arms
    loadings = np.repeat(contrasts, len(features), axis=1)
    return CoefficientGroup(np.tile(features, contrasts.shape[1]), loadings, spread, MODIFIERS)


@dataclass(frozen=True, eq=False)
class ArmData:
    """One arm's weighted sums; the last column is the outcome.

    `rows` are centred, and have the cross-products of the patients in at most as many rows as
    there are columns.
    """

    count: int
    weight: float
    centre: Floats
    rows: Floats


def summarise(centre: Floats, gram: Floats, count: int, weight: float) -> ArmData:
    """Return the `ArmData` with these centred cross-products."""
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-13 * max(gram.max(), weight))
    rows = np.empty((rank, len(gram)))
    rows[:, pivots - 1] = np.triu(factor[:rank])
    return ArmData(count, weight, centre, rows)


@dataclass(frozen=True, eq=False)
class RidgeFit:
    """The posterior: arm a's coefficients are ``coefficients[a] + root[a] @ z``, z ~ N(0, I).

    The last coefficient is the intercept. `variance` and `df` are each arm's residual variance
    at unit weight and its degrees of freedom.
    """

    coefficients: Floats
    root: Floats
    variance: Floats
    df: Floats


def fit_ridge(
    arms: Sequence[ArmData], groups: Sequence[CoefficientGroup], variance: Floats | None = None
) -> RidgeFit:
    """Return the posterior, learning the residual variances unless `variance` gives them."""
    groups = [group for group in groups if len(group.features)]
    system = _System(arms, groups)
    sizes = [len(group.features) for group in groups]
    positions = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    prior = np.repeat([group.spread**2 / (4 * len(group.features)) for group in groups], sizes)
    within, between = np.zeros((2, len(prior)))
    counts = np.array([arm.count for arm in arms])
    noise = np.full(len(arms), 0.5) if variance is None else variance
    for _ in range(_ROUNDS):
        state = system.solve(prior, noise)
        for group, own in zip(groups, positions, strict=False):
            within[own], between[own] = posterior_variances(
                state.precision[own], state.shift[own], group.spread, group.chances
            )
        present = 1 / (state.precision + 1 / prior)
        matched = within / np.maximum(1 - within * state.precision, 1e-12)
        prior = prior * (matched / prior) ** _DAMPING

        # Learning a coefficient's SD from the data uses up residuals too.
        used = state.used + (state.precision @ between) * counts / counts.sum()
        df, before = np.maximum(counts - 1 - used, 0), noise
        if variance is None:
            noise = pooled_variances(state.squares, df)
        gap = (within - present) * state.shift / np.sqrt(within + between)
        moves = [gap, np.log(within / present) / 2, np.log(noise / before)]
        if np.abs(np.concatenate(moves)).max() < _TOLERANCE:
            break
    mean, root = system.posterior(prior, noise, between)
    return RidgeFit(*_by_arm(system, arms, mean, root, noise), noise, np.maximum(df, 3))


def pooled_variances(squares: Floats, df: Floats) -> Floats:
    """Return each arm's variance, steadied by the other arms' where it has few patients.

    The pooled variance in turn leans on half the outcome's, which keeps it from collapsing when
    there are more coefficients than patients. Both act on the log scale, so that they cannot
    swamp a variance that is truly far smaller.
    """

    def steadied(squares: Floats, df: Floats, guess: Floats) -> Floats:
        own = np.maximum(squares / np.maximum(df, 1e-6), MIN_VARIANCE)
        return own * (guess / own) ** (_POOLING / (df + _POOLING))

    return steadied(squares, df, steadied(squares.sum(), df.sum(), np.array(0.5)))


@dataclass(frozen=True, eq=False)
class _State:
    """Each coefficient's likelihood, and each arm's residual squares and parameters used."""

    precision: Floats
    shift: Floats
    squares: Floats
    used: Floats


class _System:
    """The normal equations, solved over coefficients or over rows, whichever are fewer."""

    def __init__(self, arms: Sequence[ArmData], groups: Sequence[CoefficientGroup]) -> None:
        self.features = np.concatenate([np.empty(0, np.intp), *(g.features for g in groups)])
        self.loadings = np.hstack([np.empty((len(arms), 0)), *(g.loadings for g in groups)])
        parts = [arm.rows[:, self.features] * self.loadings[a] for a, arm in enumerate(arms)]
        self.x = np.vstack(parts)
        self.y = np.concatenate([arm.rows[:, -1] for arm in arms])
        self.arm = np.repeat(np.arange(len(arms)), [len(part) for part in parts])
        rows, columns = self.x.shape
        self.wide = columns > 1.3 * rows or len(arms) * columns**2 > 2e7
        self.grams = np.empty(0) if self.wide else np.stack([part.T @ part for part in parts])

    def solve(self, prior: Floats, noise: Floats) -> _State:
        row_noise, y = noise[self.arm], self.y
        if self.wide:
            inverse = self._row_whitener(prior, row_noise)
            whitened = inverse @ self.x
            information = np.einsum("ij,ij->j", whitened, whitened)
            mean = prior * ((inverse @ y) @ whitened)
            left = np.maximum(1 - prior * information, 1e-14)
            leverage = 1 - row_noise * np.einsum("ij,ij->j", inverse, inverse)
            used = sums_by(self.arm, leverage, len(noise))
        else:
            covariance = self._covariance(prior, noise)
            mean = covariance @ ((y / row_noise) @ self.x)
            left = np.clip(np.diag(covariance) / prior, 1e-14, 1)
            information = (1 - left) / prior
            used = self.grams.reshape(len(noise), -1) @ covariance.ravel() / noise
        squares = sums_by(self.arm, (y - self.x @ mean) ** 2, len(noise))
        precision = information / left
        return _State(precision, mean / (prior * left), squares, used)

    def posterior(self, prior: Floats, noise: Floats, added: Floats) -> tuple[Floats, Floats]:
        """Return the mean and a root of the covariance.

        `added` is further variance of each coefficient; it moves the others as they regress on it.
        """
        row_noise, size, y = noise[self.arm], len(prior), self.y
        if not self.wide:
            covariance = self._covariance(prior, noise)
            mean = covariance @ ((y / row_noise) @ self.x)
        else:
            inverse = self._row_whitener(prior, row_noise)
            gain = (inverse @ self.x * prior).T
            mean = gain @ (inverse @ y)
            if size > _MAX_RANK:
                return mean, self._sketch(prior, row_noise, added, inverse, gain)
            covariance = np.diag(prior) - gain @ gain.T
        sd = np.sqrt(np.maximum(np.diag(covariance), 1e-14 * prior))
        correlation = covariance / np.outer(sd, sd)
        moved = correlation * (np.sqrt(added) / sd)
        total = correlation + moved @ moved.T
        return mean, sd[:, None] * _cholesky(total)

    def _sketch(
        self, prior: Floats, row_noise: Floats, added: Floats, inverse: Floats, gain: Floats
    ) -> Floats:
        """Draw from the posterior by correcting draws from the prior, in fixed directions."""
        left = np.maximum(1 - np.einsum("ij,ij->i", gain, gain) / prior, 1e-14)
        normal = np.random.default_rng(0).standard_normal
        drawn = np.sqrt(prior + added / left**2)[:, None] * normal((len(prior), _MAX_RANK))
        errors = np.sqrt(row_noise)[:, None] * normal((len(row_noise), _MAX_RANK))
        return (drawn - gain @ (inverse @ (self.x @ drawn + errors))) / np.sqrt(_MAX_RANK)

    def _row_whitener(self, prior: Floats, row_noise: Floats) -> Floats:
        scaled = self.x * np.sqrt(prior)
        factor = _cholesky(scaled @ scaled.T + np.diag(row_noise))
        return lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor

    def _covariance(self, prior: Floats, noise: Floats) -> Floats:
        if len(prior) == 0:
            return np.empty((0, 0))
        precision = np.tensordot(1 / noise, self.grams, 1)
        precision.flat[:: len(prior) + 1] += 1 / prior
        inverse = lapack.dtrtri(_cholesky(precision), lower=True, overwrite_c=True)[0]
        return inverse.T @ inverse


def _cholesky(matrix: Floats) -> Floats:
    """Factor a matrix that rounding may have left just short of positive definite."""
    factor, failed = lapack.dpotrf(matrix, lower=True) if len(matrix) else (matrix, 0)
    for jitter in np.geomspace(1e-12, 1, 7):
        if not failed:
            break
        factor, failed = lapack.dpotrf(matrix + np.diag(jitter * np.diag(matrix)), lower=True)
    return factor


def _by_arm(
    system: _System, arms: Sequence[ArmData], mean: Floats, root: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Sum the groups' coefficients into each arm's, and add the intercepts."""
    both = np.column_stack([mean, root])
    rank = root.shape[1]
    result = np.zeros((len(arms), len(arms[0].centre), 1 + rank + len(arms)))
    for position, arm in enumerate(arms):
        slopes, intercept = result[position, :-1, : 1 + rank], result[position, -1]
        np.add.at(slopes, system.features, system.loadings[position][:, None] * both)
        intercept[: 1 + rank] = -arm.centre[:-1] @ slopes
        intercept[0] += arm.centre[-1]
        intercept[1 + rank + position] = np.sqrt(noise[position] / arm.weight)
    return result[..., 0].copy(), result[..., 1:].copy()
