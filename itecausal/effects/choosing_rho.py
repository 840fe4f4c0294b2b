"""Help in choosing rho: from a quantity that is easier to judge, or from paired data."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from itecausal.data.columns import describe_column, encode_table, numeric_values
from itecausal.data.design import build_design
from itecausal.data.validation import as_labels, check_number, get_column, require_frame
from itecausal.effects.coupling.choose import SIMULATED_ROWS
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.coupling.quadrature import even_points
from itecausal.effects.patients import PatientBatch
from itecausal.effects.results.variance_and_bounds import (
    idiosyncratic_variance,
    probe,
    systematic_variance,
)
from itecausal.effects.rho import lowest_rho, read_rho
from itecausal.effects.spc.estimator import SPC
from itecausal.effects.tables import interval_ends
from itecausal.errors import ColumnError, DataError, OutcomeError, RhoError, TreatmentError, warn
from itecausal.numerics.arrays import Floats

_MOMENT_ROWS = 20_000
# With fewer values than this, the correlation of outcomes is far from that of their scores.
_LEAST_VALUES = 6


def convert_rho(
    model: SPC,
    *,
    rho: float | None = None,
    marginal_correlation: float | None = None,
    sd_effect: float | None = None,
    contrast: Any = None,
) -> pd.Series:
    """Convert among rho, the marginal correlation and the SD of individual effects.

    Give one of the three. The fitted model supplies what links them.

    Parameters
    ----------
    model : SPC
        A fitted model. Its own rho plays no part.
    rho : float, optional
        The correlation of the two potential outcomes given the covariates.
    marginal_correlation : float, optional
        Their correlation over all patients, covariates ignored.
    sd_effect : float, optional
        The SD of individual effects, in the outcome's units.
    contrast : (arm, versus), optional
        The two arms; needed if there are more than two.

    Returns
    -------
    pandas.Series
        ``rho``, ``marginal_correlation`` and ``sd_effect``.

    Raises
    ------
    itecausal.errors.RhoError
        If no rho gives the value. The message gives the possible range.
    """
    offered = {"rho": rho, "marginal_correlation": marginal_correlation, "sd_effect": sd_effect}
    given = {name: value for name, value in offered.items() if value is not None}
    if len(given) != 1:
        raise RhoError("Give exactly one of rho, marginal_correlation and sd_effect.")
    ((name, value),) = given.items()
    value = check_number(value, name)
    implied = _implied_by_rho(model, contrast)
    if name == "rho":
        return implied(value)
    lowest = lowest_rho(len(model.arms_))
    low, high = sorted(implied(end)[name] for end in (lowest, 1.0))
    if not low <= value <= high:
        raise RhoError(
            f"No rho gives {name}={value:g}: these data allow {low:.4g} to {high:.4g}. "
            "Choose a value in that range."
        )
    return implied(brentq(lambda trial: implied(trial)[name] - value, lowest, 1.0, xtol=1e-7))


def estimate_rho(
    data: pd.DataFrame,
    outcomes: Sequence[Hashable],
    covariates: Any = None,
    *,
    categorical: Any = None,
    level: float = 0.95,
) -> pd.Series:
    """Estimate rho from crossover or paired data, in which both outcomes are seen.

    This is the partial correlation, with Fisher's interval. Carry-over between periods biases it,
    and variation from one period to the next makes it lower than that of simultaneous outcomes.

    Parameters
    ----------
    data : pandas.DataFrame
        One row per patient or pair.
    outcomes : pair of column labels
        The numeric outcome under each of the two treatments.
    covariates : sequence of column labels, optional
        Those of the model that rho is for. For a crossover trial add the treatment sequence,
        which removes period effects.
    categorical : sequence of column labels, optional
        Covariates whose numbers are codes.
    level : float
        The probability of the interval.

    Returns
    -------
    pandas.Series
        ``estimate``, ``lower``, ``upper`` and the number of ``pairs`` used.
    """
    data, pair, labels = require_frame(data), as_labels(outcomes), as_labels(covariates)
    if len(pair) != 2 or len({*pair, *labels}) != 2 + len(labels):
        raise ColumnError(
            f"outcomes={outcomes!r} must name two different columns, one for each treatment, and "
            "no column may be named again among the covariates."
        )
    _, upper = interval_ends(level)
    values = np.transpose([numeric_values(get_column(data, y, "outcome"), y) for y in pair])
    columns = [
        describe_column(
            get_column(data, label, "covariate"), label, label in as_labels(categorical)
        )
        for label in labels
    ]
    coded = encode_table(data, columns)
    usable = ~np.isnan(np.hstack([values, coded])).any(axis=1)
    values, coded, pairs = values[usable], coded[usable], int(usable.sum())
    if pairs < len(labels) + 5:
        raise DataError(
            f"Only {pairs} rows have both outcomes and all {len(labels)} covariates, too few for "
            "a correlation. Use more pairs or fewer covariates."
        )
    for label, outcome in zip(pair, values.T, strict=True):
        if len(np.unique(outcome)) < min(_LEAST_VALUES, pairs):
            raise OutcomeError(
                f"The outcome {label!r} has too few different values: rho is then the correlation "
                "of latent scores. Use a tetrachoric or polychoric correlation instead."
            )
    if pairs < len(data):
        warn(f"{len(data) - pairs:,} of {len(data):,} rows are incomplete and were left out.")
    design = np.hstack([np.ones((pairs, 1)), build_design(coded, columns).matrix(coded)])
    coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=None)
    if pairs - rank < 3:
        raise DataError(f"{pairs} pairs are too few for {rank - 1} covariate columns. Use fewer.")
    estimate = float(np.corrcoef((values - design @ coefficients).T)[0, 1])
    centre = np.arctanh(np.clip(estimate, -1 + 1e-15, 1 - 1e-15))
    half = ndtri(upper) / np.sqrt(pairs - rank - 2)
    limits = {"lower": np.tanh(centre - half), "upper": np.tanh(centre + half)}
    return pd.Series({"estimate": estimate, **limits, "pairs": pairs})


def _implied_by_rho(model: SPC, contrast: Any) -> Callable[[float], pd.Series]:
    patients = model._patients(None)
    arms = patients.fit.study.arms
    contrasts = arms.contrasts(contrast)
    if len(contrasts) > 1:
        raise TreatmentError("There are several arms. Name two with contrast=(arm, versus).")
    systematic = systematic_variance(patients, contrasts)[0]
    explained, residual = _arm_moments(model, list(contrasts[0]))

    def residual_variance(rho: float) -> float:
        return idiosyncratic_variance(patients, [read_rho(rho, arms)], contrasts)[0, 0]

    # Unrelated residuals' variances add up; scaling to that sum removes simulation error.
    residual *= residual_variance(0.0) / residual.sum()

    def implied(rho: float) -> pd.Series:
        idiosyncratic = residual_variance(rho)
        covariance = explained[0, 1] + (residual.sum() - idiosyncratic) / 2
        marginal = covariance / np.sqrt(np.prod(np.diag(explained) + residual))
        sd_effect = np.sqrt(systematic + idiosyncratic)
        return pd.Series({"rho": rho, "marginal_correlation": marginal, "sd_effect": sd_effect})

    return implied


def _arm_moments(model: SPC, pair: list[int]) -> tuple[Floats, Floats]:
    """Return the covariance of two arms' conditional means, and their residual variances."""
    patients = probe(model._patients(None), _MOMENT_ROWS)
    parts = [sums for _, sums in patients.map(partial(_moment_sums, pair), SIMULATED_ROWS)]
    means, products, residual = (
        np.sum(sums, axis=0) / len(patients) for sums in zip(*parts, strict=True)
    )
    return products - means @ means.T / means.shape[1], residual


def _moment_sums(pair: list[int], batch: PatientBatch) -> tuple[Floats, Floats, Floats]:
    outcomes = PotentialOutcomes(batch, batch.fit.summary_draws)
    draws = outcomes.shape[1]
    # The outcome's level is taken out first, or a large one would swamp the covariances.
    level = batch.fit.study.outcome.values[batch.fit.study.observed.argmax()]
    means = outcomes.means[pair] - level
    scores = ndtri(even_points(1, draws)[0])
    residual = [
        ((outcomes.margins[a].quantile(scores) - outcomes.means[a]) ** 2).sum() for a in pair
    ]
    return (
        means.sum(axis=1),
        np.einsum("and,bnd->ab", means, means) / draws,
        np.divide(residual, draws),
    )
