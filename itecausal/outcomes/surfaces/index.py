"""One prognostic index for all arms, through a curve of each arm's own.

This is the single-index model with multiple links (Park, Petkova, Tarpey and Ogden 2020). It
suits effects that depend on baseline risk, and covariates that act multiplicatively. The curves
and the index are fitted in turn, the index by Gauss-Newton steps.
"""

from dataclasses import dataclass, replace

import numpy as np

from itecausal.data.stored import stored
from itecausal.numerics.arrays import Floats
from itecausal.outcomes.features import rounded_out
from itecausal.outcomes.surfaces.expectation_propagation import (
    CoefficientGroup,
    RidgeFit,
    fit_ridge,
    shared,
)
from itecausal.outcomes.surfaces.surface import (
    DIFFERENCE_SPREAD,
    MAIN_SPREAD,
    Columns,
    Sample,
    Surface,
    arm_data,
    effect_groups,
    fit_surface,
)

_STEPS = 6
_KNOT_QUANTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
# The curves go on straight from this many SDs beyond the patients seen.
_OVERHANG = 1.0


@stored("surface.index")
@dataclass(frozen=True, eq=False)
class IndexCurve:
    """A quadratic spline of the standardised index: its line, its square and its bends."""

    direction: Floats
    centre: float
    knots: Floats
    low: float
    high: float

    def index(self, design: Floats) -> Floats:
        """Return each patient's index."""
        return design @ self.direction - self.centre

    def features(self, design: Floats) -> Floats:
        """Return the spline's basis."""
        index = self.index(design)[:, None]
        inside = np.clip(index, self.low, self.high)
        ramps = self._ramps(inside)
        return np.hstack([index, ramps * (ramps / 2 + index - inside)])

    def slopes(self, design: Floats) -> Floats:
        """Return the derivatives of `features` along the index."""
        inside = np.clip(self.index(design), self.low, self.high)[:, None]
        return np.hstack([np.ones_like(inside), self._ramps(inside)])

    def _ramps(self, index: Floats) -> Floats:
        # Bends point outwards, so that the prior is tightest where most patients are.
        past = index - self.knots
        return np.hstack([index, np.where(past * self.knots > 0, past, 0)])


@stored("surface.index_tilt")
@dataclass(frozen=True, eq=False)
class IndexTilt:
    """How each arm's mean moves with the index's direction: a block of features an arm."""

    curve: IndexCurve
    links: Floats

    def features(self, design: Floats) -> Floats:
        """Return each arm's slope times the columns."""
        slopes = self.curve.slopes(design) @ self.links.T
        return (slopes[:, :, None] * design[:, None, :]).reshape(len(design), -1)


def fit_index(sample: Sample, direction: Floats) -> Surface:
    """Fit the model from a first guess at the index's direction."""
    width, arms = 2 + len(_KNOT_QUANTILES), sample.arms
    groups = _curve_groups(width, arms)
    for _ in range(_STEPS):
        curve = _curve(sample.design, direction)
        links = fit_surface([curve], groups, sample)[1]
        step = _direction_step(sample, curve, links)
        direction = step.coefficients[0, :-1]
        moved = curve.index(sample.design) - _curve(sample.design, direction).index(sample.design)
        if np.mean(moved**2) < 0.1 * links.variance.mean() / len(moved):
            break
    # Shrunken linear terms stand for whatever one index cannot express.
    columns = sample.design.shape[1]
    curve = _curve(sample.design, direction)
    groups += effect_groups(width, columns, arms)[1:]
    surface = fit_surface([curve, Columns()], groups, sample)[0]
    return _with_index_error(surface, curve, step.root[0, :-1, :-arms], sample)


def _curve(design: Floats, direction: Floats) -> IndexCurve:
    index = design @ direction
    scale = float(index.std()) or 1.0
    centre = float(index.mean()) / scale
    index = index / scale - centre
    knots = np.quantile(index, _KNOT_QUANTILES).round(2)
    low, high = rounded_out(index.min() - _OVERHANG, index.max() + _OVERHANG)
    return IndexCurve(direction / scale, centre, knots, low, high)


def _curve_groups(width: int, arms: int) -> list[CoefficientGroup]:
    """Return a common curve, and departures that are as smooth as each arm needs."""
    bends = np.arange(1, width)
    groups = [*effect_groups(0, 1, arms), shared(bends, arms, MAIN_SPREAD)]
    for own in np.eye(arms):
        groups.append(
            CoefficientGroup(bends, np.outer(own, np.ones(len(bends))), DIFFERENCE_SPREAD)
        )
    return groups


def _direction_step(sample: Sample, curve: IndexCurve, links: RidgeFit) -> RidgeFit:
    """Regress on the columns, with the curves replaced by their tangents."""
    own = links.coefficients[sample.arm]
    slope = np.einsum("ij,ij->i", curve.slopes(sample.design), own[:, :-1])
    fitted = np.einsum("ij,ij->i", curve.features(sample.design), own[:, :-1])
    tangent = slope[:, None] * sample.design
    working = replace(sample, design=tangent, y=sample.y - fitted + tangent @ curve.direction)
    group = shared(np.arange(tangent.shape[1]), sample.arms, MAIN_SPREAD)
    return fit_ridge(arm_data([Columns()], working), [group], links.variance)


def _with_index_error(surface: Surface, curve: IndexCurve, root: Floats, sample: Sample) -> Surface:
    """Add the uncertainty of the index's direction, whose covariance has this root."""
    arms, size, rank = surface.root.shape
    columns = len(root)
    error = IndexTilt(curve, surface.coefficients[:, : 2 + len(curve.knots)])
    added = arms * columns
    coefficients = np.hstack([np.zeros((arms, added)), surface.coefficients])
    total = np.zeros((arms, added + size, rank + root.shape[1]))
    total[:, added:, :rank] = surface.root
    for position, arm in enumerate(arm_data([error], sample)):
        block = slice(position * columns, (position + 1) * columns)
        total[position, block, rank:] = root
        # The intercept makes up for any shift of the arm's own patients.
        total[position, -1, rank:] = -arm.centre[block] @ root
    return Surface((error, *surface.bases), coefficients, total)
