import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import itecausal as ic
from itecausal.errors import SettingError
from itecausal.imputation import MPMM
from tests.imputation.methods.block_studies import (
    assert_valid,
    average_fit,
    least_squares,
    quadratic,
    quadratic_fit,
    without_x,
)

SLOPES = np.array([[3, 1, 2], [1, 5, 2], [5, 3, 1]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def three_outcomes(rng, n):
    x = rng.normal(2, np.sqrt(12), (n, 3))
    y = x @ SLOPES.T + rng.multivariate_normal(np.zeros(3), 2 + 2 * np.eye(3), n)
    return pd.DataFrame(np.hstack([x, y]), columns=["x1", "x2", "x3", "y1", "y2", "y3"])


def every_pattern(columns):
    return [
        tuple(name for i, name in enumerate(columns) if code >> i & 1)
        for code in range(1, 2 ** len(columns))
    ]


def test_a_square_has_small_bias_and_nominal_coverage(rng):
    amputed = without_x(quadratic(rng, 300 * 300), rng)
    assert_valid(amputed, 300, quadratic_fit, [1, 1], 0.02, method=MPMM(), iterations=1)


def test_all_variates_keep_the_slopes_that_the_first_alone_distorts(rng):
    amputed = ic.ampute(three_outcomes(rng, 4000), [("y1", "y2", "y3")], proportion=0.4, rng=rng)

    def slopes(method):
        imputations = ic.impute(amputed, m=2, iterations=1, method=method)
        return average_fit(imputations, lambda c: least_squares(c["y1"], c["x1"], c["x2"], c["x3"]))

    assert slopes("mpmm") == pytest.approx([3, 1, 2], abs=0.12)
    assert slopes(MPMM(components=1)) == pytest.approx([2.62, 1.51, 1.51], abs=0.1)
    assert slopes(MPMM(components=9)).tolist() == slopes("mpmm").tolist()


def test_donors_are_near_on_the_first_canonical_variate(rng):
    data = three_outcomes(rng, 3000)
    amputed = ic.ampute(data, [("y1", "y2", "y3")], proportion=0.3, rng=rng)
    filled = ic.impute(amputed, m=1, iterations=1, method=MPMM(1))[0].to_numpy()
    lost, s = amputed["y1"].isna().to_numpy(), amputed.dropna().cov().to_numpy()
    slopes = np.linalg.solve(s[:3, :3], s[:3, 3:])
    sizes, axes = np.linalg.eig(np.linalg.solve(s[3:, 3:], s[3:, :3] @ slopes))
    score = filled[:, :3] @ slopes @ axes[:, sizes.argmax()].real
    donor = pd.Index(filled[~lost, 3]).get_indexer(filled[lost, 3])
    assert (filled[lost, 3:] == filled[~lost][donor, 3:]).all()
    assert np.median(np.abs(score[lost] - score[~lost][donor])) < 0.01 * score.std()


def test_several_patterns_keep_means_and_correlations(rng):
    covariance = 0.5 + 0.5 * np.eye(4)
    data = pd.DataFrame(rng.multivariate_normal(np.zeros(4), covariance, 6000), columns=[*"abcx"])
    amputed = ic.ampute(
        data, every_pattern("abc"), proportion=0.6, mechanism="right", weights={"x": 1}, rng=rng
    )
    imputations = ic.impute(amputed, m=2, iterations=3, method="mpmm")
    filled = pd.concat(imputations)
    assert filled.mean().to_numpy() == pytest.approx(data.mean().to_numpy(), abs=0.04)
    assert filled.cov().to_numpy() == pytest.approx(data.cov().to_numpy(), abs=0.06)
    assert imputations.events.empty


def square(rng, n):
    a = rng.normal(size=n)
    return {"a": a, "b": a * a}, lambda d: np.isclose(d["b"], d["a"] ** 2, rtol=1e-14)


def product(rng, n):
    a, b = rng.normal(size=(2, n))
    return {"a": a, "b": b, "c": a * b}, lambda d: np.isclose(d["c"], d["a"] * d["b"], rtol=1e-14)


def shares(rng, n):
    columns = dict(zip("abcd", 100 * rng.dirichlet([1, 2, 1, 3], n).T, strict=True))
    return (
        columns,
        lambda d: np.isclose(d[[*"abcd"]].sum(axis=1), 100) & (d[[*"abcd"]] > -1e-9).all(axis=1),
    )


def total(rng, n):
    a, b = rng.poisson(3, (2, n))
    return {
        "c": a + b,
        "a": a,
        "b": b,
    }, lambda d: (d["a"] + d["b"] == d["c"]) & (d["a"] >= 0) & (d["b"] >= 0)


def least_sum(rng, n):
    a = rng.normal(0, 2, n)
    return {"a": a, "b": 3 - a + rng.random(n)}, lambda d: d["a"] + d["b"] >= 3


def order(rng, n):
    a, b, c = np.sort(rng.normal(size=(3, n)), axis=0)
    return {"a": a, "b": b, "c": c}, lambda d: (d["a"] < d["b"]) & (d["b"] < d["c"])


@pytest.mark.parametrize("make", [square, product, shares, total, least_sum, order])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_a_relation_holds_in_every_row_of_every_pattern_also_in_new_rows(make, seed):
    rng = np.random.default_rng(seed)
    columns, holds = make(rng, 600)
    data = pd.DataFrame(columns).assign(x=columns["a"] + rng.normal(size=600))
    amputed = ic.ampute(data, every_pattern(columns), rng=rng)
    imputations = ic.impute(amputed[:400], m=1, iterations=2, method={tuple(columns): "mpmm"})
    assert np.all(holds(imputations[0]))
    assert np.all(holds(imputations.transform(amputed[400:])[0]))
    assert "relation" in imputations.events["kind"].tolist()


def test_whole_rows_are_copied_whatever_the_kinds_and_relations(rng):
    x = rng.normal(size=300)
    a = np.exp(x + rng.normal(size=300))
    data = pd.DataFrame({"x": x, "a": a, "log_a": np.log(a), "high": a > 1, "one": 1.0})
    data["band"] = pd.cut(a, [0, 0.5, 2, np.inf], labels=["low", "mid", "high"]).astype(str)
    block = ["a", "log_a", "high", "one", "band"]
    filled = ic.impute(ic.ampute(data, [tuple(block)], rng=rng), m=1, method="mpmm")[0]
    assert set(filled[block].itertuples(index=False)) <= set(data[block].itertuples(index=False))
    assert filled["x"].corr(filled["log_a"]) == pytest.approx(0.7, abs=0.1)


def test_a_new_row_with_an_unseen_pattern_does_not_depend_on_the_others(rng):
    data = three_outcomes(rng, 500)
    imputations = ic.impute(ic.ampute(data, [("y1", "y2", "y3")], rng=rng), m=1, method="mpmm")
    new = ic.ampute(data, every_pattern(["y1", "y2", "y3"]), proportion=1, rng=rng)
    together = imputations.transform(new)[0]
    assert together["y1"].corr(data["y1"]) > 0.9
    pd.testing.assert_frame_equal(imputations.transform(new[3:9])[0], together[3:9])


def test_a_block_that_no_row_has_in_full_is_imputed_and_logged(rng):
    data = three_outcomes(rng, 300).drop(columns="y3")
    amputed = ic.ampute(data, ["y1", "y2", ("y1", "y2")], proportion=1, rng=rng)
    imputations = ic.impute(amputed, m=1, iterations=3, method="mpmm")
    assert imputations[0]["y2"].corr(data["y2"]) > 0.85
    assert imputations.events["message"].str.contains("No row has all of 'y1', 'y2'").any()


@pytest.mark.parametrize("settings", [{"components": 0}, {"components": "all"}, {"donors": 1.5}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        MPMM(**settings)
