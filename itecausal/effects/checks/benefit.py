"""Whether the patients who are predicted to benefit most are those who do.

The targeting curve is the benefit among the top share of patients, by predicted benefit, less the
average benefit. The area under it is the AUTOC, one of the rank-weighted average treatment effects
of Yadlowsky et al. Patients are ranked within folds, each by one model, and share ties.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit, xlogy

from itecausal.data.arms import Arms
from itecausal.data.study import Study
from itecausal.effects.checks.held_out import CrossFit, centre_within
from itecausal.inference.scales import possible_effects
from itecausal.numerics.arrays import Floats, Ints, sums_by

_SHARES = np.arange(1, 11) / 10
_MAX_GROUPS, _PATIENTS_PER_GROUP, _FEWEST_PATIENTS = 5, 100, 10
_Columns = dict[str, Any]


class BenefitTables(NamedTuple):
    """The tables of `ModelCheck` with these names."""

    targeting: pd.DataFrame
    targeting_curve: pd.DataFrame
    benefit_calibration: pd.DataFrame
    benefit_curve: pd.DataFrame


def benefit_tables(study: Study, held_out: CrossFit, sign: int) -> BenefitTables:
    """Judge each arm's predicted benefit over the control; `sign` makes a benefit positive."""
    arms, most = study.arms, possible_effects(study.outcome)[1]
    scores, parts = held_out.scores(held_out.predicted), []
    for arm, versus in arms.contrasts():
        contrast = sign * (np.eye(len(arms))[arm] - np.eye(len(arms))[versus])
        ranking = _rank(held_out, scores @ contrast, contrast)
        tables = _area(ranking), _curve(ranking, most), _slope(ranking), _groups(ranking, most)
        parts.append([(np.array([arm, versus]), columns) for columns in tables])
    return BenefitTables(*(_stack(arms, own) for own in zip(*parts, strict=True)))


def _stack(arms: Arms, parts: Sequence[tuple[Ints, _Columns]]) -> pd.DataFrame:
    """Put each contrast's rows under the last's, after the names of its arms."""
    pairs, tables = zip(*parts, strict=True)
    sizes = [len(next(iter(table.values()))) for table in tables]
    arm, versus = map(arms.named, np.repeat(pairs, sizes, axis=0).T)
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return pd.DataFrame({"arm": arm, "versus": versus, **columns})


@dataclass(frozen=True, eq=False)
class _Ranking:
    """One contrast's predicted benefits and scores.

    Attributes
    ----------
    centred
        The scores less their fold's mean.
    above, through
        The share of the patient's fold with a larger predicted benefit, and with no smaller one.
    inflation
        The factor on a standard error for the errors that folds share.
    """

    held_out: CrossFit
    predicted: Floats
    scores: Floats
    centred: Floats
    above: Floats
    through: Floats
    inflation: float

    def summarise(self, estimates: Floats, influence: Floats, inflation: float) -> _Columns:
        """Add standard errors, 95% limits and one-sided p-values to estimates."""
        variance = self.held_out.variance(influence)
        patients, folds = len(self.scores), self.held_out.fold.max() + 1
        se = inflation * variance.se * np.sqrt((patients - 1) / max(patients - folds, 1))
        half = stdtrit(variance.df, 0.975) * se
        z = np.divide(estimates, se, out=np.zeros_like(se), where=se > 0)
        # The shared errors are skewed like a chi-square, with the long tail below the truth.
        limits = {"lower": estimates - half, "upper": estimates + half * inflation}
        return {"estimate": estimates, "se": se, **limits, "p_value": stdtr(variance.df, -z)}


def _rank(held_out: CrossFit, scores: Floats, contrast: Floats) -> _Ranking:
    predicted, centred = held_out.predicted @ contrast, centre_within(scores, held_out.fold)
    above, through = held_out.rank_within_folds(predicted)
    inflation = np.sqrt(1 + _noise_share(held_out.common @ contrast, held_out.rounding))
    return _Ranking(held_out, predicted, scores, centred, above, through, inflation)


def _noise_share(predictions: Floats, rounding: float) -> float:
    """Estimate how much of the variation in (folds, patients) predictions is noise.

    Each pair of patients enters a cross-fitted estimate twice, once in either's training set,
    which adds up to this share to its variance. Two folds' models have all their signal in
    common, but lack one part in (folds - 1) of each other's noise.
    """
    varying = predictions[predictions.std(axis=1) > rounding]
    if len(varying) < 2:
        return 1.0
    agreement = np.corrcoef(varying)[np.triu_indices(len(varying), 1)].mean()
    return float(np.clip((1 - agreement) * (len(predictions) - 1), 0, 1))


def _area(ranking: _Ranking) -> _Columns:
    above, through, centred = ranking.above, ranking.through, ranking.centred
    # The mean of -log(u) - 1 over the ranks u that the patient's tie spans.
    weights = (xlogy(above, above) - xlogy(through, through)) / (through - above)
    # A patient also pushes down the ranks of all those below.
    _, rank = np.unique(above + through, return_inverse=True)
    pushed = sums_by(rank, 2 * centred / (above + through)) / len(rank)
    influence = weights * centred - (np.cumsum(pushed[::-1])[::-1] - pushed / 2)[rank]
    influence *= weights.any()
    estimate = np.array([np.mean(weights * centred) + 0.0])
    return ranking.summarise(estimate, influence[:, None], ranking.inflation)


def _curve(ranking: _Ranking, most: float) -> _Columns:
    above, width = ranking.above[:, None], (ranking.through - ranking.above)[:, None]

    def top(shares: Floats) -> Floats:
        return np.clip((shares - above) / width, 0, 1)

    weights, near = top(_SHARES) / _SHARES, top(_SHARES + 0.1) - top(_SHARES - 0.1)
    centred = ranking.centred[:, None]
    estimates = ((weights - 1) * centred).mean(axis=0)
    # A patient who joins the top displaces one at its edge.
    edge = (near * centred).sum(axis=0) / near.sum(axis=0)
    influence = (weights - 1) * (centred - edge)
    found = ranking.summarise(estimates, influence, ranking.inflation)
    names = "estimate", "lower", "upper"
    return {"share": _SHARES} | {name: found[name].clip(-2 * most, 2 * most) for name in names}


def _slope(ranking: _Ranking) -> _Columns:
    line = centre_within(ranking.predicted, ranking.held_out.fold)
    found: _Columns = dict.fromkeys(("estimate", "lower", "upper"), (np.nan,))
    if (ranking.through - ranking.above < 1).any():
        slope = line @ ranking.centred / (line @ line)
        influence = line * (ranking.centred - slope * line) / np.mean(line**2)
        found = ranking.summarise(np.array([slope]), influence[:, None], ranking.inflation)
    return {
        "predicted": [ranking.predicted.mean()],
        "observed": [ranking.scores.mean()],
        "slope": found["estimate"],
        "slope_lower": found["lower"],
        "slope_upper": found["upper"],
    }


def _groups(ranking: _Ranking, most: float) -> _Columns:
    count = int(np.clip(ranking.held_out.seen.sum() // _PATIENTS_PER_GROUP, 2, _MAX_GROUPS))
    group = ((1 - (ranking.above + ranking.through) / 2) * count).astype(np.intp)
    sizes = np.bincount(group)
    usable = np.flatnonzero(sizes >= min(_FEWEST_PATIENTS, sizes.max()))
    # Ties can leave a group nearly empty, and its patients then join the nearest.
    group = np.abs(np.arange(count)[:, None] - usable).argmin(axis=1)[group]
    members = group[:, None] == np.arange(len(usable))
    shares = members / members.sum(axis=0)
    observed = ranking.scores @ shares
    influence = len(group) * shares * (ranking.scores[:, None] - observed)
    found = ranking.summarise(observed, influence, 1.0)
    return {
        "group": np.arange(len(usable)) + 1,
        "patients": members.sum(axis=0),
        "predicted": ranking.predicted @ shares,
        "observed": observed.clip(-most, most),
        **{end: found[end].clip(-most, most) for end in ("lower", "upper")},
    }
