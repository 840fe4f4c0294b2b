import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itecausal as ic
from itecausal.errors import ColumnError, DataError, SettingError, TermError
from itecausal.imputation import SMCFCS
from tests.imputation.methods.block_studies import (
    assert_valid,
    average_fit,
    least_squares,
    logistic,
    quadratic,
    quadratic_fit,
    without_x,
)

SQUARE = SMCFCS(outcome="y", terms=["x^2"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def lose(data, patterns, rng, proportion=0.4):
    return ic.ampute(
        data, patterns, proportion=proportion, mechanism="right", weights={"y": 1}, rng=rng
    )


def test_a_square_has_small_bias_and_nominal_coverage_under_right_tailed_missingness(rng):
    amputed = without_x(quadratic(rng, 900 * 200), rng, "right")
    assert_valid(amputed, 900, quadratic_fit, [1, 1], 0.02, method=SQUARE, iterations=5)


def test_a_logistic_model_with_a_product_has_small_bias_and_nominal_coverage(rng):
    x, z = rng.normal(size=(2, 250 * 400))
    x += 0.5 * z
    y = rng.random(len(x)) < expit(0.5 * x - 0.5 * z + 0.7 * x * z)
    amputed = lose(pd.DataFrame({"x": x, "z": z, "y": y}), ["x"], rng, 0.3)

    def fit(c):
        return logistic(c["y"], c["x"], c["z"], c["x"] * c["z"])

    method = SMCFCS("y", ["x*z"])
    assert_valid(amputed, 250, fit, [0.5, -0.5, 0.7], 0.03, m=4, method=method, iterations=3)


@pytest.mark.parametrize("ordered", [False, True])
def test_products_of_incomplete_numbers_binaries_and_categories_are_recovered(rng, ordered):
    n = 12_000
    grade = rng.integers(3, size=n)
    dose = 10 + 10 * (rng.random(n) < 0.3 + 0.2 * grade)
    x = rng.normal(size=n)
    y = x * (grade == 1) - 2 * x * (grade == 2) + 0.1 * x * dose + rng.normal(size=n)
    labels = pd.Categorical.from_codes(grade, list("abc"), ordered=ordered)
    data = pd.DataFrame({"x": x, "grade": labels, "dose": dose, "y": y})
    amputed = lose(data, ["x", "grade", "dose", ("x", "grade")], rng, 0.5)
    imputations = ic.impute(amputed, m=2, method=SMCFCS("y", ["x*grade", ("x", "dose")]))

    def fit(c):
        x, mains = c["x"], [c["grade"] == "b", c["grade"] == "c", c["dose"] / 10]
        return least_squares(c["y"], *(x * main for main in mains), x, *mains)

    assert average_fit(imputations, fit)[:3] == pytest.approx([1, -2, 1], abs=0.1)
    assert set(imputations[0]["dose"]) == {10, 20}


@pytest.mark.parametrize("binary", [False, True])
def test_rows_that_lack_both_factors_find_the_right_branch_of_a_product(rng, binary):
    # With single-column moves alone, the slopes of the numeric case stay near 0.91, 0.91, 1.09.
    a, b = rng.normal(size=(2, 12_000))
    a = np.where(a > -0.7, 2.0, -3.0) if binary else a
    data = pd.DataFrame({"a": a, "b": b, "y": a + b + a * b + rng.normal(size=12_000)})
    method = SMCFCS("y", ["a*b"])
    imputations = ic.impute(lose(data, [("a", "b")], rng), m=2, iterations=5, method=method)
    new = imputations.transform(data[:6000].assign(a=np.nan, b=np.nan))
    for filled in (imputations, new):
        found = average_fit(
            filled, lambda c: least_squares(c["y"], c["a"], c["b"], c["a"] * c["b"])
        )
        assert found == pytest.approx([1, 1, 1], abs=0.05)
        assert filled[0]["a"].mean() == pytest.approx(a.mean(), abs=0.05 * a.std())


def test_a_spline_keeps_a_curve_that_a_straight_line_loses(rng):
    x = rng.normal(size=4000)
    data = pd.DataFrame({"x": x, "y": 3 * np.sqrt(1 + x * x) + 0.5 * rng.normal(size=4000)})
    amputed = ic.ampute(data, ["x"], proportion=0.4, rng=rng)

    def slope(terms):
        imputations = ic.impute(amputed, m=1, iterations=5, method=SMCFCS("y", terms))
        return average_fit(imputations, lambda c: least_squares(c["y"], np.hypot(1, c["x"])))[0]

    assert slope(["spline(x, 5)"]) == pytest.approx(3, abs=0.1)
    assert slope(None) < 2.2


def test_missing_outcomes_come_from_the_analysis_model(rng):
    amputed = ic.ampute(
        quadratic(rng, 6000), [("x", "x_squared"), "y", ("x", "x_squared", "y")], rng=rng
    )
    imputations = ic.impute(amputed, m=2, method={("x", "x_squared"): SQUARE})
    assert average_fit(imputations, quadratic_fit) == pytest.approx([1, 1], abs=0.06)


@pytest.mark.parametrize("sd", [0.01, 0.0])
def test_an_almost_exact_outcome_pins_the_covariate_down(rng, sd):
    data = quadratic(rng, 600, sd=sd)
    filled = ic.impute(without_x(data, rng, "right"), m=1, method=SQUARE)[0]
    assert (filled["y"] - filled["x"] - filled["x_squared"]).std() < 1.2 * sd + 1e-5
    assert filled["x"].mean() == pytest.approx(data["x"].mean(), abs=0.15)


def test_squares_and_products_hold_in_every_row_also_in_new_ones(rng):
    data = quadratic(rng, 300).assign(z=rng.integers(9, size=300))
    data = data.assign(xz=data["x"] * data["z"]).astype({"z": "Int64"})
    patterns = [("x", "x_squared", "xz"), ("z", "xz"), "x_squared", ("x", "x_squared", "z", "xz")]
    imputations = ic.impute(lose(data, patterns, rng), m=2, method=SMCFCS("y", ["x^2", "x*z"]))
    new = ic.ampute(data, [*patterns, tuple(data.columns)], proportion=1, rng=rng)
    for filled in [*imputations, *imputations.transform(new)]:
        assert filled.notna().all(axis=None)
        assert (filled["x_squared"] == filled["x"] ** 2).all()
        assert (filled["xz"] == filled["x"] * filled["z"]).all()


def test_a_derived_square_and_a_square_outside_the_block_do_not_feed_back(rng):
    amputed = without_x(quadratic(rng, 4000), rng, "right")
    derived = ic.impute(amputed, m=2, method=SQUARE, derived={"x_squared": "x^2"})
    outside = ic.impute(amputed, m=2, method={"x": SQUARE})
    for imputations in (derived, outside):
        found = average_fit(imputations, lambda c: least_squares(c["y"], c["x"], c["x"] ** 2))
        assert found == pytest.approx([1, 1], abs=0.07)
    assert outside.events["message"].str.contains("'x_squared' repeats a term").any()


def test_new_rows_follow_their_outcome_or_else_the_covariate_model(rng):
    imputations = ic.impute(without_x(quadratic(rng, 4000), rng), m=2, method=SQUARE)
    fresh = quadratic(rng, 4000)
    new = fresh.assign(x=np.nan, x_squared=np.nan)
    filled = imputations.transform(new)
    assert average_fit(filled, quadratic_fit) == pytest.approx([1, 1], abs=0.08)
    pd.testing.assert_frame_equal(imputations.transform(new.iloc[7:9])[0], filled[0].iloc[7:9])
    blind = imputations.transform(new.assign(y=np.nan)).long()
    assert [blind["x"].mean(), blind["x"].std()] == pytest.approx([0, 1], abs=0.08)


def test_a_wild_outcome_in_a_new_row_gives_a_finite_draw_on_the_far_side(rng):
    imputations = ic.impute(without_x(quadratic(rng, 200), rng), m=1, method=SQUARE)
    new = pd.DataFrame({"x": np.nan, "x_squared": np.nan, "y": [400.0, 1e30, -1e30]})
    x = imputations.transform(new)[0]["x"]
    assert 15 < abs(x[0]) < 25
    assert np.isfinite(x).all()


def test_units_do_not_matter(rng):
    amputed = without_x(quadratic(rng, 200), rng).drop(columns="x_squared")
    plain = ic.impute(amputed, m=1, iterations=2, method=SQUARE)[0]
    moved = amputed.assign(x=amputed["x"] + 1e9, y=amputed["y"] * 1e-6)
    found = ic.impute(moved, m=1, iterations=2, method=SQUARE)[0]
    assert (found["x"] - 1e9).to_numpy() == pytest.approx(plain["x"].to_numpy(), abs=1e-3)


@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        (SMCFCS("yy"), ColumnError, "Did you mean 'y'"),
        (SMCFCS("site"), SettingError, "'site' has the categories"),
        (SMCFCS("y", ["x*y"]), TermError, "names the outcome"),
        (SMCFCS("y", ["w^2"]), TermError, "names 'w'"),
        (SQUARE, DataError, "have 'x_squared' but lack 'x'"),
    ],
)
def test_unsuitable_settings_are_refused(rng, method, error, message):
    data = quadratic(rng, 30).assign(site=list("abc") * 10)
    data.loc[0, "x"] = np.nan
    with pytest.raises(error, match=message):
        ic.impute(data, method=method)


def test_the_outcome_is_a_name():
    with pytest.raises(SettingError, match="not a Series"):
        SMCFCS(pd.Series([1.0]))
