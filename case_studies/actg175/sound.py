"""Everyone as randomised, in four arms, with censoring respected."""

import numpy as np
import pandas as pd
from scipy import stats

import itecausal as ic
from case_studies.actg175 import thesis

HORIZON = 1000
SWEEP_COLUMNS = ["rho", "arm", "sd_effect", "share_benefit", "share_harm"]


def fit(trial):
    covariates = ic.datasets.ACTG175_COVARIATES
    return ic.SPC(0.7).fit(trial, "days", "arms", covariates, event="cens", horizon=HORIZON)


def kaplan_meier_mean(patients):
    """The area under the Kaplan-Meier curve up to the horizon; times are whole days."""
    times = stats.CensoredData.right_censored(patients.days, patients.cens == 0)
    return stats.ecdf(times).sf.evaluate(np.arange(HORIZON)).sum()


def restricted_means(model, trial):
    unadjusted = {arm: kaplan_meier_mean(own) for arm, own in trial.groupby("arms")}
    return model.arm_means().assign(kaplan_meier=lambda table: table.arm.map(unadjusted))


def selection(trial):
    """Compare, in each arm, those whom the thesis keeps with those whom it drops."""
    return pd.DataFrame(
        {
            "arm": arm,
            "kept": not stopped,
            "patients": len(own),
            "share_censored": 1 - own.cens.mean(),
            "kaplan_meier": kaplan_meier_mean(own),
        }
        for (arm, stopped), own in trial.groupby(["arms", "offtrt"])
    )


def four_analyses(trial):
    """Estimate B against A with and without the filter, and with and without censoring."""
    groups = {"stayed": thesis.select(trial)[0], "all": trial[trial.arms.isin(thesis.COMPARED)]}
    return pd.DataFrame(
        {"patients": who, "model": name, **method(patients).ate().iloc[0, 2:]}
        for who, patients in groups.items()
        for name, method in {"linear": thesis.fit, "censored": fit}.items()
    )
