"""What holds for all three block methods: in SPC, for new rows, and on awkward tables."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import itecausal as ic
from itecausal.imputation import MPMM, SMCFCS, PolynomialCombination
from tests.imputation.methods.block_studies import quadratic, without_x

BLOCK = ("x", "x_squared")
METHODS = {
    "mpmm": {BLOCK: MPMM()},
    "polynomial": {BLOCK: PolynomialCombination("y")},
    "smcfcs": {BLOCK: SMCFCS("y", ["x^2"])},
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def trial(rng, n, product=0.0):
    x, z = rng.normal(size=(2, n))
    arm = rng.integers(2, size=n)
    effect = 1 + x * x + product * x * z
    y = x + product * z + arm * effect + rng.normal(size=n)
    return pd.DataFrame({"x": x, "x_squared": x * x, "z": z, "arm": arm, "y": y, "effect": effect})


def fit(data, method, covariates, terms=None, imputations=5):
    model = ic.SPC(rho=0.5, covariate_method=method, imputations=imputations, iterations=5)
    return model.fit(
        data, outcome="y", treatment="arm", covariates=covariates, terms=terms, control=0
    )


def effect_error(model, patients):
    return np.sqrt(np.mean((model.cate(patients)["mean"] - patients["effect"]) ** 2))


@every_method
def test_spc_recovers_a_curved_effect_and_serves_new_patients_also_once_saved(
    rng, method, tmp_path
):
    model = fit(without_x(trial(rng, 4000), rng), method, [*BLOCK, "z"])
    assert effect_error(model, trial(rng, 300)) < 0.15

    new = ic.ampute(
        trial(rng, 20), [BLOCK, "x_squared", "z", (*BLOCK, "z")], proportion=0.8, rng=rng
    )
    summary = model.predict(new).summary()
    assert_frame_equal(model.predict(new[::-3]).summary(), summary[::-3])
    model.save(tmp_path / "model.itc")
    assert_frame_equal(ic.load(tmp_path / "model.itc").predict(new).summary(), summary)

    # The effect 1 + x² has mean 2 and variance 2, and the two outcomes' noise adds 1.
    unknown = model.predict(trial(rng, 10).assign(x=np.nan, x_squared=np.nan)).summary()
    assert unknown["mean"].mean() == pytest.approx(2, abs=0.2)
    assert unknown["sd"].mean() == pytest.approx(3**0.5, abs=0.25)


def test_spc_keeps_its_terms_by_default_where_plain_matching_distorts_them(rng):
    data = ic.ampute(
        trial(rng, 5000, product=1.0),
        ["x", "z", ("x", "z")],
        proportion=0.4,
        mechanism="right",
        weights={"y": 1},
        rng=rng,
    )
    patients, arguments = trial(rng, 300, product=1.0), (["x", "z"], ["x^2", "x*z"], 3)
    assert effect_error(fit(data, "auto", *arguments), patients) < 0.15
    with pytest.warns(ic.errors.ItecausalWarning, match="does not preserve"):
        assert effect_error(fit(data, "pmm", *arguments), patients) > 0.3


@every_method
def test_transform_keeps_the_square_and_ignores_the_other_rows(rng, method):
    data = trial(rng, 300)[[*BLOCK, "z", "y"]]
    imputations = ic.impute(without_x(data, rng), m=2, iterations=2, method=method)
    patterns = [BLOCK, "x_squared", (*BLOCK, "z"), (*BLOCK, "y"), (*BLOCK, "y", "z")]
    new = ic.ampute(data, patterns, proportion=0.9, rng=rng).drop_duplicates()
    together = imputations.transform(new)[1]
    assert (together["x_squared"] == together["x"] ** 2).all()
    assert_frame_equal(imputations.transform(new[::-7])[1], together[::-7])


@every_method
def test_a_square_that_was_saved_with_two_decimals_is_still_the_square(rng, method):
    data = without_x(quadratic(rng, 300), rng).round(2)
    filled = ic.impute(data, m=1, iterations=2, method=method)[0]
    assert filled["x_squared"].to_numpy() == pytest.approx(filled["x"].to_numpy() ** 2, abs=0.04)


@pytest.mark.parametrize("method", [*METHODS.values(), {BLOCK: MPMM(donors=1)}])
def test_an_overimputed_row_is_not_its_own_donor(rng, method):
    data = quadratic(rng, 200)
    data = without_x(data.assign(w=data["x"] + rng.normal(size=200)), rng)
    imputations = ic.impute(data, m=2, iterations=2, method=method, overimpute=list(BLOCK))
    assert not (imputations[0]["x"] == data["x"]).any()
    assert (imputations[0]["x_squared"] == imputations[0]["x"] ** 2).all()


AWKWARD = {
    "a predictor twice": lambda d, rng: d.assign(a=d["y"] + d.index, b=2 * (d["y"] + d.index)),
    "a constant predictor": lambda d, rng: d.assign(a=3.0),
    "a constant outcome": lambda d, rng: d.assign(y=1.0),
    "a binary outcome": lambda d, rng: d.assign(y=d["y"] > 1),
    "an outcome that x separates": lambda d, rng: d.assign(y=d["x"].fillna(0) > 0),
    "a lone category": lambda d, rng: d.assign(a=["rare"] + ["usual", "other"] * 14 + ["usual"]),
    "more columns than rows": lambda d, rng: d.join(pd.DataFrame(rng.normal(size=(30, 40)))),
    "three complete rows": lambda d, rng: pd.concat([d.dropna()[:3], d[d["x"].isna()]]),
    "two values of x": lambda d, rng: d.assign(
        x=1.5 + np.sign(d["x"]) / 2, x_squared=lambda e: e["x"] ** 2
    ),
    "a constant block": lambda d, rng: d.assign(x=0 * d["x"] + 2, x_squared=0 * d["x"] + 4),
    "a wholly missing row": lambda d, rng: d.reindex(range(31)),
    "one index label": lambda d, rng: d.set_axis([0] * 30),
    "nullable numbers": lambda d, rng: d.astype("Float64"),
    "huge units": lambda d, rng: d.assign(x=d["x"] * 1e9, x_squared=lambda e: e["x"] ** 2),
}


@every_method
@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_table_is_filled_and_keeps_its_square_and_its_cells(rng, method, case):
    data = AWKWARD[case](without_x(quadratic(rng, 30), rng), rng)
    filled = ic.impute(data, m=1, iterations=3, method=method)[0]
    assert filled.notna().all(axis=None)
    assert (filled["x_squared"] == filled["x"] ** 2).all()
    assert_frame_equal(filled.mask(data.isna().to_numpy()), data)
    assert filled["x"].abs().max() < 30 * data["x"].abs().max()


@every_method
def test_a_table_without_missing_cells_comes_back_as_it_was(rng, method):
    data = quadratic(rng, 30)
    assert_frame_equal(ic.impute(data, m=1, method=method)[0], data)
