"""The chance of receiving an arm and having its outcome seen, and how well the arms overlap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itecausal.data.arms import Arms
from itecausal.inference.clustered import cluster_totals
from itecausal.numerics.arrays import Bools, Floats, Ints
from itecausal.numerics.logistic import fit_logistic, level_probabilities

# Keeps the fit finite under separation, and is otherwise too wide to matter.
FLAT_PRIOR_VARIANCE = 1e4
# Chance alone takes a few of a small trial's estimated propensities below the floor.
_TOLERATED_SHARE, _TOLERATED_PATIENTS = 0.01, 3
# Imbalance between clusters counts only beyond this many SDs of what randomising them gives.
_IMBALANCE_Z = 3.0


@dataclass(frozen=True, eq=False)
class Logit:
    """A multinomial logistic regression: log odds against class 0, the intercepts first."""

    coefficients: Floats

    def predict(self, design: Floats) -> Floats:
        """Return each row's probability of each class."""
        return level_probabilities(self.coefficients[0] + design @ self.coefficients[1:])


def fit_logit(design: Floats, codes: Ints, classes: int, variance: float | None = None) -> Logit:
    """Regress `codes` on `design`, with a normal prior of this `variance` on the slopes.

    By default the variance is learned. Where the covariates predict no better than chance, as
    in a randomised trial, it is zero or tiny and the probabilities are the classes' shares.
    """
    rows, columns = design.shape
    counts = np.bincount(codes, minlength=classes)
    shares = np.maximum(counts, 1e-9) / rows
    flat = Logit(np.vstack([np.log(shares[1:] / shares[0]), np.zeros((columns, classes - 1))]))
    if columns == 0 or counts.max() == rows:
        return flat
    centre = design.mean(axis=0)
    if variance is None:
        score = ((np.arange(classes)[:, None] == codes) - shares[:, None]) @ design
        gram = design.T @ design - rows * np.outer(centre, centre)
        variance = slope_variance(score, gram, np.diag(shares) - np.outer(shares, shares))
    if variance == 0:
        return flat
    centred = np.column_stack([np.ones(rows), design - centre])
    coefficients = fit_logistic(centred, codes, levels=classes, precision=1 / (2 * variance))
    coefficients[0] -= centre @ coefficients[1:]
    return Logit(coefficients)


def chance_imbalance(design: Floats, arm: Ints, cluster: Ints | None) -> bool:
    """Whether there are clusters, and the arms differ no more than randomising them would give.

    A model of the arm would otherwise recognise a few clusters by their covariates, and find
    poor overlap in a randomised trial.
    """
    if cluster is None:
        return False
    centred = design - design.mean(axis=0)
    own = (arm == position for position in range(arm.max() + 1))
    scores = np.hstack([cluster_totals(centred * (a - a.mean())[:, None], cluster) for a in own])
    squares = (scores**2).sum(axis=1)
    excess = (scores.sum(axis=0) ** 2).sum() - squares.sum()
    variance = 2 * (((scores.T @ scores) ** 2).sum() - (squares**2).sum())
    return bool(excess <= _IMBALANCE_Z * np.sqrt(max(variance, 0)))


def slope_variance(score: Floats, *information: Floats) -> float:
    """Estimate the prior variance of a model's slopes from its score at zero, by moments.

    The score's variance under no association is the Kronecker product of `information`.
    """
    excess = float((score**2).sum() - np.prod([np.trace(part) for part in information]))
    gain = float(np.prod([(part**2).sum() for part in information]))
    return excess / gain if excess > 0 and gain > 1e-12 else 0.0


def default_bounds(arm: Ints, seen: Bools, arms: int) -> Floats:
    """Return the floor under each arm's propensities: 5 / (√n ln n), or less in a small arm."""
    patients = len(arm)
    shares = np.bincount(arm[seen], minlength=arms) / patients
    return np.minimum(5 / (np.sqrt(patients) * np.log(patients)), shares / 2)


def overlap_table(
    arms: Arms, arm: Ints, seen: Bools, propensity: Floats, bounds: Floats
) -> pd.DataFrame:
    """Describe each patient's chance, before truncation, of each arm with an observed outcome."""
    weights = [
        1 / np.maximum(propensity[seen & (arm == position), position], bounds[position])
        for position in range(len(arms))
    ]
    return pd.DataFrame(
        {
            "arm": arms.named(range(len(arms))),
            "patients": np.bincount(arm, minlength=len(arms)),
            "with_outcome": [len(weight) for weight in weights],
            "min_propensity": propensity.min(axis=0),
            "max_propensity": propensity.max(axis=0),
            "bound": bounds,
            "truncated": (propensity < bounds).sum(axis=0),
            "effective_patients": [weight.sum() ** 2 / (weight**2).sum() for weight in weights],
        }
    )


def overlap_notes(overlap: pd.DataFrame) -> list[str]:
    """Name the arms in which too many patients have hardly any counterpart."""
    patients = overlap["patients"].sum()
    poor = overlap[overlap["truncated"] > max(_TOLERATED_SHARE * patients, _TOLERATED_PATIENTS)]
    return [
        f"Overlap is poor in arm {row['arm']!r}: {row['truncated']:,} of {patients:,} patients "
        f"had less than a {row['bound']:.2g} chance of receiving it and having an outcome. Results "
        "for them rest on the outcome model's extrapolation, and intervals may be too narrow. "
        "Consider restricting the study to patients who could have had any arm."
        for row in poor.to_dict("records")
    ]
