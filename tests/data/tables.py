import numpy as np
import pandas as pd

from itecausal.data.study import prepare_study


def patients(n=60, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"arm": np.arange(n) % 2, "age": rng.normal(60, 9, n).round(1)})
    return table.assign(y=(table["age"] + rng.normal(size=n)).round(2))


def study(table, covariates=("age",), outcome="y", **options):
    return prepare_study(table, outcome, "arm", covariates, **options)


def notes(table, *arguments, **options):
    return " ".join(study(table, *arguments, **options).notes)
