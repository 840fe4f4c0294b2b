"""The values of rho, and the patients, that the sweep and the page's list can afford."""

import numpy as np

from itecausal.data.arms import Arms
from itecausal.effects.patients import Patients
from itecausal.effects.rho import Rho, lowest_rho, read_grid
from itecausal.numerics.parallel import stream

# Pairs of a patient and a contrast that a quick sweep takes, unless normal formulas serve.
_QUICK_PAIRS, _QUICK_BINARY_PAIRS, _FEWEST_SWEPT = 10_000, 100_000, 500
# Such pairs in the list. The page's size limits the first number, and time the second.
_LISTED_PAIRS, _SIMULATED_LISTED_PAIRS = 9_000, 2_000
_FEWEST_LISTED, _MOST_LISTED = 100, 4_000
# Apart from the keys of the fit's own random streams.
_STREAM = 200


def slider_grid(rho: Rho, arms: Arms) -> tuple[tuple[Rho, ...], int]:
    """Step by tenths up to 1, from 0 or as far below it as `rho` reaches; also find `rho`."""
    least = rho.distribution.support()[0] if rho.matrix is None else rho.matrix.min()
    tenths = np.arange(min(np.floor(least * 10 + 1e-9), 0), 11) / 10
    numbers = [float(value) + 0.0 for value in tenths if value >= lowest_rho(len(arms))]
    if rho.number is None:
        return (*read_grid(numbers, arms), rho), len(numbers)
    numbers = sorted([rho.number, *(value for value in numbers if abs(value - rho.number) > 1e-9)])
    return tuple(read_grid(numbers, arms)), numbers.index(rho.number)


def quickly_swept(patients: Patients, rho: Rho) -> Patients:
    """Return everyone if formulas serve, and otherwise a sample of a large study."""
    study = patients.fit.study
    pairs = _QUICK_BINARY_PAIRS if study.outcome.kind == "binary" else _QUICK_PAIRS
    most = max(pairs // (len(study.arms) - 1), _FEWEST_SWEPT)
    by_formula = patients.fit.normal and rho.matrix is not None
    return patients if by_formula and patients.incomplete.sum() <= most else _sample(patients, most)


def listed_patients(study: Patients, new: Patients | None) -> list[Patients]:
    """Return the study's patients, then any new ones; a random sample of too many."""
    by_formula = study.fit.normal or study.fit.study.outcome.kind == "binary"
    pairs = _LISTED_PAIRS if by_formula else _SIMULATED_LISTED_PAIRS
    most = int(np.clip(pairs // (len(study.fit.study.arms) - 1), _FEWEST_LISTED, _MOST_LISTED))
    if new is None:
        return [_sample(study, most)]
    new = _sample(new, max(most // 4, most - len(study)))
    return [_sample(study, most - len(new)), new]


def _sample(patients: Patients, most: int) -> Patients:
    if len(patients) <= most:
        return patients
    chosen = stream(patients.fit.seed, _STREAM).choice(len(patients), most, replace=False)
    return patients.take(np.sort(chosen))
