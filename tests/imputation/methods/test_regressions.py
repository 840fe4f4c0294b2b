"""Each single-column method, in a setting that it is meant for."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import itecausal as ic
from itecausal.imputation import PMM
from itecausal.imputation.models.categorical import draw_multinomial, draw_ordinal
from tests.imputation.methods.block_studies import assert_valid, least_squares
from tests.imputation.tables import correlated, drawn

REPETITIONS, ROWS = 300, 200
GRID = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def mean_of(values):
    return values.mean(), values.var(ddof=1) / len(values)


def without_y(x, y, rng):
    """Complete cases would be biased: y goes missing where x is high."""
    data = pd.DataFrame({"x": x, "y": y})
    return ic.ampute(data, ["y"], proportion=0.35, mechanism="right", rng=rng)


@pytest.mark.parametrize("method", ["normal", "pmm", PMM(matching=2)], ids=str)
def test_numbers_have_little_bias_and_nominal_coverage(rng, method):
    def fit(columns):
        (slope,), (variance,) = least_squares(columns["x"], columns["y"])
        return np.transpose([mean_of(columns["y"]), (slope, variance)])

    data = correlated(rng, REPETITIONS * ROWS, "xy")
    amputed = without_y(data["x"], data["y"], rng)
    assert amputed["y"].mean() < -0.1
    assert_valid(amputed, REPETITIONS, fit, [0, 0.5], 0.015, iterations=1, method=method)


def test_two_incomplete_columns_have_little_bias_and_nominal_coverage(rng):
    data = correlated(rng, 200 * 100)
    amputed = ic.ampute(data, ["x", "y"], mechanism="right", rng=rng)

    def fit(columns):
        return least_squares(columns["y"], columns["x"], columns["z"])

    assert_valid(amputed, 200, fit, [1 / 3, 1 / 3], 0.01, iterations=3, method="normal")


def _multinomial(x):
    odds = np.exp(np.c_[0 * x, x - 0.5, -0.5 * x])
    return odds / odds.sum(axis=1, keepdims=True)


CHANCES = {
    "logistic": lambda x: expit(np.c_[0.5 - 1.5 * x, 1.5 * x - 0.5]),
    "ordinal": lambda x: np.diff(expit([-1, 0.3, 1.5] - 1.2 * x[:, None]), prepend=0, append=1),
    "multinomial": _multinomial,
}


def draw_levels(chances, rng):
    return (chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1))).sum(axis=1)


@pytest.mark.parametrize("method", CHANCES)
def test_categories_have_little_bias_and_nominal_coverage(rng, method):
    x = rng.normal(size=REPETITIONS * ROWS)
    amputed = without_y(x, draw_levels(CHANCES[method](x), rng), rng)
    shares = CHANCES[method](GRID).mean(axis=0)
    assert (amputed["y"].value_counts(normalize=True).sort_index() - shares).abs().max() > 0.04

    def fit(columns):
        return np.transpose([mean_of(columns["y"] == level) for level in range(len(shares))])

    assert_valid(amputed, REPETITIONS, fit, shares, 0.004, iterations=1, method=method)


@pytest.mark.parametrize("method", CHANCES)
def test_parameter_draws_match_the_estimates_and_errors_of_statsmodels(rng, method):
    x = rng.normal(size=500)
    codes, design = draw_levels(CHANCES[method](x), rng), np.c_[np.ones(500), x]
    if method == "ordinal":
        fitted = OrderedModel(codes, x, distr="logit").fit(method="bfgs", disp=False)
        draws = [draw_ordinal(x[:, None], codes, rng) for _ in range(300)]
        draws = [[*slopes, cuts[0], *np.log(np.diff(cuts))] for cuts, slopes in draws]
    else:
        fitted = sm.MNLogit(codes, design).fit(disp=False)
        draws = [draw_multinomial(design, codes, rng) for _ in range(300)]
    assert (np.abs(np.mean(draws, axis=0) - fitted.params) < 0.25 * fitted.bse).all()
    np.testing.assert_allclose(np.std(draws, axis=0), fitted.bse, rtol=0.2)


@pytest.mark.parametrize(
    ("method", "cuts"), [("logistic", [0]), ("ordinal", [-1, 1]), ("multinomial", [-1, 1])]
)
def test_perfect_prediction_gives_the_predicted_level(rng, method, cuts):
    x = rng.uniform(-3, 3, 300)
    truth = np.digitize(x, cuts)
    data = pd.DataFrame({"x": x, "y": np.where(np.arange(300) < 100, np.nan, truth)})
    right = drawn(ic.impute(data, 20, 2, method), data, "y") == truth[:100]
    assert 0.85 < right.mean() < 1
    assert right.mean(axis=1).min() > 0.75


def test_only_type_one_matching_varies_its_donors_with_one_predictor(rng):
    data = correlated(rng, 300, "xy", 0.8)
    data.loc[:19, "y"] = np.nan

    def donors_used(matching):
        values = drawn(ic.impute(data, 40, 1, PMM(3, matching)), data, "y")
        return np.median([len(set(cell)) for cell in values.T])

    assert donors_used(2) == 3
    assert donors_used(1) > 8


@pytest.mark.parametrize("ordered", [True, False])
def test_matching_imputes_a_category_that_the_predictors_foretell(rng, ordered):
    codes = rng.integers(3, size=600)
    x = np.array([0, 1, 2] if ordered else [0, 2, 1])[codes] + 0.15 * rng.normal(size=600)
    holes = np.arange(600) < 200
    y = pd.Categorical.from_codes(np.where(holes, -1, codes), list("abc"), ordered)
    table = ic.impute(pd.DataFrame({"x": x, "y": y}), 1, 1, "pmm")[0]
    assert (table["y"].cat.codes == codes)[holes].mean() > 0.95
