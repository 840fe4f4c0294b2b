"""Robbins (2021): CMI and chained equations on six columns of mixed kinds."""

import numpy as np

import itecausal as ic
from case_studies.robbins.design import as_numbers, complete_data, truth, with_missing
from case_studies.robbins.paper import MEANS, cells

TITLE = "Robbins (2021), Tables A.1, A.2, A.6 and A.7"
REPETITIONS = 200
CELLS = cells()

IMPUTATIONS = 10
TABLES = {"MCAR": ("Table A.1", "Table A.2"), "MAR": ("Table A.6", "Table A.7")}
FAMILIES = {"X1": "multinomial", "X4": "binomial", "X6": "binomial"}


def impute(data, rng):
    # The paper's PMM matched on the codes 1 to 4 of X1, as ours does when they are ordered.
    coded = data.assign(X1=data["X1"].cat.as_ordered())
    return {
        "logistic": ic.impute(data, IMPUTATIONS, 5, "auto", rng=rng),
        "PMM": ic.impute(coded, IMPUTATIONS, 5, "pmm", rng=rng),
        "CMI": ic.impute(data, IMPUTATIONS, 25, "cmi", rng=rng),
    }


def means(imputations):
    """Yield each mean's name, its error, and whether its interval holds the truth."""
    stacked = as_numbers(imputations.long())
    for name in MEANS:
        values, true = stacked[name].to_numpy().reshape(IMPUTATIONS, -1), truth()[0][name]
        n = values.shape[1]
        pooled = ic.pool_scalar(values.mean(axis=1), values.var(axis=1, ddof=1) / n, n - 1)
        yield name, pooled["estimate"] - true, pooled["lower"] <= true <= pooled["upper"]


def coefficients(imputations):
    """Yield the outcome and predictor of each coefficient, and whether it is covered."""
    true = {name: values.to_dict() for name, values in truth()[1].items()}
    for column in ("X1", "X2", "X3", "X4", "X5", "X6"):
        pooled = imputations.pool(f"{column} ~ .", family=FAMILIES.get(column, "gaussian"))
        for term, lower, upper in zip(pooled.index, pooled["lower"], pooled["upper"], strict=True):
            level, _, predictor = term.replace("[T.", "").replace("]", "").rpartition(": ")
            yield column + level, predictor, lower <= true[column + level][predictor] <= upper


def repeat(rng):
    complete, results = complete_data(rng), {}
    for mechanism, (of_means, of_coefficients) in TABLES.items():
        for method, imputations in impute(with_missing(complete, mechanism, rng), rng).items():
            for name, error, covered in means(imputations):
                results[of_means, f"{method} coverage", name] = covered
                results[of_means, f"{method} rMSE", name] = error
            own = {
                (of_coefficients, f"{method} {outcome}", predictor): covered
                for outcome, predictor, covered in coefficients(imputations)
            }
            results |= own
            results[of_coefficients, f"{method} all", "all"] = np.mean(list(own.values()))
    return results


NOTES = {r"PMM (X1. . X6|X6 . X1.)$": "R mice gives our coverage on this design"}
