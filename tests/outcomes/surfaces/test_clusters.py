"""Normal models of clustered patients, against known potential outcomes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import stdtrit
from sklearn.linear_model import Ridge

import itecausal as ic
from itecausal.data.outcome import Outcome
from itecausal.outcomes.normal.linear import Linear
from itecausal.outcomes.normal.shrinkage import Shrinkage
from itecausal.outcomes.protocol import TrainingData
from tests.effects.trials import covered

EFFECT = 0.4


def trial(rng, clusters, within=False, share=0.2):
    """Return the table and the true effects. Covariate z describes the cluster; rho is 0.5."""
    site = np.repeat(np.arange(clusters), rng.integers(4, 30, clusters))
    x, z = rng.normal(size=len(site)), rng.normal(size=clusters)[site]
    noise = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], clusters + len(site))
    noise = np.sqrt(share) * noise[site] + np.sqrt(1 - share) * noise[clusters:]
    outcomes, rows = (0.6 * x + 0.3 * z)[:, None] + [0, EFFECT] + noise, np.arange(len(site))
    arm = (rows if within else site) % 2
    table = pd.DataFrame({"y": outcomes[rows, arm], "arm": arm, "x": x, "z": z, "site": site})
    return table, np.diff(outcomes)[:, 0]


def fit_arrays(model, table, clustered=True):
    y, none = table["y"].to_numpy(), np.zeros(len(table), dtype=bool)
    design, arm = table[["x", "z"]].to_numpy(), table["arm"].to_numpy()
    site = table["site"].to_numpy() if clustered else None
    outcome = Outcome("y", "numeric", y, none)
    data = TrainingData(design, ("x", "z"), arm, (0, 1), y, none, outcome, site)
    return model.fit(data, 2, np.random.default_rng(0), 1), design, np.arange(len(y))


def average_covers(fit, design, rows):
    average = fit.average(design, rows)
    variances = np.diag(average.cov[0])
    df = (
        variances.sum() ** 2 / (variances**2 / (fit.df if average.df is None else average.df)).sum()
    )
    se = np.sqrt([-1, 1] @ average.cov[0] @ [-1, 1])
    return abs(np.diff(average.mean[0]).item() - EFFECT) < stdtrit(df, 0.975) * se


@pytest.mark.parametrize("within", [False, True], ids=["by cluster", "within centres"])
def test_the_average_effect_covers_with_twelve_clusters_only_if_they_are_given(within):
    rng = np.random.default_rng(0)
    tables = [trial(rng, 12, within)[0] for _ in range(150)]
    assert 0.91 < np.mean([average_covers(*fit_arrays(Shrinkage(), t)) for t in tables]) < 0.99
    assert np.mean([average_covers(*fit_arrays(Linear(), t, False)) for t in tables]) < 0.88


def test_chance_differences_between_clusters_are_shrunk():
    rng, spreads = np.random.default_rng(0), []
    for _ in range(25):
        table = trial(rng, 16)[0]
        fits = [fit_arrays(Shrinkage(), table, clustered) for clustered in (True, False)]
        spreads.append([np.diff(fit.expected(*patients)).std() for fit, *patients in fits])
    given, ignored = np.mean(spreads, axis=0)
    assert given < ignored / 2


@pytest.mark.parametrize("model", [None, "linear", "flexible", "auto", Ridge()], ids=str)
def test_every_model_gives_the_total_residual_and_the_clusters_standard_error(model):
    table, effects = trial(np.random.default_rng(0), 60)
    fit = ic.SPC(0.5, outcome_model=model).fit(table, "y", "arm", ["x", "z"], cluster="site")
    totals = (table["y"] - 0.6 * table["x"] - 0.3 * table["z"]).groupby(table["arm"])
    totals = (
        totals.transform(lambda own: (own - own.mean()) / len(own)).groupby(table["site"]).sum()
    )
    assert_allclose(fit.ate()["se"], np.linalg.norm(totals), rtol=0.12)
    assert 0.93 < covered(fit.ite().summary(), effects).mean() < 0.97
    assert_allclose(fit.predict(table[["x", "z"]][:50]).summary()["sd"].mean(), 1, atol=0.08)
