"""Held-out predictions, for tests that repeat one check too often to afford all of them."""

import numpy as np

from itecausal.data.study import prepare_study
from itecausal.effects.checks.held_out import CrossFit, cross_fit


def held_out(model):
    return cross_fit(model._fit, model._unfitted_model(), None)


def least_squares(data, options, folds=5):
    """A balanced trial's study, and its cross-fit by a line in each arm."""
    study = prepare_study(data, **options)
    design, arm, y = study.design.matrix(study.covariates), study.arm, study.outcome.values
    lines = np.column_stack([np.ones(len(y)), design])
    unit = np.arange(len(y)) if study.clusters is None else study.clusters.codes
    fold = np.random.default_rng(0).permutation(unit.max() + 1)[unit] % folds
    means = np.empty((folds, len(y), 2))
    for k, position in np.ndindex(folds, 2):
        train = (fold != k) & (arm == position)
        means[k, :, position] = lines @ np.linalg.lstsq(lines[train], y[train])[0]
    unused = dict.fromkeys(("completed", "fitted", "ranks", "overlap", "notes"))
    return study, CrossFit(
        arm=arm,
        cluster=study.cluster_of(np.arange(len(y))),
        fold=fold,
        design=design,
        y=y,
        weights=len(y) / np.bincount(arm)[arm],
        predicted=means[fold, np.arange(len(y))],
        common=means[:, :200],
        **unused,
    )
