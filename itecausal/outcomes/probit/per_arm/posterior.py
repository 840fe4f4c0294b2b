"""One arm's priors, with their learned scales, and the mode of its posterior.

The steps between knots are on the log scale here, so that any parameters are valid. All priors
are normal. With s the SD of the latent outcome over the arm's patients:

- the anchor's threshold has mean 0 and SD 1.5 s, near Jeffreys' prior for a proportion;
- a log step has SD 1.5 around s times the baseline's step;
- the coefficients have mean 0 and one SD, which the evidence sets (MacKay 1992). An SD for each
  would overfit when there are many.
"""

import numpy as np
from scipy.linalg import solve_triangular

from itecausal.numerics.arrays import Floats
from itecausal.outcomes.probit.likelihood import Likelihood

_ANCHOR_SD = 1.5
_LOG_STEP_SD = 1.5
# The coefficients' scale is learned as if one more coefficient of this size had been seen.
_TYPICAL_SLOPE = 0.5
_MAX_ITERATIONS = 60
_MAX_HALVINGS = 30


class Posterior:
    """A posterior density, its `mode`, and a `root` of its covariance as if it were normal."""

    def __init__(self, likelihood: Likelihood, design: Floats) -> None:
        self.likelihood = likelihood
        self._set_prior(1.0, np.ones(design.shape[1]))
        self.mode = self._centre.copy()
        self.mode[0] = likelihood.knot_scores[likelihood.anchor]
        for _ in range(_MAX_ITERATIONS):
            gain = self._newton_step()
            # Far from the mode, the fit says little about the scales.
            if gain < 1 and self._learn_prior(design) < 0.02 and gain < 0.01:
                break

    def natural(self, points: Floats) -> Floats:
        """Return the likelihood's parameters, in which the steps are not logarithms."""
        parameters = points.copy()
        parameters[..., self.likelihood.steps] = np.exp(points[..., self.likelihood.steps])
        return parameters

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the log density, minus infinity where it overflows, and its gradient."""
        steps = self.likelihood.steps
        with np.errstate(all="ignore"):
            parameters = self.natural(points)
            value, gradient = self.likelihood.evaluate(parameters)
            gradient[:, steps] *= parameters[:, steps]
            pull = (points - self._centre) / self._variance
            value -= 0.5 * (pull * (points - self._centre)).sum(axis=1)
            gradient -= pull
        valid = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        return np.where(valid, value, -np.inf), np.where(valid[:, None], gradient, 0.0)

    def _set_prior(self, spread: float, slope_variance: Floats) -> None:
        log_steps = np.log(spread * np.diff(self.likelihood.knot_scores))
        self._centre = np.concatenate([[0.0], log_steps, np.zeros(len(slope_variance))])
        self._variance = np.concatenate(
            [[(_ANCHOR_SD * spread) ** 2], np.full(len(log_steps), _LOG_STEP_SD**2), slope_variance]
        )

    def _newton_step(self) -> float:
        """Move towards the mode, and return the gain in log density that was expected."""
        steps = self.likelihood.steps
        (value,), (gradient,) = self.evaluate(self.mode[None])
        parameters = self.natural(self.mode)
        stretch = np.ones(len(parameters))
        stretch[steps] = parameters[steps]
        precision = self.likelihood.information(parameters) * np.outer(stretch, stretch)
        # The log scale bends the density; only bends that keep it concave are counted.
        bend = np.zeros(len(parameters))
        bend[steps] = -(gradient + (self.mode - self._centre) / self._variance)[steps]
        precision += np.diag(1 / self._variance + np.maximum(bend, 0))
        self.root = solve_triangular(np.linalg.cholesky(precision), np.eye(len(bend)), lower=True)

        whitened = self.root @ gradient
        move = whitened @ self.root
        for _ in range(_MAX_HALVINGS):
            if self.evaluate((self.mode + move)[None])[0][0] >= value:
                self.mode = self.mode + move
                break
            move = move / 2
        return 0.5 * float(whitened @ whitened)

    def _learn_prior(self, design: Floats) -> float:
        """Update the priors' scales, and return the largest change in a log variance."""
        slopes, before = self.likelihood.slopes, self._variance
        mean, variance = self.mode[slopes], (self.root[:, slopes] ** 2).sum(axis=0)
        determined = (1 - variance / before[slopes]).sum()
        common = (_TYPICAL_SLOPE**2 + mean @ mean) / (1 + determined)
        self._set_prior(float(np.sqrt(1 + np.var(design @ mean))), np.full(len(mean), common))
        return float(np.abs(np.log(self._variance / before)).max())
