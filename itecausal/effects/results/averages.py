"""Average effects, given covariates or over the population. None of them depends on rho."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from itecausal.data.arms import NO_ARM
from itecausal.effects.coupling.choose import batch_size, couple
from itecausal.effects.fit import Fit, completed_design
from itecausal.effects.patients import PatientBatch, Patients
from itecausal.effects.results.tables import Contrasts, contrast_table, interval_ends
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.parallel import run_tasks

_CATE = ("mean", "sd", "lower", "upper")


def conditional_effects(patients: Patients, contrasts: Contrasts, level: float) -> pd.DataFrame:
    """Summarise the average effect among patients with each patient's covariates."""
    work = partial(_summarise_cate, contrasts, interval_ends(level))
    values = patients.collect(work, (len(contrasts), len(_CATE)), batch_size(patients.fit))
    return contrast_table(patients.index, patients.fit.study.arms, contrasts, _CATE, values)


def average_effects(
    fit: Fit, contrasts: Contrasts, level: float, n_jobs: int | None
) -> pd.DataFrame:
    """Estimate the population average of each contrast."""
    arms, (arm, versus) = fit.study.arms, np.transpose(contrasts)
    weights = np.eye(len(arms))[arm] - np.eye(len(arms))[versus]
    estimates = _population_averages(fit, weights, level, n_jobs)
    return pd.DataFrame({"arm": arms.named(arm), "versus": arms.named(versus), **estimates})


def average_outcomes(fit: Fit, level: float, n_jobs: int | None) -> pd.DataFrame:
    """Estimate the population mean of each arm's outcome."""
    arms = fit.study.arms
    estimates = _population_averages(fit, np.eye(len(arms)), level, n_jobs)
    return pd.DataFrame({"arm": arms.named(range(len(arms))), **estimates})


def _population_averages(
    fit: Fit, weights: Floats, level: float, n_jobs: int | None
) -> dict[str, Floats]:
    """Estimate combinations (rows of `weights`) of the arms' means in the study's population.

    The variance has three parts: the model's parameters, the sampling of the covariates, and the
    spread between covariate imputations (Rubin's rules).
    """
    _, upper = interval_ends(level)
    rows = np.flatnonzero(fit.study.arm != NO_ARM)
    count = len(fit.outcomes)
    if count == 1 and fit.study.incomplete[rows].any():
        count = fit.covariates.m
    tasks = [(fit, k, rows, weights) for k in range(count)]
    estimates, variances, dfs = np.swapaxes(run_tasks(_one_imputation, tasks, n_jobs), 0, 1)
    estimate, within = estimates.mean(axis=0), variances.mean(axis=0)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1) if count > 1 else 0.0
    total = within + between
    df = total**2 / (within**2 / dfs.mean(axis=0) + between**2 / max(count - 1, 1))
    se = np.sqrt(total)
    half = stdtrit(df, upper) * se
    return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}


def _summarise_cate(contrasts: Contrasts, ends: tuple[float, float], batch: PatientBatch) -> Floats:
    coupling = couple(batch)
    effects = [coupling.cate(*contrast) for contrast in contrasts]
    return np.array([[e.mean, np.sqrt(e.variance), *e.quantiles(ends)] for e in effects])


def _one_imputation(fit: Fit, k: int, rows: Ints, weights: Floats) -> Floats:
    """Return the estimates, their variances and their degrees of freedom in imputation `k`."""
    design = completed_design(fit.study, fit.covariates, k, rows)
    training, number = fit.training_rows[rows], k % len(fit.outcomes)
    individual = np.empty((len(rows), len(weights)))
    if fit.normal:
        normal = fit.normal[number]
        for part in chunks(len(rows), design.shape[1]):
            individual[part] = normal.moments(design[part], training[part]).mean @ weights.T
        cov = normal.average(design, training).cov[0]
        variance = np.einsum("ca,ab,cb->c", weights, cov, weights)
        # Welch and Satterthwaite's approximation, as the arms' variances are estimated apart.
        shares = weights**2 * np.diag(cov)
        df = shares.sum(axis=1) ** 2 / (shares**2 / normal.df).sum(axis=1)
    else:
        outcome = fit.outcomes[number]
        draws = np.arange(min(outcome.n_draws, len(fit.summary_draws)))
        totals = np.zeros((len(weights), len(draws)))
        for part in chunks(len(rows), len(draws)):
            margins = outcome.margins(design[part, None], draws, training[part])
            values = np.tensordot(weights, [margin.mean() for margin in margins], axes=1)
            individual[part] = values.mean(axis=2).T
            totals += values.sum(axis=1)
        variance = (totals / len(rows)).var(axis=1, ddof=1)
        df = np.full(len(weights), len(rows) - 1.0)
    sampling = individual.var(axis=0, ddof=1) / len(rows)
    total = variance + sampling
    df = total**2 / (variance**2 / df + sampling**2 / (len(rows) - 1))
    return np.array([individual.mean(axis=0), total, df])
