"""The cumulative probit family with a shrunken mean, and which numbers need that family."""

from dataclasses import dataclass, replace

import numpy as np

from itecausal.data.outcome import OutcomeKind
from itecausal.data.stored import stored
from itecausal.numerics.arrays import Ints, sums_by
from itecausal.outcomes.probit.features import SHRUNKEN_PRIORS, MeanFeatures, shrunken_features
from itecausal.outcomes.probit.fitted import FittedProbit
from itecausal.outcomes.probit.joint.fit import JointProbit
from itecausal.outcomes.probit.joint.posterior import Start
from itecausal.outcomes.probit.notes import range_notes
from itecausal.outcomes.protocol import TrainingData

# An end of the range is a limit if this share of the patients, and so many, lie exactly on it.
_PILED_SHARE, _PILED_COUNT = 0.05, 3
_FEW_VALUES = 12
# A normal model is unfit when a limit is within this many SDs of an arm's mean. Whole numbers
# that are never negative are nearly always counts or scores, whose limit at zero is certain.
_NEAR, _NEAR_FOR_COUNTS = 2.75, 4.0
_USUAL_CEILINGS = (1, 10, 100)


@stored("probit.warm_start")
@dataclass(frozen=True, eq=False)
class WarmStart:
    """What a fit to arms of these `sizes` learned that serves their other imputations too."""

    sizes: Ints
    features: MeanFeatures
    start: Start


@stored("probit.shrunken")
@dataclass(frozen=True, eq=False)
class ShrunkenFit(FittedProbit):
    """The draws, and a start for the next fit."""

    warm: WarmStart | None = None

    def refit_model(self) -> "ShrunkenProbit":
        """Return the model, which fits another imputation more quickly."""
        return ShrunkenProbit(self.warm)


@dataclass(frozen=True)
class ShrunkenProbit:
    """Lines and gentle curves that the arms share, and differences shrunk by a learned amount."""

    warm: WarmStart | None = None
    kind: OutcomeKind | None = None
    max_fits: int | None = None

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> ShrunkenFit:
        """Return the posterior, with at least `draws` draws."""
        sizes, warm = np.bincount(data.arm), self.warm
        # A fold has fewer patients, and must learn nothing from those that it holds out.
        if warm is not None and np.array_equal(warm.sizes, sizes):
            features, start = warm.features, warm.start
        else:
            features, start = shrunken_features(data)[0], None
        model = JointProbit(data, features, features.groups(SHRUNKEN_PRIORS), start)
        warm = WarmStart(sizes, features, model.posterior.end) if start is None else None
        return ShrunkenFit(**vars(finish(model, draws, rng)), warm=warm)


def finish(
    model: JointProbit, draws: int, rng: np.random.Generator, added: str = ""
) -> FittedProbit:
    """Draw from the posterior and describe it; `added` names what a flexible mean adds."""
    data, support = model.data, model.support
    family = {
        "binary": "a probit model",
        "ordinal": f"an ordered probit model on {len(support)} levels",
        "survival": "a probit survival model on a Kaplan-Meier baseline",
        "numeric": "an ordered probit model that keeps to the values seen",
    }[data.outcome.kind]
    terms = "shared lines and gentle curves" + (f", {added}" if added else "")
    description = f"{family}, with {terms}, and shrinkage of the arms' differences"
    fitted = model.draw(description, draws, rng)
    if data.outcome.kind != "numeric":
        return fitted
    return replace(fitted, notes=(*fitted.notes, *range_notes(data, "probit")))


def needs_probit(data: TrainingData) -> str | None:
    """Return why a normal model would impute impossible values, or None if it would not."""
    if data.outcome.kind != "numeric":
        return f"as the outcome is {data.outcome.kind}"
    y = data.y
    low, high = y.min(), y.max()
    for end in (low, high):
        piled = int((y == end).sum())
        if piled >= max(_PILED_COUNT, _PILED_SHARE * len(y)):
            return f"as {piled / len(y):.0%} of the values are at the limit {end:g}"
    whole = bool((y == np.rint(y)).all())
    if whole and high - low < min(_FEW_VALUES, len(y) / 3):
        return f"as the values are whole numbers from {low:g} to {high:g}"

    counts = np.maximum(np.bincount(data.arm), 1)
    means = sums_by(data.arm, y) / counts
    sds = np.sqrt(sums_by(data.arm, (y - means[data.arm]) ** 2) / counts)
    reach = (_NEAR_FOR_COUNTS if whole else _NEAR) * sds
    if low >= 0 and (means < reach).any():
        return f"as the values {'are counts or scores' if whole else 'are never negative'}"
    if high <= 0 and (means > -_NEAR * sds).any():
        return "as the values are never positive"
    ceiling = next((limit for limit in _USUAL_CEILINGS if high <= limit), np.inf)
    if low >= 0 and (ceiling - means < _NEAR * sds).any():
        return f"as the values stay between 0 and {ceiling:g}"
    return None
