import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import itecausal as ic
from itecausal.errors import ColumnError, DataError, OutcomeError, SettingError, TermError
from itecausal.imputation.pooling.pool import pool_formula, pool_formula_test, pool_test
from itecausal.numerics.rubin import plf_factor


def table(k):
    i = np.arange(1, 61)
    x = np.sin(i) + (i % 4 == 0) * np.cos(i * k)
    y = 1 + x / 2 + np.sin(i * i) + (i % 5 == 0) * np.sin(i + k * k)
    g = np.array(["a", "b", "c"])[i % 3]
    columns = {"x": x, "z": np.cos(2 * i), "g": g, "y": y}
    return pd.DataFrame({**columns, "b": (y > 1) * 1.0, "c": np.floor(np.exp(y))})


FRAMES = [table(k) for k in range(1, 6)]

# Recorded from R mice 3.15 on FRAMES: estimate, se, df, lower, upper, p_value, fmi.
MICE = {
    ("y ~ g + x + z", "gaussian"): """
    0.96771720872219 0.1716688688971 49.827605846820 0.6228805773894 1.31255384005496
        8.051346942112e-07 0.07760415898354
    -0.03624320293775 0.2467686351611 47.019168844084 -0.5326723213946 0.46018591551908
        8.838616392217e-01 0.10364543661912
    0.03952808096212 0.2467999917486 46.474324817595 -0.4571177491947 0.53617391111890
        8.734472630393e-01 0.10833096794092
    0.54665793791957 0.1836922057716 8.629521844686 0.1283819176661 0.96493395817303
        1.628082035720e-02 0.62379053652724
    -0.36462242019041 0.1428106878885 48.400308895230 -0.6517012128775 -0.07754362750336
        1.387942724703e-02 0.09132621194082""",
    ("b ~ x + z", "binomial"): """
    0.04067400368748 0.3024569504932 40.427661935262 -0.5704129262103 0.65176093358524
        0.89369137057072 0.16626511582283
    0.81981993206569 0.5599502441836 9.093267127947 -0.4448978227471 2.08453768687846
        0.17686300440824 0.61043980141549
    -0.82960540382844 0.4226640105860 51.638628688653 -1.6778840901675 0.01867328251061
        0.05506691649002 0.07658931860046""",
    ("c ~ x", "poisson"): """
    1.0439439017474 0.1023740908762 17.339910816348 0.8282755316382 1.259612271857
        9.564763106577e-09 0.4123366036442
    0.7138330612521 0.2100524585340 4.389874371374 0.1505038579952 1.277162264509
        2.363182469203e-02 0.8343226523978""",
}


def recorded(formula, family):
    return np.array(MICE[formula, family].split(), dtype=float).reshape(-1, 7)


def ols(formula, frames=FRAMES):
    return [smf.ols(formula, frame).fit() for frame in frames]


@pytest.mark.parametrize(
    ("estimates", "variances", "df_complete", "expected"),
    [
        (range(13, 18), range(3, 8), math.inf, [15, 8, 28.444444444444443, 0.414752650176678]),
        (range(13, 18), range(3, 8), 49, [15, 8, 14.468548439186881, 0.446557176278934]),
        (range(13, 18), range(3, 8), 4, [15, 8, 1.680231031766868, 0.642080832445167]),
        ([2] * 4, [1, 2, 3, 4], math.inf, [2, 2.5, 3e8, 6.6666666e-09]),
        ([2] * 4, [1, 2, 3, 4], 49, [2, 2.5, 47.1106656788725147, 0.0399116629744401]),
    ],
)
def test_scalars_agree_with_mice(estimates, variances, df_complete, expected):
    pooled = ic.pool_scalar(estimates, variances, df_complete)
    assert list(pooled.index) == ["estimate", "se", "df", "lower", "upper", "p_value", "fmi"]
    assert_allclose([pooled.estimate, pooled.se**2, pooled.df, pooled.fmi], expected, rtol=1e-8)


@pytest.mark.parametrize(("formula", "family"), MICE)
def test_formulas_agree_with_mice(formula, family):
    pooled = pool_formula(FRAMES, formula, family=family)
    assert_allclose(pooled, recorded(formula, family), rtol=1e-8, atol=1e-8)


def test_statsmodels_fits_agree_with_mice():
    pooled = ic.pool(ols("y ~ g + x + z"))
    assert list(pooled.index) == ["Intercept", "g[T.b]", "g[T.c]", "x", "z"]
    assert_allclose(pooled, recorded("y ~ g + x + z", "gaussian"), rtol=1e-8)
    logits = (smf.logit("b ~ x + z", frame).fit(disp=0) for frame in FRAMES)
    assert_allclose(ic.pool(logits), recorded("b ~ x + z", "binomial"), rtol=1e-8)


def test_d1_agrees_with_mice_and_mitml():
    fits = ols("y ~ g + x + z")
    small = [4.5866382355492, 3, 27.160899490037, 0.010082713788854, 0.433012103014]
    assert_allclose(pool_test(fits, ["g", "x"]), small, rtol=1e-8)
    assert_allclose(pool_test(fits, ["g[T.b]", "g[T.c]", "x"]), small, rtol=1e-8)
    assert_allclose(pool_formula_test(FRAMES, "y ~ g + x + z", ["g", "x"]), small, rtol=1e-8)
    large = pool_test(fits, ["g", "x"], df_complete=math.inf)
    assert_allclose([large.df2, large.p_value], [72.421768532053, 0.0053746886156383], rtol=1e-8)
    two = pool_test(fits[:2], ["g", "x"], df_complete=math.inf)
    assert_allclose([two.df2, two.p_value], [6.7519656888608, 0.088267238565837], rtol=1e-8)


def test_d1_of_one_term_is_its_t_test():
    fits = ols("y ~ g + x + z")
    tested, row = pool_test(fits, "x"), ic.pool(fits).loc["x"]
    expected = [(row.estimate / row.se) ** 2, row.df, row.p_value]
    assert_allclose(tested[["statistic", "df2", "p_value"]], expected)


@pytest.mark.parametrize("df_complete", [None, math.inf])
def test_identical_imputations_give_the_complete_data_answer(df_complete):
    fits = ols("y ~ g + x", [FRAMES[0]] * 5)
    pooled = ic.pool(fits, df_complete=df_complete)
    assert_allclose(pooled.estimate, fits[0].params)
    assert_allclose(pooled.se, fits[0].bse)
    tested = pool_test(fits, "g", df_complete=df_complete)
    assert tested.statistic == pytest.approx(fits[0].f_test("g[T.b] = 0, g[T.c] = 0").fvalue)
    assert 0 < tested.p_value < 1


def test_zero_variances():
    assert list(ic.pool_scalar([3, 3], [0, 0])[["se", "lower", "upper", "p_value"]]) == [0, 3, 3, 0]
    assert ic.pool_scalar([1, 2, 3], [0, 0, 0])[["df", "fmi"]].tolist() == [2, 1]
    assert ic.pool_scalar([1, 2, 3], [0, 0, 0], 10).upper == math.inf


@given(
    st.lists(st.tuples(st.floats(-9, 9), st.floats(0.01, 9)), min_size=2, max_size=9),
    st.floats(0.01, 100),
    st.floats(-1e3, 1e3),
)
def test_pooling_follows_a_change_of_units(pairs, scale, shift):
    estimates, variances = np.array(pairs).T
    before = ic.pool_scalar(estimates, variances, 30)
    after = ic.pool_scalar(estimates * scale + shift, variances * scale**2, 30)
    assert after.upper == pytest.approx(before.upper * scale + shift, rel=1e-6, abs=1e-6)
    assert after.fmi == pytest.approx(before.fmi, rel=1e-6)
    assert 0 < before.df < 30
    assert before.se**2 >= variances.mean() * (1 - 1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 1",
        "y ~ x * z - 1",
        "y ~ C(g, Treatment('b')) * x + I(x ** 2)",
        "np.log(c + 1) ~ C(b) + np.exp(z) + I(x > 0)",
        "y ~ (x + z + g) ** 2",
        "y ~ bs(z, df=4)",
    ],
)
def test_formulas_mean_what_they_do_in_statsmodels(formula):
    frames = [frame.assign(z=FRAMES[0].x) for frame in FRAMES] if "bs" in formula else FRAMES
    formula = formula.replace("df=4", "knots=[0.1]")
    ours, theirs = pool_formula(frames, formula), ic.pool(ols(formula, frames))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-8)


def test_multinomial_and_statsmodels_families():
    frames = [frame.assign(k=np.digitize(frame.y, [0.6, 1.4])) for frame in FRAMES]
    theirs = ic.pool(smf.mnlogit("k ~ x + z", frame).fit(disp=0) for frame in frames)
    ours = pool_formula(frames, "k ~ x + z", family="multinomial")
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7)
    assert pool_formula_test(frames, "k ~ x + z", "x", family="multinomial").df1 == 2
    gamma = sm.families.Gamma(sm.families.links.Log())
    theirs = ic.pool(smf.glm("I(c + 1) ~ x", frame, family=gamma).fit() for frame in FRAMES)
    assert_allclose(pool_formula(FRAMES, "c + 1 ~ x", family=gamma), theirs, rtol=1e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "cd420[1] - cd420[0] ~ body weight + C + 7th",
        "`cd420[1]` - `cd420[0]` ~ `body weight` + `C` + `7th`",
        """I(Q("cd420[1]") - Q('cd420[0]')) ~ Q("body weight") + C + 7th""",
        "cd420[1] - cd420[0] ~ .",
    ],
)
def test_any_column_name_can_be_used(formula):
    names = {"y": "cd420[1]", "c": "cd420[0]", "x": "body weight", "z": "C", "b": "7th"}
    frames = [frame[list(names)].rename(columns=names) for frame in FRAMES]
    pooled = pool_formula(frames, formula)
    assert list(pooled.index) == ["Intercept", "body weight", "C", "7th"]
    assert_allclose(pooled, ic.pool(ols("I(y - c) ~ x + z + b")), rtol=1e-8)


def test_integer_labels_powers_and_large_values():
    expected = ic.pool(ols("y ~ x + I(x ** 2)"))
    pd.testing.assert_frame_equal(pool_formula(FRAMES, "y ~ x + x^2"), expected)
    numbered = [frame.rename(columns={"y": 0, "x": 1}) for frame in FRAMES]
    assert_allclose(pool_formula(numbered, "`0` ~ 1 + Q(1) + I(`1`^2)"), expected)
    shifted = [frame.assign(x=frame.x + 1e9) for frame in FRAMES]
    slopes = [pool_formula(frames, "y ~ x").loc["x"] for frames in (shifted, FRAMES)]
    assert_allclose(*slopes, rtol=1e-4)


def test_categories_keep_their_declared_order_and_text_outcomes_work():
    frames = [
        frame.assign(g=pd.Categorical(frame.g, ["c", "unused", "a", "b"]), b=frame.b.map(str))
        for frame in FRAMES
    ]
    assert list(pool_formula(frames, "y ~ C(g)").index)[1:] == ["C(g)[T.a]", "C(g)[T.b]"]
    pooled = pool_formula(frames, "b ~ x + z", family="binomial")
    assert_allclose(pooled, recorded("b ~ x + z", "binomial"), rtol=1e-8)


def test_inflation_reaches_means_only():
    inflated = pool_formula(FRAMES, "y ~ 1", inflation={"y": 4.0}.get)
    assert_allclose(inflated.se, 2 * pool_formula(FRAMES, "y ~ 1").se)
    slopes = pool_formula(FRAMES, "y ~ x", inflation={"y": 4.0}.get)
    assert_allclose(slopes, pool_formula(FRAMES, "y ~ x"))


def test_plf_factor_removes_the_bias_of_the_approximate_bayesian_bootstrap():
    rng = np.random.default_rng(0)
    runs, donors, recipients, m = 20_000, 8, 12, 3
    seen = np.repeat(rng.normal(size=(runs, 1, donors)), m, axis=1)
    resampled = np.take_along_axis(seen, rng.integers(donors, size=seen.shape), 2)
    drawn = np.take_along_axis(resampled, rng.integers(donors, size=(runs, m, recipients)), 2)
    completed = np.concatenate([seen, drawn], axis=2)
    means = completed.mean(axis=2)
    total = completed.var(axis=2, ddof=1).mean(axis=1) / 20 + (1 + 1 / m) * means.var(1, ddof=1)
    # The ratio has a Monte Carlo error of 1.2%, and the factor is 1.15.
    ratio = means.mean(axis=1).var() / total.mean()
    assert ratio == pytest.approx(plf_factor(donors, recipients, m), rel=0.04)


@pytest.mark.parametrize(
    ("formula", "family", "error", "words"),
    [
        ("y ~ xx", "gaussian", ColumnError, "'xx'.*Did you mean 'x'"),
        ("y ~ x[2]", "gaussian", ColumnError, r"'x\[2\]'"),
        ("y + x", "gaussian", TermError, "needs an outcome"),
        ("y ~ x +", "gaussian", TermError, "cannot be read"),
        ("y ~ print(x)", "gaussian", TermError, "may hold only"),
        ("y ~ I((x).T)", "gaussian", TermError, "may hold only"),
        ("y ~ log(g)", "gaussian", TermError, "cannot be evaluated"),
        ("y ~ log(x)", "gaussian", DataError, r"log\(x\) is infinite or undefined"),
        ("y ~ x + I(2 * x)", "gaussian", DataError, "combination of the terms"),
        ("g ~ x", "gaussian", OutcomeError, "multinomial"),
        ("y ~ x", "binomial", OutcomeError, "two categories"),
        ("b ~ y", "binomial", DataError, "perfectly"),
        ("y ~ x", "poisson", OutcomeError, "Poisson family cannot give"),
        ("y ~ x", "binomal", SettingError, "Did you mean 'binomial'"),
    ],
)
def test_bad_formulas_are_named(formula, family, error, words):
    with pytest.raises(error, match=words):
        pool_formula(FRAMES, formula, family=family)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ic.pool_scalar([1], [1]), "at least 2"),
        (lambda: ic.pool_scalar([1, 2], [1]), "2 estimates and 1 variances"),
        (lambda: ic.pool_scalar([1, np.nan], [1, 1]), "nan for imputation 1"),
        (lambda: ic.pool_scalar([1, 2], [1, -1]), "squared standard errors"),
        (lambda: ic.pool_scalar([1, 2], [1, 1], 0), "df_complete=0"),
        (lambda: ic.pool(FRAMES), "DataFrame, which lacks"),
        (lambda: ic.pool(ols("y ~ x")[:1] + ols("y ~ z")), "differ in the terms 'x', 'z'"),
        (lambda: pool_test(ols("y ~ x"), "w"), "'w' is not a term"),
        (lambda: pool_formula([f.assign(x=f.x.shift()) for f in FRAMES], "y ~ x"), "'x' still"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ic.ItecausalError, match=words):
        call()


def test_terms_are_matched_by_name_and_arrays_work():
    mixed = ols("y ~ x + z")[:2] + ols("y ~ z + x")[2:]
    expected = ic.pool(ols("y ~ x + z"))
    pd.testing.assert_frame_equal(ic.pool(mixed), expected)
    arrays = [sm.OLS(f.y.to_numpy(), sm.add_constant(f[["x", "z"]].to_numpy())) for f in FRAMES]
    assert_allclose(ic.pool(model.fit() for model in arrays), expected)
