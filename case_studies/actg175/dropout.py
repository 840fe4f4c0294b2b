"""CD4 at 96 weeks, which over a third of the patients lack, with 20 weeks as the earlier visit."""

import pandas as pd

import itecausal as ic
from case_studies.actg175.thesis import COMPARED


def fit(trial, visits=("cd420",), dropout="mar"):
    patients, covariates = trial[trial.arms.isin(COMPARED)], ic.datasets.ACTG175_COVARIATES
    return ic.SPC(0.7).fit(patients, "cd496", "arms", covariates, visits=visits, dropout=dropout)


def assumptions(trial, at_random):
    """Estimate B against A under each assumption; `at_random` is the result of `fit`."""
    models = {"baseline only": fit(trial, None), "mar": at_random}
    for name in ("copy_increments", "copy_reference", "jump_to_reference"):
        models[name] = fit(trial, dropout=name)
    return pd.DataFrame(
        {"assumption": name, **model.ate().iloc[0, 2:6]} for name, model in models.items()
    )
