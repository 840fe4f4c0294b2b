"""Any scikit-learn regressor, fitted to each arm, with uncertainty from half-sampling.

Each arm is split in two at random, several times, and the regressor is fitted to every half. A
study patient's expected outcome in the arm received comes only from halves without that patient.
Half the difference between two complementary fits varies as a fit to the whole arm would.
Clusters are kept whole.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from itecausal.data.outcome import OutcomeKind
from itecausal.errors import DataError, SettingError
from itecausal.inference.folds import deal_folds
from itecausal.inference.seeding import seeded_clone
from itecausal.numerics.arrays import Floats, Ints, sums_by
from itecausal.numerics.parallel import recorded_warnings, run_tasks, seed_from, stream
from itecausal.outcomes.protocol import TrainingData
from itecausal.outcomes.surfaces.balance import balance
from itecausal.outcomes.surfaces.clusters import total_df, with_ratio
from itecausal.outcomes.surfaces.fitted import SurfaceFit, own_posterior
from itecausal.outcomes.surfaces.preparation import prepare
from itecausal.outcomes.surfaces.residual_variance import fit_noise
from itecausal.outcomes.surfaces.surface import Sample

_SPLITS = 12
_LEAST_PATIENTS = 10
_QUOTED_WARNINGS = 3
# A variance from so few splits is itself uncertain: widen from normal to Student's limits.
_WIDENING = float(stdtrit(_SPLITS, 0.975) / ndtri(0.975))


@dataclass(frozen=True, eq=False)
class _Halves:
    """One arm's regressors, in pairs.

    Attributes
    ----------
    held_out
        Training rows by splits: the half that did not see the patient, or -1 in other arms.
    levels
        Splits by halves: each regressor's average over the arm. The arm's mean is known apart.
    """

    regressors: list[tuple[Any, Any]]
    held_out: Ints
    levels: Floats

    def posterior(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the mean, and a loading for each split."""
        values = np.array([[_predict(half, design) for half in pair] for pair in self.regressors])
        first, second = (values - self.levels[..., None]).transpose(1, 2, 0)
        side = np.where(rows[:, None] >= 0, self.held_out[rows], -1)
        members = np.select([side == 0, side == 1], [first, second], (first + second) / 2)
        mean = members.mean(axis=1)
        apart = (members - mean[:, None]) / np.sqrt(_SPLITS - 1)
        return mean, np.where(side >= 0, apart, (first - second) / (2 * np.sqrt(_SPLITS)))


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """The `Means` of a user's regressor. It holds the user's objects, so it cannot be saved."""

    arms: tuple[_Halves, ...]

    @property
    def rank(self) -> int:
        """The number of loadings."""
        return len(self.arms) * _SPLITS

    def posterior(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the arms' means and their loadings."""
        mean = np.empty((len(design), len(self.arms)))
        loadings = np.zeros((*mean.shape, self.rank))
        for position, arm in enumerate(self.arms):
            own = slice(position * _SPLITS, (position + 1) * _SPLITS)
            mean[:, position], loadings[:, position, own] = arm.posterior(design, rows)
        return mean, loadings

    def expected(self, design: Floats, rows: Ints) -> Floats:
        """Return the arms' means."""
        return self.posterior(design, rows)[0]

    def summed(self, design: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the arms' means, and their loadings added up over the rows."""
        mean, loadings = self.posterior(design, rows)
        return mean, loadings.sum(axis=0)


@dataclass(frozen=True)
class UserRegressor:
    """A normal model around a regressor's predictions. The regressor itself is never changed."""

    regressor: Any
    kind: OutcomeKind | None = "numeric"
    max_fits: int | None = 5

    def __post_init__(self) -> None:
        if hasattr(self.regressor, "predict_proba"):
            raise SettingError(
                f"outcome_model={type(self.regressor).__name__}() is a classifier. Give a "
                "regressor, or leave outcome_model unset."
            )

    def fit(
        self, data: TrainingData, draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> SurfaceFit:
        """Return the posterior, with at least `draws` draws."""
        name = type(self.regressor).__name__
        sample, frame, notes = prepare(data, f"cross-fitting {name}", _LEAST_PATIENTS)
        seed = seed_from(rng)
        tasks = [
            (self.regressor, sample, origin, position, stream(seed, position, split))
            for position, origin in enumerate(frame.centres / frame.scale)
            for split in range(_SPLITS)
        ]
        pairs, sides, levels, warned = zip(*run_tasks(_fit_split, tasks, n_jobs), strict=True)
        notes += _warning_notes(name, [text for texts in warned for text in texts])
        blocks = [slice(start, start + _SPLITS) for start in range(0, len(tasks), _SPLITS)]
        means = CrossFitted(
            tuple(
                _Halves(list(pairs[block]), np.array(sides[block]).T, np.array(levels[block]))
                for block in blocks
            )
        )

        (mean, variance), counts = own_posterior(means, sample), np.bincount(sample.arm)
        level = (sums_by(sample.arm, sample.y - mean) / counts)[sample.arm]
        squares = (sample.y - mean - level) ** 2
        totals = sums_by(sample.arm, squares)
        # Held-out errors hold the fit's own variance, which is counted apart. An unstable
        # regressor can overstate that, so the noise keeps at least half.
        share = np.maximum(1 - sums_by(sample.arm, variance) / (totals + 1e-12), 0.5)
        noise = fit_noise(sample, frame, mean + level, squares)
        sample = with_ratio(sample, means, held_out=True)
        unbiased = squares * (counts / (counts - 1))[sample.arm]
        return SurfaceFit(
            frame,
            means,
            replace(noise, levels=share * noise.levels),
            balance(sample, means, unbiased, _WIDENING**2, held_out=True),
            total_df(sample, share * (counts - 1)),
            draws,
            seed,
            f"a normal model around {name}, cross-fitted in each arm on {2 * _SPLITS} half-samples",
            tuple(notes),
            shrunken=False,
        )


def _warning_notes(name: str, texts: list[str]) -> list[str]:
    """Quote the first few warnings, whose figures often differ from fit to fit."""
    distinct = list(dict.fromkeys(texts))
    notes = [f"{name} warned: {text}" for text in distinct[:_QUOTED_WARNINGS]]
    if len(distinct) > _QUOTED_WARNINGS:
        notes.append(f"{name} gave {len(distinct) - _QUOTED_WARNINGS} more warnings.")
    return notes


def _fit_split(
    regressor: Any, sample: Sample, origin: float, position: int, rng: np.random.Generator
) -> tuple[tuple[Any, ...], np.ndarray, list[float], list[str]]:
    """Return two fits, the one that did not see each patient, their averages and any warnings."""
    rows = np.flatnonzero(sample.arm == position)
    side = np.full(len(sample.arm), -1, dtype=np.int8)
    cluster = None if sample.cluster is None else sample.cluster[rows]
    # A fold of a study with few clusters may leave an arm only one.
    whole = cluster if cluster is not None and np.ptp(cluster) else None
    side[rows] = deal_folds(sample.arm[rows], 2, rng, whole)
    pair, warned = [], []
    for half in range(2):
        fitted, texts = _fit_half(regressor, sample.take(side == 1 - half), origin, rng)
        pair.append(fitted)
        warned += texts
    levels = [float(_predict(fitted, sample.design[rows]).mean()) for fitted in pair]
    return tuple(pair), side, levels, warned


def _fit_half(
    regressor: Any, half: Sample, origin: float, rng: np.random.Generator
) -> tuple[Any, list[str]]:
    # A regressor for positive outcomes refuses a centred one, and gets it merely scaled.
    for y in half.y, np.round(half.y + origin, 7):
        fitted = seeded_clone(regressor, rng)
        try:
            with recorded_warnings() as caught:
                fitted.fit(_inputs(half.design), y.copy())
        except (ValueError, TypeError) as error:
            failure = error
        else:
            return fitted, [str(each).strip().partition("\n")[0] for each in caught]
    raise DataError(
        f"{type(regressor).__name__} could not be fitted to {len(half.y)} patients, half of an "
        f"arm, given as a standardised array: {failure} Change its settings, or use the outcome "
        "model 'flexible'."
    ) from failure


def _inputs(design: Floats) -> Floats:
    """Return a copy for the regressor, which may overwrite it and needs at least one column."""
    return np.array(design) if design.shape[1] else np.zeros((len(design), 1))


def _predict(regressor: Any, design: Floats) -> Floats:
    name = type(regressor).__name__
    try:
        values = np.asarray(regressor.predict(_inputs(design)), dtype=float).reshape(len(design))
    except ValueError as error:
        raise DataError(
            f"{name} could not predict after being fitted to half of an arm: {error} Change its "
            "settings, or use the outcome model 'flexible'."
        ) from error
    if not np.isfinite(values).all():
        raise DataError(
            f"{name} predicted {values[~np.isfinite(values)][0]} for a patient. Change its "
            "settings, or use the outcome model 'flexible'."
        )
    return values
