"""The simulation of SPC and targeted learning in chapter 4 of Cai's thesis."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import itecausal as ic
from case_studies.cells import Cell, key_name

TITLE = "Cai (2022), Tables 4.1 and 4.2 and Figures 4.5 and 4.6: SPC and targeted learning"
REPETITIONS = 500

PATIENTS, IMPUTATIONS = 5000, 20
MEANS = np.array([0.0, 1.0, 2.0])  # of Y(0), Y(1) and X
COVARIANCE = np.array([[1, 0.8, 0.5], [0.8, 1, 0.5], [0.5, 0.5, 1]])
RESIDUAL_VARIANCE, TRUE_RHO = 0.75, 0.55 / 0.75
GRID = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.73, 0.8, 0.9, 0.99, 1)
DRAWS, EXACT = "20 imputations", "exact posterior"
BOTH, OBSERVED = "TMLE, both outcomes predicted", "TMLE, observed and predicted"

# A mean is one place in MEANS, and a variance or covariance two.
MOMENTS = {
    "E(y0)": (0,),
    "E(y1)": (1,),
    "Var(y0)": (0, 0),
    "Var(y1)": (1, 1),
    "Cov(y0, y1)": (0, 1),
    "Cov(y0, x)": (0, 2),
    "Cov(y1, x)": (1, 2),
}
# The row for rho 0 is not legible in our copy.
TABLE_4_1 = {
    f"rho 0, {DRAWS}": (None, None),
    f"rho 0.73, {DRAWS}": ("-0.007", "0.363"),
    f"rho 0.99, {DRAWS}": ("-0.013", "0.398"),
    BOTH: ("-0.006", "0.401"),
    OBSERVED: (None, None),
    **{f"rho {rho}, {EXACT}": (None, None) for rho in (0, 0.73, 0.99)},
}
# Estimates, then coverages, in the order of MOMENTS.
TABLE_4_2 = {
    0: ("0.00 1.00 1.00 1.00 0.25 0.50 0.50", "0.95 0.94 0.94 0.94 0.00 0.94 0.95"),
    0.73: ("0.00 1.00 1.00 1.00 0.80 0.50 0.50", "0.97 0.95 0.94 0.95 1.00 0.95 0.94"),
    0.99: ("0.00 1.00 1.00 1.00 0.99 0.50 0.50", "0.95 0.95 0.95 0.94 0.00 0.95 0.95"),
}
GRID_ROWS = [f"rho {rho}, {summary}" for summary in (DRAWS, EXACT) for rho in GRID]

CELLS = [
    *(
        Cell("Table 4.1", row, column, paper, key=(row, column), paper_repetitions=1)
        for row, printed in TABLE_4_1.items()
        for column, paper in zip(("mean", "variance"), printed, strict=True)
    ),
    *(
        Cell("Table 4.2", f"rho {rho}, {moment}", column, paper, paper_repetitions=1000)
        for rho, printed in TABLE_4_2.items()
        for moment, *pair in zip(MOMENTS, *map(str.split, printed), strict=True)
        for column, paper in zip(("estimate", "coverage"), pair, strict=True)
    ),
    *(Cell("Figure 4.5", row, "coverage", key=(row, "coverage")) for row in GRID_ROWS),
    *(
        Cell("Figure 4.6", row, "distance", key=(row, "distance"))
        for row in (*GRID_ROWS, BOTH, OBSERVED)
    ),
]


def repeat(rng):
    y0, y1, x = rng.multivariate_normal(MEANS, COVARIANCE, PATIENTS, method="cholesky").T
    treated = np.arange(PATIENTS) >= PATIENTS // 2
    data = pd.DataFrame({"y": np.where(treated, y1, y0), "arm": treated.astype(int), "x": x})
    model = ic.SPC(rho=0, outcome_model="linear", rng=rng).fit(data, "y", "arm", ["x"])
    posterior, truth, values = model.ite(), y1 - y0, {}

    def score(row, estimate, lower=None, upper=None):
        errors = truth - estimate
        values[row, "mean"], values[row, "variance"] = errors.mean(), errors.var(ddof=1)
        values[row, "distance"] = np.abs(errors).mean()
        if lower is not None:
            values[row, "coverage"] = np.mean((lower <= truth) & (truth <= upper))

    for rho in GRID:
        draws = posterior.sample(IMPUTATIONS, rho=rho, rng=rng)
        limits = np.quantile(draws, [0.025, 0.975], axis=1)
        score(f"rho {rho}, {DRAWS}", draws.mean(axis=1), *limits)
        summary = posterior.summary(rho=rho)[["mean", "lower", "upper"]]
        score(f"rho {rho}, {EXACT}", *summary.to_numpy().T)

    tmle = ic.TMLE(propensity="randomised", rng=rng).fit(data, "y", "arm", ["x"])
    control, active = tmle.expected_outcomes().to_numpy().T
    score(BOTH, active - control)
    score(OBSERVED, np.where(treated, y1 - control, active - y0))

    for rho in TABLE_4_2:
        completed = model.complete(IMPUTATIONS, rho=rho, rng=rng)
        tables = [[table[name].to_numpy() for name in ("y[0]", "y[1]", "x")] for table in completed]
        for moment, (estimate, covered) in _pool_moments(np.array(tables)).items():
            values["Table 4.2", f"rho {rho}, {moment}", "estimate"] = estimate
            values["Table 4.2", f"rho {rho}, {moment}", "coverage"] = covered
    return values


def _pool_moments(tables):
    """Rubin's rules, with each moment's sampling variance under normality."""
    means, covariances = tables.mean(axis=2), np.array([np.cov(table) for table in tables])
    results = {}
    for moment, places in MOMENTS.items():
        i, j = places[0], places[-1]
        if len(places) == 1:
            truth, estimates, variances = MEANS[i], means[:, i], covariances[:, i, i] / PATIENTS
        else:
            truth, estimates = COVARIANCE[i, j], covariances[:, i, j]
            products = covariances[:, i, i] * covariances[:, j, j]
            variances = (products + estimates**2) / (PATIENTS - 1)
        pooled = ic.pool_scalar(estimates, variances, PATIENTS - 1)
        results[moment] = pooled["estimate"], pooled["lower"] <= truth <= pooled["upper"]
    return results


def large_sample(rho):
    """The exact posterior's coverage and mean distance in an infinitely large trial."""
    error = np.sqrt(RESIDUAL_VARIANCE * (1 - 2 * rho * TRUE_RHO + rho**2))
    half_width = ndtri(0.975) * np.sqrt(RESIDUAL_VARIANCE * (1 - rho**2))
    return {"coverage": 2 * ndtr(half_width / error) - 1, "distance": error * np.sqrt(2 / np.pi)}


def figures(results, folder):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    fine = np.linspace(0, 1, 401)
    for ax, measure in ((left, "coverage"), (right, "distance")):
        ax.plot(fine, large_sample(fine)[measure], color="0.7", label="Large-sample theory")
        for summary, marker, colour in ((EXACT, "o", "#0072B2"), (DRAWS, "^", "#E69F00")):
            points = [results[key_name((f"rho {rho}, {summary}", measure))].mean() for rho in GRID]
            ax.plot(GRID, points, marker, color=colour, label=f"SPC, {summary}")
        ax.axvline(TRUE_RHO, color="0.85", zorder=0)
        ax.set_xlabel("Specified partial correlation (true value 0.73)")
    for row, style in ((OBSERVED, "--"), (BOTH, ":")):
        distance = results[key_name((row, "distance"))].mean()
        right.axhline(distance, color="#D55E00", linestyle=style, label=row)
    left.set(title="Figure 4.5", ylabel="Coverage of 95% intervals")
    right.set(title="Figure 4.6", ylabel="Mean distance from the true effect")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(folder / "figures.png", dpi=100)
