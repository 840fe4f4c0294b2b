"""From the training data to a standardised sample, and what each arm could not see."""

from dataclasses import dataclass, replace

import numpy as np

from itecausal.data.stored import stored
from itecausal.data.validation import plain
from itecausal.errors import DataError, OutcomeError
from itecausal.inference.clustered import intraclass_correlation
from itecausal.numerics.arrays import Floats, sums_by, take_rows
from itecausal.outcomes.features import LimitedColumns, learn_columns
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.surface import Sample
from itecausal.outcomes.unseen import UNSEEN_SD, unseen_directions, unseen_notes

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
    columns
        Limits the model columns before anything else reads them; None leaves them as they are.
    """

    centres: Floats
    scale: float
    unseen: tuple[Floats, ...]
    anchors: tuple[Floats, ...]
    columns: LimitedColumns | None = None

    def limit(self, design: Floats) -> Floats:
        """Return the columns as the fit saw them."""
        return design if self.columns is None else self.columns.features(design)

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
        return UNSEEN_SD * loadings


def prepare(
    data: TrainingData, model: str, least: int, limit: bool = True
) -> tuple[Sample, Frame, list[str]]:
    """Standardise the outcome for a `model` that needs `least` patients in every arm.

    With clusters, the sample's `ratio` is a first guess from the outcome alone.
    """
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
    columns = learn_columns(data.design) if limit else None
    design = data.design if columns is None else columns.features(data.design)
    unseen, anchors = [], []
    for position in range(len(counts)):
        own = take_rows(design, np.flatnonzero(data.arm == position))
        centre = own.mean(axis=0)
        own -= centre
        unseen.append(unseen_directions(own))
        anchors.append(unseen[-1] @ centre)
    notes = unseen_notes(data, unseen) + [
        f"Everyone in arm {plain(label)!r} has the same {data.outcome.label!r}, which a normal "
        "model describes poorly. Leave outcome_model unset."
        for label, same in zip(data.arms, steady, strict=True)
        if same
    ]
    if ((data.y == data.y.min()) | (data.y == data.y.max())).all():
        notes.append(
            f"The outcome {data.outcome.label!r} has only two values, but {model} takes it to be "
            "normal, so patients' intervals and probabilities mean little. Leave "
            "outcome_model unset."
        )
    sample = Sample(design, data.arm, y, np.ones(len(y)), len(counts), data.cluster)
    if data.cluster is not None:
        share = float(np.clip(intraclass_correlation(y, sample.cell), 0.02, 0.9))
        sample = replace(sample, ratio=share / (1 - share))
    frame = Frame(centres, scale, tuple(each.T for each in unseen), tuple(anchors), columns)
    return sample, frame, notes


def exactness_notes(data: TrainingData, variances: Floats) -> list[str]:
    """Warn if the standardised residual `variances` are all next to nothing."""
    if variances.max() > _EXACT_VARIANCE:
        return []
    return [
        f"The covariates give the outcome {data.outcome.label!r} almost exactly, so intervals "
        "have next to no width. Remove covariates that were derived from the outcome."
    ]
