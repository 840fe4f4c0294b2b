"""The model of a skewed, bounded, count or zero-heavy outcome."""

from dataclasses import replace

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.outcomes.probit.baseline import observed_support
from itecausal.outcomes.probit.model import FittedProbit, fit_probit, require_kind
from itecausal.outcomes.protocol import TrainingData

# A further value falls outside the range of n others 2 times in n + 1.
_FEW_PATIENTS = 80


class Transformed:
    """A normal linear model in each arm, after a monotone transformation learned with it.

    The outcome takes only values that the study has shown, so counts stay whole, bounds hold
    and the mean is finite, in any units.
    """

    kind: OutcomeKind = "numeric"
    max_fits = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> FittedProbit:
        """Return the posterior, with at least `draws` draws."""
        require_kind(data, self.kind, "transformed")
        support = observed_support(data.y)
        description = (
            "linear model in each arm after a learned monotone transformation, within the "
            f"observed range {support[0]:g} to {support[-1]:g}"
        )
        fitted = fit_probit(data, support, description, draws, rng)
        return replace(fitted, notes=(*fitted.notes, *_range_notes(data)))


def _range_notes(data: TrainingData) -> list[str]:
    """Warn when few patients set the range, unless ties show that its ends are real limits."""
    patients, low, high = len(data.y), data.y.min(), data.y.max()
    if patients >= _FEW_PATIENTS or min((data.y == low).sum(), (data.y == high).sum()) > 1:
        return []
    return [
        f"The transformed model stays within the observed range, {low:g} to {high:g}. With only "
        f"{patients} values of {data.outcome.label!r}, unseen outcomes may well lie outside it, "
        "so patients' intervals are somewhat too narrow. Compare with the linear model."
    ]
