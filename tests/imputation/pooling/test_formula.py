import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import itecausal as ic
from itecausal.errors import DataError, TermError
from itecausal.imputation.pooling.pool import pool_formula, pool_formula_test, pool_test

ODD = ["(18,40]", "[40,60)", "(60,75]:old", "a~b . c^2"]


def table(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(80, 3)), columns=["x", "z", "y"])
    scale = pd.Categorical(np.arange(80) % 3 * 2, range(5), ordered=True)
    return data.assign(t=np.exp(data.x), band=np.repeat(ODD, 20), scale=scale)


FRAMES = [table(seed) for seed in range(3)]


def ols(formula):
    return [smf.ols(formula, frame).fit() for frame in FRAMES]


@pytest.mark.parametrize(
    ("ours", "spelled_out"),
    [
        ("log(t)^2", "I(np.log(t) ** 2)"),
        ("log(t) + np.log(t)**2", "np.log(t) + I(np.log(t) ** 2)"),
        ("I(x + z)^2", "I((x + z) ** 2)"),
        ("(x)^3 - 1", "I(x ** 3) - 1"),
        ("t^-1 + z", "I(1 / t) + z"),
        ("t^(1/2) + t^.25", "np.sqrt(t) + I(t ** 0.25)"),
        ("2^x", "np.exp2(x)"),
        ("z:x^2", "I(z * x * x)"),
        ("(x^2 + z)^2", "I(x * x) * z"),
        ("band/x", "band + band:x"),
        ("x*z - x:z", "x + z"),
        ("I(scale > 2)", "I(scale == 4)"),
        ("scale", "C(scale.astype(int))"),
        ("C(band, Treatment('a~b . c^2'))", "C(band, Treatment(3))"),
    ],
)
def test_formulas_mean_what_they_appear_to(ours, spelled_out):
    assert_allclose(pool_formula(FRAMES, f"y ~ {ours}"), ic.pool(ols(f"y ~ {spelled_out}")))


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("(x - z)^2", r"Write I\(\(x - z\)\*\*2\)"),
        ("(x + 1)^2", "not be read as a power"),
        ("(x:z)^2", "not be read as a power"),
        ("t^2^3", "raised to a power again"),
        ("band^2", "cannot be evaluated"),
        ("x - z", "z is not in it"),
        ("x/t^2", "not be read as a ratio"),
        ("x*x", "would be read as x"),
        ("x + (1 | band)", "random effect"),
        ("I((x > 0) + (z > 0))", "not a count"),
        ("log(t, z)", "one argument"),
        ("log(2)", "holds no column"),
        ("bs(x)", "spline needs"),
        ("bs(band, df=4)", "spline needs"),
        ("cr(x)", "spline needs"),
        ("cr(x, df=3)", "constraints='center'"),
        ("x + 'a", "cannot be read"),
    ],
)
def test_the_rest_are_refused(right, words):
    with pytest.raises((TermError, DataError), match=words):
        pool_formula(FRAMES, f"y ~ {right}")


@pytest.mark.parametrize(
    ("term", "count"),
    [("band", 3), ("C(band)", 3), ("x:band", 3), ("x", 1), ("z^2", 1), ("I(z**2)", 1)],
)
def test_a_term_stands_for_all_its_coefficients(term, count):
    formula = "y ~ C(band) * x + I(z**2)"
    tested = pool_test(ols(formula), term)
    assert tested["df1"] == count
    assert_allclose(pool_formula_test(FRAMES, formula, term), tested)


def test_terms_are_found_in_a_design_that_was_built_by_hand():
    import patsy
    import statsmodels.api as sm

    frames = [frame.assign(band=frame.band.str.removesuffix(":old")) for frame in FRAMES]
    designs = [patsy.dmatrix("band * x", frame, return_type="dataframe") for frame in frames]
    fits = [sm.OLS(frame.y, x).fit() for frame, x in zip(frames, designs, strict=True)]
    assert [pool_test(fits, term)["df1"] for term in ("band", "band:x")] == [3, 3]


def test_a_category_that_only_one_outcome_takes_is_refused():
    frames = [frame.assign(b=(frame.y > 0) | (frame.band == ODD[0])) for frame in FRAMES]
    with pytest.raises(DataError, match="perfectly"):
        pool_formula(frames, "b ~ band + x", family="binomial")
