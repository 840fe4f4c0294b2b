"""Faults of the outcome model that a calibration slope misses, and the model to try for each."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from itecausal.effects.checks.score_tests import score_test
from itecausal.effects.fit import Fit
from itecausal.numerics.arrays import Floats, Ints

FaultKind = Literal["impossible", "curve", "overfit", "underfit", "spread"]

# An end of the outcome's range at which this share of patients is tied is taken for a limit.
_PILED_SHARE = 0.05
_PATIENTS, _DRAWS = 500, 16
_MOST_COLUMNS_MULTIPLIED = 60


class Fault(NamedTuple):
    """A fault's kind, and its description."""

    kind: FaultKind
    text: str


class MissedTerm(NamedTuple):
    """The square or product of model columns that best predicts the residuals.

    `variance` is how much of theirs it explains, and `p_value` allows for the number tried.
    """

    columns: tuple[int, int]
    variance: float
    p_value: float


def remedy(kind: FaultKind, fit: Fit) -> str:
    """Say what to try in place of the fitted outcome model."""
    model, normal = fit.outcome_model, bool(fit.normal)
    if kind == "impossible" or (kind == "spread" and normal and model != "auto"):
        return "outcome_model='transformed'"
    if kind == "overfit":
        shrunken = model in (None, "shrinkage")
        return "fewer covariates" if shrunken else "outcome_model='shrinkage'"
    if model in ("flexible", "auto"):
        return "outcome_model='transformed'" if kind == "spread" and normal else "adding terms="
    return "outcome_model='flexible'"


def apparent_limits(y: Floats) -> tuple[float, float]:
    """Return the ends of a number's range: where many patients are tied, or else zero."""
    piled = max(_PILED_SHARE, 2 / len(y))
    low = y.min() if (y == y.min()).mean() > piled else 0.0 if y.min() >= 0 else -np.inf
    return float(low), float(y.max()) if (y == y.max()).mean() > piled else np.inf


def impossible_shares(fit: Fit, design: Floats, limits: tuple[float, float]) -> Floats:
    """Return the share of each arm's predicted outcomes that lie beyond `limits`."""
    if fit.study.outcome.kind != "numeric" or np.isinf(limits).all():
        return np.zeros(len(fit.study.arms))
    design, outcome = design[:: -(-len(design) // _PATIENTS)], fit.outcomes[0]
    draws = np.arange(min(_DRAWS, outcome.n_draws))
    margins = outcome.margins(design[:, None], draws, np.full(len(design), -1))
    low, high = (np.full((len(design), 1), end) for end in limits)
    shares = np.zeros(len(margins))
    if np.isfinite(limits[0]):
        shares += [ndtr(margin.scores(low)[0]).mean() for margin in margins]
    if np.isfinite(limits[1]):
        shares += [ndtr(-margin.scores(high)[1]).mean() for margin in margins]
    return shares


def missed_term(design: Floats, residuals: Floats, cluster: Ints | None) -> MissedTerm | None:
    """Look for a square or a product of the columns in one arm's held-out residuals."""
    # A few extreme values are not a curve.
    design = design.clip(*np.quantile(design[:20_000], [0.01, 0.99], axis=0))
    curved = ((design > design.min(axis=0)) & (design < design.max(axis=0))).any(axis=0)
    varying = np.ptp(design, axis=0) > 0
    tried = np.diag(curved)
    if len(curved) <= _MOST_COLUMNS_MULTIPLIED:
        tried |= np.triu(np.outer(varying, varying), 1)
    if not tried.any() or not residuals.any():
        return None
    design, residuals = design - design.mean(axis=0), residuals - residuals.mean()
    squares = design**2
    spread = squares.T @ squares - (design.T @ design) ** 2 / len(design)
    strength = ((design.T * residuals) @ design) ** 2 / np.maximum(spread, 1e-9)
    first, second = divmod(int(np.where(tried, strength, -1).argmax()), len(tried))

    lines = np.column_stack([np.ones(len(design)), design[:, [first, second]]])
    term = design[:, first] * design[:, second]
    term -= lines @ np.linalg.lstsq(lines, term)[0]
    size, products = term @ term, (term * residuals)[:, None]
    pooled = np.array([[size * residuals.var()]])
    *_, p_value = score_test(
        products.__getitem__, len(term), pooled, cluster, residuals @ residuals
    )
    explained = products.sum() ** 2 / (max(size, 1e-9) * len(term))
    return MissedTerm((first, second), explained, min(p_value * tried.sum(), 1))
