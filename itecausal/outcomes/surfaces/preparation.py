"""From the training data to a standardised sample, and what each arm could not see."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from itecausal.data.stored import stored
from itecausal.data.validation import listing, plain
from itecausal.errors import DataError, OutcomeError
from itecausal.numerics.arrays import Floats, Ints, sums_by
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.surface import Sample

# The prior SD of a slope that an arm cannot estimate. An indicator's levels are two units
# apart, so a level never seen in the arm may move the outcome by its whole SD.
_UNSEEN_SD = 0.5
_EXACT_VARIANCE = 1e-5


@stored("surface.frame")
@dataclass(frozen=True, eq=False)
class Frame:
    """The outcome's units, and the directions in which an arm's covariates never varied.

    Attributes
    ----------
    centres, scale
        Each arm's mean outcome, and the SD within arms.
    unseen, anchors
        For each arm, columns by directions, and where its patients lie along each.
    """

    centres: Floats
    scale: float
    unseen: tuple[Floats, ...]
    anchors: tuple[Floats, ...]

    @property
    def offsets(self) -> Floats:
        """What puts the arms' standardised means on a common scale."""
        return (self.centres - self.centres.mean()) / self.scale

    @property
    def rank(self) -> int:
        """The number of unseen directions in all arms."""
        return sum(map(len, self.anchors))

    def unseen_loadings(self, design: Floats) -> Floats:
        """Return (n, arms, rank) loadings, zero for a patient like an arm's own."""
        loadings, start = np.zeros((len(design), len(self.centres), self.rank)), 0
        for arm, (directions, anchor) in enumerate(zip(self.unseen, self.anchors, strict=True)):
            loadings[:, arm, start : start + len(anchor)] = design @ directions - anchor
            start += len(anchor)
        return _UNSEEN_SD * loadings


def prepare(data: TrainingData, model: str, least: int) -> tuple[Sample, Frame, list[str]]:
    """Standardise the outcome for a `model` that needs `least` patients in every arm."""
    counts = np.bincount(data.arm, minlength=len(data.arms))
    if counts.min() < least:
        remedy = "Use the outcome model 'shrinkage'." if least > 2 else "Remove that arm."
        raise DataError(
            f"Arm {plain(data.arms[int(counts.argmin())])!r} has {counts.min()} patients with an "
            f"outcome, but {model} needs {least} in every arm. {remedy}"
        )
    centres = sums_by(data.arm, data.y) / counts
    centred = data.y - centres[data.arm]
    steady = [np.ptp(data.y[data.arm == position]) == 0 for position in range(len(counts))]
    if all(steady):
        raise OutcomeError(
            f"The outcome {data.outcome.label!r} is constant within every arm, so it has no "
            "residual to correlate. Choose an outcome that varies."
        )
    largest = float(np.abs(centred).max())
    scale = largest * float((centred / largest).std())
    # Rounding lets a change of units leave every choice that follows exactly as it was.
    y = np.round(centred / scale, 8)
    unseen, anchors = zip(
        *(_unseen(data.design[data.arm == position]) for position in range(len(counts))),
        strict=True,
    )
    notes = _unseen_notes(data, unseen) + [
        f"Everyone in arm {plain(label)!r} has the same {data.outcome.label!r}, which a normal "
        "model describes poorly. Consider the outcome model 'transformed'."
        for label, same in zip(data.arms, steady, strict=True)
        if same
    ]
    if ((data.y == data.y.min()) | (data.y == data.y.max())).all():
        notes.append(
            f"The outcome {data.outcome.label!r} has only two values, but {model} takes it to be "
            "normal, so patients' intervals and probabilities mean little. Use the outcome model "
            "'binary'."
        )
    sample = Sample(data.design, data.arm, y, np.ones(len(y)), len(counts))
    return sample, Frame(centres, scale, unseen, anchors), notes


def exactness_notes(data: TrainingData, variances: Floats) -> list[str]:
    """Warn if the standardised residual `variances` are all next to nothing."""
    if variances.max() > _EXACT_VARIANCE:
        return []
    return [
        f"The covariates give the outcome {data.outcome.label!r} almost exactly, so intervals "
        "have next to no width. Remove covariates that were derived from the outcome."
    ]


def balanced_folds(arm: Ints, folds: int, rng: np.random.Generator) -> Ints:
    """Deal each arm's patients at random, and evenly, to the folds."""
    order = rng.permutation(len(arm))
    fold = np.empty(len(arm), dtype=np.intp)
    for position in np.unique(arm):
        rows = order[arm[order] == position]
        fold[rows] = np.arange(len(rows)) % folds
    return fold


def thinned(rows: Ints, arm: Ints, most: int, rng: np.random.Generator) -> Ints:
    """Return at most about `most` of the rows, taking from the largest arms first."""
    if len(rows) <= most:
        return rows
    counts = np.bincount(arm[rows])
    caps = np.arange(1, most + 1)
    cap = caps[np.minimum(counts, caps[:, None]).sum(axis=1) <= most].max(initial=1)
    order = rng.permutation(rows)
    return np.sort(np.concatenate([order[arm[order] == a][:cap] for a in range(len(counts))]))


def _unseen(design: Floats) -> tuple[Floats, Floats]:
    patients, columns = design.shape
    centre = design.mean(axis=0)
    centred = design - centre
    # For want of patients many directions may be flat; the learned prior speaks for those.
    constant = np.flatnonzero(centred.std(axis=0) < 1e-5)
    unseen = (np.arange(columns)[:, None] == constant).astype(float)
    if patients > columns + 1:
        variances, directions = np.linalg.eigh(centred.T @ centred / patients)
        unseen = directions[:, variances < 1e-10 * variances.max(initial=1.0)]
    return unseen, centre @ unseen


def _unseen_notes(data: TrainingData, unseen: tuple[Floats, ...]) -> list[str]:
    arms: dict[str, list[Any]] = {}
    for label, directions in zip(data.arms, unseen, strict=True):
        if directions.size:
            names = np.array(data.names, dtype=object)[(directions**2).sum(axis=1) > 1e-6]
            arms.setdefault(listing(names), []).append(label)
    return [
        f"The covariates {names} are constant or collinear in "
        f"{'every arm' if len(labels) == len(unseen) else 'arm ' + listing(labels)}. Patients "
        "who break that pattern get wide intervals. Leave out or merge these covariates to "
        "avoid that."
        for names, labels in arms.items()
    ]
