"""The page's code is run, and must give the same page."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import itecausal as ic
from itecausal.imputation import PMM
from itecausal.reporting.code import Source
from tests.reporting.studies import Page, fit, of_kind, table

pytestmark = pytest.mark.filterwarnings("ignore::itecausal.ItecausalWarning")


@pytest.fixture
def repeats(write, tmp_path, monkeypatch):
    def check(data, model, *tmle, **more):
        page = write(model, *tmle, **more)
        monkeypatch.chdir(tmp_path)
        exec(page.code, {"data": data})
        assert Page(tmp_path / "report.html").source == page.source

    return check


def evaluated(value):
    source, names = Source(), {}
    expression = source.of(value)
    exec("\n".join(source.imports), names)
    return eval(expression, names)


def test_terms_a_method_and_a_tmle_of_its_own(repeats, write):
    data = table(60).assign(site=np.arange(60) % 3)
    data.loc["P0001", "z"] = np.nan
    roles = {"control": 1, "categorical": ["site"], "terms": ["x*z", "spline(x, 2)"]}
    settings = {"rng": 7, "imputations": 3, "covariate_method": {"z": PMM(donors=3)}}
    model = fit(data, stats.beta(2, b=3), "y", ["x", "z", "site"], roles, **settings)
    tmle = ic.TMLE("glm", propensity=np.full(60, 0.5), imputations=2).fit(data, "y", "arm", ["x"])
    assert "0.5, 0.5" not in write(model, tmle, patients=False).code

    tmle = ic.TMLE("glm", propensity=0.5).fit(data, "y", "arm", ["x"], control=1)
    repeats(data, model, tmle, margin=0.2, title="A trial", unit="mm", arm_names={0: "sham"})


def test_clusters_visits_and_dropout(repeats):
    data = table(60).assign(
        clinic=np.arange(60) % 15, early=table(60)["y"] + table(60, seed=1)["y"]
    )
    data.loc[data.index[:9], "y"] = np.nan
    roles = {"cluster": "clinic", "visits": ["early"], "dropout": "jump_to_reference"}
    model = fit(data, roles=roles, imputations=2, iterations=2, higher_is_better=True)
    repeats(data, model, ic.TMLE("glm").fit_like(model))


def test_a_named_event_and_no_direction(repeats):
    model, data = of_kind("survival", None)
    repeats(data, model, event_name="relapse")


def test_a_tabulated_rho_and_a_learner_with_long_lists(repeats):
    rho = stats.rv_discrete(values=([0.2, 0.8], [0.25, 0.75]))
    repeats(table(40), fit(table(40), rho, outcome_model=RidgeCV(alphas=list(range(1, 41)))))


@pytest.mark.parametrize(
    "rho",
    [
        stats.rv_discrete(values=([0.2, 0.8], [0.25, 0.75]))(),
        stats.rv_histogram(([1, 5, 2], [0, 0.2, 0.7, 1]), density=False),
        stats.truncnorm(-1, 1, loc=0.5, scale=0.3),
    ],
)
def test_a_distribution_is_rebuilt(rho):
    shares = np.linspace(0.01, 0.99, 9)
    np.testing.assert_allclose(evaluated(rho).ppf(shares), rho.ppf(shares))


def test_nested_learners_and_odd_labels_are_rebuilt():
    splitter = KFold(3, shuffle=True, random_state=4)
    learner = make_pipeline(FunctionTransformer(np.tanh), RidgeCV(np.arange(1.0, 4), cv=splitter))
    again = evaluated(learner)
    assert (again[0].func, again[1].alphas, vars(again[1].cv)) == (
        np.tanh,
        [1, 2, 3],
        vars(splitter),
    )
    labels = [("a",), pd.Timestamp("2020-01-02"), pd.Interval(1, 2), np.inf, {1: None}]
    assert evaluated(labels) == labels
