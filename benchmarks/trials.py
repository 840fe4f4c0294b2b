"""Whole analyses of real trials, and of simulated ones with missing covariates."""

import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import itecausal as ic
from benchmarks.commands import PEER, python_seconds
from benchmarks.common import Row, r_seconds, seconds

# Files under --data, in trials/.
ANALYSES = {
    "colon": "--where etype=2 --outcome time --event status --horizon 1826 --treatment rx "
    "--control Obs --covariates age,sex,obstruct,perfor,adhere,nodes,differ,extent,surg",
    "ist": "--outcome dead_dep --lower-is-better --treatment RXASP --control N "
    "--covariates AGE,SEX,RDELAY,RCONSC,RATRIAL,RSBP,STYPE,HEP",
    "gusto": "--outcome day30 --lower-is-better --treatment tx --arms SK,tPA --control SK "
    "--covariates age,Killip,sysbp,pulse,pmi,miloc,sex",
}
COVARIATES = [f"x{j}" for j in range(12)]
MICE = """
    imputed <- mice(data, m = 20, maxit = 10, printFlag = FALSE)
    for (k in 1:20) {
        table <- complete(imputed, k)
        fit <- glm(y ~ arm * ., binomial, table)
        for (a in 0:1) predict(fit, transform(table, arm = a), type = "response")
    }
"""


def trial(rows, censored=False):
    """Eight numeric covariates and four indicators; five of the twelve lack 10% of their cells."""
    rng = np.random.default_rng(0)
    x = np.sqrt(0.8) * rng.standard_normal((rows, 12)) + np.sqrt(0.2) * rng.normal(size=(rows, 1))
    x[:, 8:], arm = x[:, 8:] > 0, np.arange(rows) % 2
    score = x[:, :4] @ [0.5, 0.3, -0.3, 0.2] + arm * (0.4 + 0.3 * x[:, 0])
    x[:, 0:10:2][rng.random((rows, 5)) < 0.1] = np.nan
    table = pd.DataFrame(x, columns=COVARIATES).assign(arm=arm)
    if not censored:
        return table.assign(y=1 * (score + rng.logistic(size=rows) > 0))
    time, end = rng.exponential(300 * np.exp(score)), rng.uniform(100, 1200, rows)
    return table.assign(y=np.minimum(time, end), event=1 * (time < end))


def report(table, path):
    ic.report(ic.SPC(0.5).fit(table, "y", "arm", COVARIATES, event="event", horizon=500), path)


def summarise(table):
    model = ic.SPC(0.5).fit(table, "y", "arm", COVARIATES)
    return model.ite().summary(), model.sensitivity()


def _commands(options, folder, imports):
    for name, words in ANALYSES.items() if options.data and not options.quick else ():
        line = ["-m", "itecausal", "analyze", options.data / "trials" / f"{name}.csv"]
        line += [*words.split(), "--rho", "0.5", "--jobs", "1", "--out", folder]
        yield Row(f"analyze, {name}", "s", python_seconds(line, 3), PEER, imports)


def _dropout(rows):
    table = trial(rows).dropna()
    table["y"] = table["y"].mask(np.arange(len(table)) % 4 == 0)

    def fit():
        return ic.SPC(0.5).fit(table, "y", "arm", COVARIATES)

    models = [fit() for _ in range(3)]
    sweep = seconds(lambda: models.pop().dropout_sensitivity())
    return Row(f"{len(table):,} binary, sweep of 11 delta", "s", sweep, "our fit", seconds(fit))


def run(options):
    warnings.simplefilter("ignore", ic.ItecausalWarning)
    small, large = (200, 400) if options.quick else (1_000, 10_000)
    imports = python_seconds(["-c", PEER], 1 if options.quick else 5)
    with TemporaryDirectory() as name:
        folder, table = Path(name), trial(large)
        found = list(_commands(options, folder, imports))
        ours = seconds(partial(report, trial(small, censored=True), folder / "report.html"))
        found.append(Row(f"{small:,} censored, fit and report", "s", ours, PEER, imports))
        ours, theirs = seconds(partial(summarise, table)), None
        if not options.quick:
            table.to_csv(folder / "trial.csv", index=False)
            read = f"data <- read.csv('{folder.as_posix()}/trial.csv'); data$x8 <- factor(data$x8)"
            theirs = r_seconds("mice", read, MICE)
        work = f"{large:,} binary, fit, summary and sweep"
        found.append(Row(work, "s", ours, "R mice, glm and predict", theirs))
    return [*found, _dropout(3 * small)]
