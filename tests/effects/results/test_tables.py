"""Tables as users have them: every row comes back, and bad input is named."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

import itecausal as ic
from itecausal import errors
from tests.effects.trials import fitted, linear_trial

TABLE = linear_trial(np.random.default_rng(0), 120)[0]
THREE = linear_trial(np.random.default_rng(0), 120, sds=(1, 1, 1))[0]


def mixed_table():
    rng = np.random.default_rng(1)
    return TABLE.assign(
        flag=rng.random(120) < 0.4,
        site=rng.choice(["north", "south", "None"], 120),
        stage=pd.Categorical(rng.choice(["I", "II"], 120), ["I", "II", "III"], ordered=True),
        visits=pd.array(rng.integers(0, 9, 120), dtype="Int64"),
    )


def test_every_kind_of_covariate_gives_statsmodels_predictions():
    table = mixed_table()
    formula = "y ~ x + z + flag + site + stage + visits + I(x ** 2) + x:site"
    plain = table.astype({"visits": float, "stage": object, "site": object})
    control, treated = (smf.ols(formula, plain[plain["arm"] == arm]).fit() for arm in (0, 1))
    cate = fitted(table, terms=["x^2", "x*site"]).cate()
    np.testing.assert_allclose(cate["mean"], treated.predict(plain) - control.predict(plain))
    variance = sum(
        fit.get_prediction(plain).var_pred_mean * fit.df_resid / (fit.df_resid - 2)
        for fit in (control, treated)
    )
    np.testing.assert_allclose(cate["sd"], np.sqrt(variance), rtol=1e-4)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["same"] * 120, name="id"),
        pd.MultiIndex.from_product([["a", "b"], range(60)], names=["site", "number"]),
        pd.date_range("2020-01-01", periods=120),
    ],
    ids=["duplicates", "two levels", "dates"],
)
def test_no_row_vanishes_and_the_input_stays_as_it_was(index):
    table = mixed_table().astype({"flag": "boolean", "arm": "Int64"})
    for step, column in enumerate(["x", "flag", "site", "stage", "visits", "y", "arm"], start=11):
        table.loc[step::step, column] = None
    table = table.set_axis(index).set_axis([0, ("a", 1), *range(2, 8)], axis=1)
    before = table.copy(deep=True)
    with pytest.warns(ic.ItecausalWarning, match="7 of 120 rows have no"):
        model = ic.SPC(0.5, imputations=4, iterations=2).fit(table, 0, ("a", 1), range(2, 8))
    results = [model.ite().summary(), model.predict(table).summary(), model.cate()]
    results += [model.recommend(), model.complete(2)[0].drop(columns=[0, ("a", 1)])]
    for result in results:
        assert result.index.equals(index)
        assert result.notna().all(axis=None)
    assert model.counts_["patients"].tolist() == [57, 56, 7]
    assert_frame_equal(table, before)


def test_rows_without_a_treatment_or_an_outcome_are_predicted_like_new_patients():
    table = TABLE.astype({"arm": float})
    table.loc[0, "arm"] = table.loc[1, "y"] = np.nan
    with pytest.warns(ic.ItecausalWarning, match="predicted like new patients"):
        model = fitted(table)
    assert_frame_equal(model.ite().summary()[:2], fitted(TABLE[2:]).predict(TABLE[:2]).summary())


def test_later_changes_to_the_table_do_not_reach_the_model():
    table = TABLE.copy()
    model = fitted(table)
    table.loc[:, ["x", "y"]] = 0.0
    assert_frame_equal(model.ite().summary(), fitted(TABLE).ite().summary())


def test_no_new_patients_give_empty_tables():
    model = fitted(TABLE)
    results = model.predict(TABLE[:0]).summary(), model.cate(TABLE[:0]), model.recommend(TABLE[:0])
    assert [len(result) for result in results] == [0, 0, 0]


@pytest.mark.parametrize(
    ("labels", "control"),
    [
        ((False, True), False),
        (("Placebo", "A"), "Placebo"),
        (("CONTROL", "b"), "CONTROL"),
        ((0, 5), 0),
    ],
)
def test_a_plain_control_is_recognised(labels, control):
    assert fitted(TABLE.assign(arm=[labels[a] for a in TABLE["arm"]])).control_ == control


@pytest.mark.parametrize(
    ("extra", "fault"),
    [
        (lambda t: 3.0, "constant in every arm"),
        (lambda t: "same", "constant"),
        (lambda t: 2 * t["x"] - t["z"], "collinear in every arm"),
    ],
)
def test_redundant_covariates_are_set_aside(extra, fault):
    with pytest.warns(ic.ItecausalWarning, match=f"'extra'.* {fault}"):
        model = fitted(TABLE.assign(extra=extra))
    assert_frame_equal(model.ite().summary(), fitted(TABLE).ite().summary())


@pytest.mark.parametrize("fault", ["constant", "collinear"])
def test_patients_unlike_an_arm_get_wide_intervals(fault):
    unlike = (TABLE["arm"] == 1) & (TABLE.index < 20)
    table = TABLE.assign(extra=(TABLE["x"] if fault == "collinear" else 0) + 3.0 * unlike)
    with pytest.warns(ic.ItecausalWarning, match=f"{fault} in arm 0"):
        model = fitted(table)
    ratio = model.cate()["sd"] / fitted(TABLE).cate()["sd"]
    assert ratio[unlike].min() > 5
    assert ratio[~unlike].max() < 1.2


def test_new_patients_in_other_units_get_a_warning():
    with pytest.warns(ic.ItecausalWarning, match="'x' lies far outside.*check the units"):
        fitted(TABLE).predict(TABLE.assign(x=TABLE["x"] * 100))


BAD_FITS = [
    ({"outcome": "yy"}, errors.ColumnError, "'yy' is not among.*Did you mean 'y'"),
    ({"covariates": ["x", "y"]}, errors.ColumnError, "outcome column 'y' is also among"),
    ({"covariates": ["arm"]}, errors.ColumnError, "treatment column 'arm' is also among"),
    ({"covariates": ["x", "x"]}, errors.ColumnError, "'x' is named 2 times"),
    ({"outcome": TABLE["y"]}, errors.ColumnError, "Give its name"),
    ({"categorical": ["z"]}, errors.ColumnError, "'z' is declared categorical"),
    ({"data": TABLE.to_numpy()}, errors.DataError, "DataFrame"),
    ({"data": pd.concat([TABLE, TABLE["x"]], axis=1)}, errors.ColumnError, "2 columns are called"),
    ({"data": TABLE[TABLE["arm"] == 1]}, errors.TreatmentError, "only the arm 1"),
    ({"data": TABLE[:0]}, errors.TreatmentError, "no values"),
    ({"data": TABLE.assign(arm=TABLE["arm"] + 1)}, errors.TreatmentError, "Which arm.*control="),
    ({"control": "0"}, errors.TreatmentError, "'0' is not an arm.*Did you mean 0"),
    ({"treatment": "z"}, errors.LimitError, "120 arms in column 'z'"),
    ({"data": TABLE.assign(x=[1, -np.inf] * 60)}, errors.DataError, "'x'.*-inf in row 1"),
    ({"data": TABLE.assign(y=[np.inf, 1] * 60)}, errors.DataError, "'y'.*inf in row 0"),
    ({"data": TABLE.assign(x=np.nan)}, errors.DataError, "'x' is missing for every"),
    ({"data": TABLE.assign(y=4)}, errors.OutcomeError, "only the value 4"),
    ({"data": TABLE.assign(y=TABLE["y"].mask(TABLE.arm == 1))}, errors.OutcomeError, "Arm 1 has"),
    ({"data": TABLE.assign(y=list("abc") * 40)}, errors.OutcomeError, "ordered categorical"),
    ({"data": TABLE.assign(x=[f"p{i}" for i in range(120)])}, errors.DataError, "identifier"),
    ({"data": TABLE.assign(x=["<5", *range(119)])}, errors.DataError, "row 0 has '<5'"),
    ({"data": TABLE.assign(x=pd.Timestamp("2020-01-01"))}, errors.DataError, "'x' holds dates"),
    ({"terms": ["log(x)"]}, errors.TermError, r"log\(x\).*not a covariate"),
    ({"horizon": 5}, errors.OutcomeError, "needs event="),
]


@pytest.mark.parametrize(("change", "error", "message"), BAD_FITS, ids=[c[2] for c in BAD_FITS])
def test_bad_tables_are_named(change, error, message):
    arguments = {"data": TABLE, "outcome": "y", "treatment": "arm", "covariates": ["x"]}
    with pytest.raises(error, match=message):
        ic.SPC(0.5).fit(**arguments | change)


def test_what_only_the_shrunken_model_can_fit():
    exact, linear = TABLE.assign(y=TABLE["x"] * 2), ic.SPC(0.5, outcome_model="linear")
    with pytest.raises(errors.DataError, match=r"Arm 0 has 4 patients.*shrinkage"):
        linear.fit(TABLE[:8], "y", "arm", ["x"])
    with pytest.raises(errors.OutcomeError, match="give it exactly"):
        linear.fit(exact, "y", "arm", ["x"])
    with pytest.warns(ic.ItecausalWarning, match="almost exactly"):
        ic.SPC(0.5).fit(exact, "y", "arm", ["x"])


@pytest.mark.parametrize(
    ("rho", "message"),
    [
        (1.2, "rho=1.2 is out of range"),
        (np.nan, "out of range"),
        (-0.6, "3 arms share lies between -0.5 and 1"),
        (stats.norm(0.5, 0.1), "from -inf to inf"),
        (stats.beta, "must be frozen"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive semi-definite"),
        ([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]], "symmetric"),
        (np.eye(2), "3 by 3 matrix"),
        (pd.DataFrame(np.eye(3), list("abc"), list("abc")), "labelled with the arms 0, 1, 2"),
        (None, "No data can supply it"),
        ("0.5", "must be a number"),
    ],
)
def test_an_impossible_rho_is_refused(rho, message):
    with pytest.raises(errors.RhoError, match=message):
        fitted(THREE, rho)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"outcome_model": "linar"}, "Did you mean 'linear'"),
        ({"covariate_method": "pnm"}, "pmm"),
        ({"higher_is_better": "no"}, "True or False"),
        ({"rng": -1}, "cannot seed"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"imputations": 1}, "at least 2"),
    ],
)
def test_bad_settings_are_named(setting, message):
    with pytest.raises(errors.SettingError, match=message):
        fitted(TABLE, **setting)


def test_bad_new_patients_are_named():
    table = mixed_table()
    model = fitted(table)
    with pytest.raises(errors.DataError, match=r"'site' has the category 'east'.*Recode"):
        model.predict(table.assign(site="east"))
    with pytest.raises(errors.ColumnError, match="covariate 'z' is not among"):
        model.predict(table.drop(columns="z"))
    with pytest.raises(errors.TreatmentError, match="one arm twice"):
        model.ite(contrast=(1, 1))
    with pytest.raises(NotFittedError):
        ic.SPC(0.5).ite()


def test_a_numbered_identifier_among_the_covariates_is_warned_of():
    table = linear_trial(np.random.default_rng(0), 60)[0]
    with pytest.warns(ic.errors.ItecausalWarning, match="'patient_id' looks like an identifier"):
        fitted(table.assign(patient_id=np.arange(60)))
