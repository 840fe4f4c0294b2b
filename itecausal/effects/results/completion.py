"""The study's table with every potential outcome filled in, several times over."""

import numpy as np
import pandas as pd

from itecausal.data.columns import Column
from itecausal.effects.coupling.draws import check_sample_size, draw_outcomes
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.fit import Fit
from itecausal.effects.patients import PatientBatch
from itecausal.effects.rho import Rho
from itecausal.errors import ColumnError
from itecausal.imputation.results import Imputations
from itecausal.numerics.arrays import Floats, chunks


def complete_study(fit: Fit, rho: Rho, m: int, rng: np.random.Generator) -> Imputations:
    """Draw `m` tables, each from one covariate imputation and one draw of its parameters."""
    study = fit.study
    outcome, arms = study.outcome, study.arms
    m = check_sample_size(m, "m", len(study.index) * (len(arms) + len(study.columns)))
    filled = [f"{outcome.label}[{arm}]" for arm in arms.labels]
    labels = [*(column.label for column in study.columns), arms.column, outcome.label, *filled]
    if len(set(labels)) < len(labels):
        raise ColumnError(f"A column already has one of the names {filled}. Rename it and refit.")

    known = (study.seen_arm[:, None] == np.arange(len(arms))) & ~outcome.censored[:, None]
    untouched = np.zeros((len(study.index), 2), dtype=bool)
    missing = np.hstack([np.isnan(study.covariates), untouched, ~known])
    treatment = pd.Series(arms.labels).array.take(study.arm, allow_fill=True)

    per_fit = fit.n_draws // len(fit.outcomes)
    # Neighbouring draws may be antithetic, whereas Rubin's rules need independent ones.
    order = np.concatenate([rng.permutation(np.arange(first, per_fit, 2)) for first in (0, 1)])
    frames = []
    for k in range(m):
        imputation = k % (fit.imputed or fit.covariates).m
        coded = fit.covariates.completed(study, imputation % fit.covariates.m)
        draw = order[k % per_fit] * len(fit.outcomes) + imputation % len(fit.outcomes)
        outcomes = _draw_table(
            fit, coded, fit.outcome_values(imputation), int(draw), rho.at(rng.random(1)), rng
        )
        columns = [
            *(
                _decoded(column, values)
                for column, values in zip(study.columns, coded.T, strict=True)
            ),
            treatment,
            np.where(outcome.censored, np.nan, outcome.values),
            *outcomes,
        ]
        frame = pd.DataFrame(dict(enumerate(columns)), index=study.index)
        frames.append(frame.set_axis(pd.Index(labels, tupleize_cols=False), axis=1))
    return Imputations._from_frames(frames, missing, events=fit.covariates.events)


def _decoded(column: Column, codes: Floats) -> object:
    if column.kind == "ordered":
        return pd.Categorical.from_codes(codes.astype(np.intp), column.levels, ordered=True)
    if column.kind == "unordered" and not all(isinstance(level, bool) for level in column.levels):
        return pd.Categorical.from_codes(codes.astype(np.intp), column.levels)
    return column.decode(codes)


def _draw_table(
    fit: Fit,
    coded: Floats,
    outcomes: Floats,
    draw: int,
    correlation: Floats,
    rng: np.random.Generator,
) -> Floats:
    study = fit.study
    table = np.empty((len(study.arms), len(coded)))
    for arm in np.unique(fit.seen_arm):
        members = np.flatnonzero(fit.seen_arm == arm)
        for part in chunks(len(members), len(study.design.names)):
            rows = members[part]
            seen = int(arm), outcomes[rows, None], study.outcome.censored[rows]
            batch = PatientBatch(fit, rows, *seen, coded[rows], fit.training_rows[rows])
            drawn = draw_outcomes(PotentialOutcomes(batch, np.array([draw])), correlation, rng)
            table[:, rows] = np.hstack(drawn).T
    return table
