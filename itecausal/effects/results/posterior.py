"""The posterior of patients' individual effects."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from itecausal.effects.coupling.choose import batch_size, couple
from itecausal.effects.coupling.draws import check_sample_size, outcome_blocks, sampling_generator
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.rho import Rho, read_rho
from itecausal.effects.tables import Contrasts, check_margin, contrast_table, interval_ends
from itecausal.errors import SettingError
from itecausal.numerics.arrays import Floats
from itecausal.numerics.parallel import RandomSource

_SUMMARY = ("mean", "sd", "lower", "upper", "p_benefit", "p_harm", "p_unaffected")
_WITHOUT_TIES = 5
_PARTS = ("parameters", "missing_covariates", "residual")


class ITEPosterior:
    """The posterior of each patient's own effect, from `SPC.ite` or `SPC.predict`.

    Nothing is computed until a summary or a sample is asked for. Tables have one row per patient
    and contrast, with a patient's rows together, on the index of the input.
    """

    def __init__(self, patients: Patients, rho: Rho, contrasts: Contrasts, sign: int) -> None:
        self._patients = patients
        self._rho = rho
        self._contrasts = contrasts
        self._sign = sign
        self._arms = patients.fit.study.arms

    def summary(
        self, level: float = 0.95, margin: float = 0, *, rho: Any = None, contrast: Any = None
    ) -> pd.DataFrame:
        """Summarise each patient's effect.

        Parameters
        ----------
        level : float
            The probability of the equal-tailed interval.
        margin : float
            The smallest effect that counts as benefit or harm, in the outcome's units.
        rho : optional
            Replaces this posterior's rho.
        contrast : (arm, versus), optional
            Replaces this posterior's contrasts.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus, mean, sd, lower, upper, p_benefit``. The effect is ``arm`` minus
            ``versus``. Where the two outcomes can be equal (every model but the normal ones),
            ``p_harm`` and ``p_unaffected`` follow.
        """
        rho, contrasts = self._settings(rho, contrast)
        return self._summaries([rho], level, margin, contrasts)[0]

    def variance_parts(self, *, rho: Any = None, contrast: Any = None) -> pd.DataFrame:
        """Split each patient's posterior variance by its source.

        Parameters
        ----------
        rho, contrast : optional
            As in `summary`.

        Returns
        -------
        pandas.DataFrame
            ``arm, versus`` and three variances that add up to ``sd ** 2``: ``parameters`` (a
            larger trial would shrink it), ``missing_covariates`` (measuring this patient's would
            remove it) and ``residual`` (only better covariates or a higher rho reduce it).
        """
        rho, contrasts = self._settings(rho, contrast)
        work = partial(_split_variance, rho, contrasts)
        size = batch_size(self._patients.fit, rho)
        values = self._patients.collect(work, (len(contrasts), len(_PARTS)), size)
        return contrast_table(self._patients.index, self._arms, contrasts, _PARTS, values)

    def sample(
        self, size: int, *, rho: Any = None, contrast: Any = None, rng: RandomSource = None
    ) -> Floats:
        """Draw effects from the joint posterior.

        Parameters
        ----------
        size : int
            The number of draws. Within a draw all patients share the model's parameters.
        rho, contrast : optional
            As in `summary`.
        rng : int or numpy.random.Generator, optional
            By default the draws follow from the model's seed, and a second call repeats them.

        Returns
        -------
        numpy.ndarray
            Of shape (rows of the summary, size).
        """
        rho, contrasts = self._settings(rho, contrast)
        size = check_sample_size(size, "size", len(self._patients) * len(contrasts))
        effects = np.empty((len(self._patients), len(contrasts), size))
        generator = sampling_generator(self._patients.fit, rng)
        for positions, columns, outcomes in outcome_blocks(self._patients, rho, size, generator):
            for row, (arm, versus) in enumerate(contrasts):
                effects[positions, row, columns] = outcomes[arm] - outcomes[versus]
        return effects.reshape(-1, size)

    def sample_outcomes(self, size: int, *, rho: Any = None, rng: RandomSource = None) -> Floats:
        """Draw the potential outcomes themselves.

        Parameters
        ----------
        size, rho, rng
            As in `sample`, whose effects are the differences of these outcomes.

        Returns
        -------
        numpy.ndarray
            Of shape (patients, arms, size), with the arms in the order of ``model.arms_``. An
            outcome that was observed is the same in every draw.
        """
        rho, _ = self._settings(rho, None)
        size = check_sample_size(size, "size", len(self._patients) * len(self._arms))
        drawn = np.empty((len(self._patients), len(self._arms), size))
        generator = sampling_generator(self._patients.fit, rng)
        for positions, columns, outcomes in outcome_blocks(self._patients, rho, size, generator):
            drawn[positions, :, columns] = np.stack(outcomes, axis=1)
        return drawn

    def take(self, positions: Any) -> "ITEPosterior":
        """Keep some of the patients.

        Parameters
        ----------
        positions : int, sequence of int, slice or boolean mask
            Positions among the patients, as for ``DataFrame.iloc``; not index labels.

        Returns
        -------
        ITEPosterior
            Its summaries equal these patients' rows of the whole.
        """
        count = len(self._patients)
        try:
            chosen = np.atleast_1d(np.arange(count)[positions])
        except IndexError as error:
            raise SettingError(
                f"positions={positions!r} must be row numbers below {count:,}, not index labels."
            ) from error
        return ITEPosterior(self._patients.take(chosen), self._rho, self._contrasts, self._sign)

    def __repr__(self) -> str:
        labels = self._arms.labels
        effects = ", ".join(f"{labels[a]} minus {labels[b]}" for a, b in self._contrasts)
        return f"ITEPosterior({len(self._patients):,} patients; arm {effects}; rho {self._rho})"

    def _repr_html_(self) -> str:
        from html import escape

        first = self.take(slice(5)).summary().to_html(float_format="{:.3g}".format)
        return f"<p>{escape(repr(self))}. The first patients of <code>summary()</code>:</p>{first}"

    def _summaries(
        self,
        grid: Sequence[Rho],
        level: float,
        margin: float,
        contrasts: Contrasts | None = None,
        rough: bool = False,
    ) -> list[pd.DataFrame]:
        """Return the summary at each rho, from one pass.

        `rough` is as in `ScoreCoupling`, and leaves the SDs missing.
        """
        fit, contrasts = self._patients.fit, contrasts or self._contrasts
        names = _SUMMARY[:_WITHOUT_TIES] if fit.normal else _SUMMARY
        settings = grid, contrasts, interval_ends(level), check_margin(margin), self._sign, rough
        shape, index = (len(grid), len(contrasts), len(names)), self._patients.index
        work = partial(_summarise, *settings, len(names))
        values = self._patients.collect(work, shape, batch_size(fit, *grid))
        return [contrast_table(index, self._arms, contrasts, names, own) for own in values]

    def _settings(self, rho: Any, contrast: Any) -> tuple[Rho, Contrasts]:
        return (
            self._rho if rho is None else read_rho(rho, self._arms),
            self._contrasts if contrast is None else self._arms.contrasts(contrast),
        )


def _summarise(
    grid: Sequence[Rho],
    contrasts: Contrasts,
    ends: tuple[float, float],
    margin: float,
    sign: int,
    rough: bool,
    count: int,
    batch: PatientBatch,
) -> Floats:
    coupling, summaries = couple(batch, rough), []
    for rho, (arm, versus) in product(grid, contrasts):
        effect = coupling.effect(rho, arm, versus)
        harm, benefit = effect.tails(margin)[::sign]
        sd = np.full(len(harm), np.nan) if rough else np.sqrt(effect.variance)
        spread = [effect.mean, sd, *effect.quantiles(ends)]
        summaries.append([*spread, benefit, harm, np.maximum(1 - benefit - harm, 0)][:count])
    return np.reshape(summaries, (len(grid), len(contrasts), count, -1))


def _split_variance(rho: Rho, contrasts: Contrasts, batch: PatientBatch) -> Floats:
    coupling = couple(batch)
    return np.array([coupling.variance_parts(rho, *contrast) for contrast in contrasts])
