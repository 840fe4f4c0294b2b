import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import itecausal as ic
from itecausal.errors import ColumnError, SettingError
from itecausal.imputation import PolynomialCombination
from itecausal.imputation.methods.polynomial.root_choice import RootModel
from tests.imputation.methods.block_studies import (
    assert_valid,
    average_fit,
    least_squares,
    quadratic,
    quadratic_fit,
    without_x,
)

METHOD = PolynomialCombination(outcome="y")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("augment", "square"), [(True, -1.0), (False, 1.0)])
def test_small_bias_and_nominal_coverage(rng, augment, square):
    amputed = without_x(quadratic(rng, 300 * 200, square=square), rng, "mid")
    method = PolynomialCombination("y", augment=augment)
    assert_valid(amputed, 300, quadratic_fit, [1, square], 0.02, method=method, iterations=1)


def test_the_arm_model_is_the_logistic_regression_on_the_eight_added_rows(rng):
    import statsmodels.api as sm

    y, z = rng.normal(3, 2, (2, 40))
    right = y + rng.normal(size=40) > 0
    all_y = np.r_[y, y.mean() + y.std() * np.array([1, -1, 1, -1, 0, 0, 0, 0])]
    all_z = np.r_[z, z.mean() + z.std() * np.array([0, 0, 0, 0, 1, -1, 1, -1])]
    expected = sm.GLM(
        np.r_[right, 1, 1, 0, 0, 1, 1, 0, 0],
        np.column_stack([np.ones(48), all_y, all_z, all_y * all_z]),
        sm.families.Binomial(),
        var_weights=np.r_[np.ones(40), np.full(8, 3 / 8)],
    ).fit()
    offset, inputs = np.where(right, 1.0, -1.0), np.column_stack([y, z])
    found = RootModel.fit(offset, inputs, np.ones(40), augment=True).chance_right(
        np.ones(40), inputs
    )
    assert found == pytest.approx(expected.fittedvalues[:40], abs=1e-3)


@given(
    st.integers(0, 2**32),
    st.sampled_from([-1, -1e-3, 0, 1e-9, 1]),
    st.sampled_from([0, 4]),
    st.booleans(),
)
def test_the_square_holds_and_x_stays_near_its_range_for_any_curvature(seed, square, mean, augment):
    rng = np.random.default_rng(seed)
    data = quadratic(rng, 80, square=square, mean=mean)[["y", "x_squared", "x"]]
    amputed = ic.ampute(data, [("x", "x_squared"), "x_squared"], rng=rng)
    method = {("x_squared", "x"): PolynomialCombination("y", augment=augment)}
    filled, seen = ic.impute(amputed, m=1, iterations=1, method=method)[0], amputed["x"]
    assert (filled["x_squared"] == filled["x"] ** 2).all()
    assert filled["x"].between(seen.min() - seen.std(), seen.max() + seen.std()).all()


def test_a_known_square_leaves_only_the_sign_to_draw(rng):
    data = quadratic(rng, 3000)
    imputations = ic.impute(
        ic.ampute(data, ["x"], rng=rng), m=2, iterations=1, method={("x", "x_squared"): METHOD}
    )
    assert imputations[0]["x"].abs().to_numpy() == pytest.approx(data["x"].abs().to_numpy())
    assert average_fit(imputations, quadratic_fit) == pytest.approx([1, 1], abs=0.07)


def test_other_predictors_inform_the_choice_of_arm(rng):
    data = quadratic(rng, 6000).drop(columns="x_squared")
    data["w"] = data["x"] + rng.normal(size=6000)
    amputed = ic.ampute(data, ["x"], proportion=0.4, rng=rng)
    imputations = ic.impute(amputed, m=2, iterations=1, method=METHOD)
    assert imputations[0]["x"].corr(data["w"]) == pytest.approx(0.5**0.5, abs=0.04)
    found = average_fit(imputations, lambda c: least_squares(c["y"], c["x"], c["x"] ** 2, c["w"]))
    assert found == pytest.approx([1, 1, 0], abs=0.08)


def test_whole_numbers_stay_whole_and_keep_their_square(rng):
    x = rng.integers(-5, 6, 300)
    data = pd.DataFrame({"x": x, "x_squared": x**2}, dtype="Int64")
    data["y"] = 0.7 * x + x**2 + rng.normal(size=300)
    filled = ic.impute(without_x(data, rng), m=1, iterations=1, method=METHOD)[0]
    assert (filled["x_squared"] == filled["x"] ** 2).all()


def test_new_rows_keep_the_square_with_or_without_an_outcome(rng):
    imputations = ic.impute(without_x(quadratic(rng, 3000), rng), m=2, iterations=1, method=METHOD)
    new = quadratic(rng, 3000).assign(x=np.nan, x_squared=np.nan)
    found = average_fit(imputations.transform(new), quadratic_fit)
    assert found == pytest.approx([1, 1], abs=0.1)
    blind = imputations.transform(new[:50].assign(y=np.nan))[0]
    assert (blind["x_squared"] == blind["x"] ** 2).all()


@pytest.mark.parametrize(
    ("block", "outcome", "error", "message"),
    [
        (("x", "w"), "y", SettingError, "'x', 'w' are not that"),
        (("x", "x_squared", "w"), "y", SettingError, "one column and its square"),
        (("x",), "y", SettingError, "'x_squared' is the square of 'x'"),
        (("site",), "y", SettingError, "'site' has the categories"),
        (("x", "x_squared"), "site", SettingError, "numeric outcome"),
        (("x", "x_squared"), "yy", ColumnError, "Did you mean 'y'"),
    ],
)
def test_unsuitable_blocks_are_refused(rng, block, outcome, error, message):
    data = without_x(quadratic(rng, 30), rng).assign(site=list("abc") * 10, w=np.arange(30.0))
    with pytest.raises(error, match=message):
        ic.impute(data, method={block: PolynomialCombination(outcome)})
