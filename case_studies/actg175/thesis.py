"""The analysis of Cai (2022), section 4.6: a linear model of `days`, censored or not."""

import pandas as pd

import itecausal as ic

RHOS = (0, 0.7)
LETTERS = {0: "A", 3: "B", 1: "C", 2: "D"}
COMPARED = [0, 3]


def select(trial):
    """Return the patients of arms A and B, and of C and D, who stayed on their treatment."""
    stayed = trial[trial.offtrt == 0]
    return stayed[stayed.arms.isin(COMPARED)], stayed[~stayed.arms.isin(COMPARED)]


def fit(study):
    model = ic.SPC(0.7, outcome_model="linear")
    return model.fit(study, "days", "arms", ic.datasets.ACTG175_COVARIATES, control=0)


def effects(model, study, outside):
    """Describe each arm's individual effects of B against A at both values of rho."""
    rows = []
    for rho in RHOS:
        posteriors = (study, model.ite(rho=rho)), (outside, model.predict(outside, rho=rho))
        for patients, posterior in posteriors:
            for letter, own in posterior.summary().groupby(patients.arms.map(LETTERS)):
                rows.append(
                    {
                        "rho": rho,
                        "arm": letter,
                        "patients": len(own),
                        "mean": own["mean"].mean(),
                        "sd_of_means": own["mean"].std(),
                        "share_positive": (own["mean"] > 0).mean(),
                        "interval_width": (own.upper - own.lower).mean(),
                        "share_excluding_zero": ((own.lower > 0) | (own.upper < 0)).mean(),
                    }
                )
    return pd.DataFrame(rows)
