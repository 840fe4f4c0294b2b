"""The example data that ship with the package."""

from pathlib import Path

import pandas as pd

__all__ = ["ACTG175_COVARIATES", "load_actg175"]

ACTG175_COVARIATES = (
    *("age", "wtkg", "hemo", "homo", "drugs", "karnof", "oprior", "z30"),
    *("preanti", "race", "gender", "str2", "symptom", "cd40", "cd80"),
)
"""The fifteen covariates of ACTG175 that were measured before randomisation."""


def load_actg175() -> pd.DataFrame:
    """Load the AIDS Clinical Trials Group study 175 (Hammer et al. 1996).

    Returns
    -------
    pandas.DataFrame
        2,139 patients by 27 columns, under the names of the R package speff2trial.
        ``arms`` is 0 for zidovudine, 1 for zidovudine with didanosine, 2 for zidovudine with
        zalcitabine and 3 for didanosine. ``cd420`` is the CD4 count at 20 weeks. ``days`` is
        the time to a halving of the CD4 count, AIDS or death, censored where ``cens`` is 0.
    """
    package = Path(__file__).parent
    # A wheel carries the data inside the package; a checkout keeps them beside it.
    installed = package / "_datasets"
    folder = installed if installed.is_dir() else package.parent / "datasets"
    return pd.read_csv(folder / "ACTG175.csv", index_col=0).reset_index(drop=True)
