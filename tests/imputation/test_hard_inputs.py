"""Tables that break other imputers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import itecausal as ic
from itecausal.errors import DataError, ItecausalWarning, SettingError
from tests.imputation.tables import assert_completes, correlated, drawn, mixed, with_holes

FOR_NUMBERS = ["auto", "pmm", "normal", "midastouch", "mpmm", "cmi"]
FOR_ANY_COLUMN = ["auto", "pmm", "midastouch", "mpmm", "cmi"]
NUMBER_TYPES = ["float32", "Float64", "Int64", "UInt8"]
TEXT_TYPES = ["object", "string", "category"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quickly(data, method="auto", **options):
    imputations = ic.impute(data, 2, 3, method, **options)
    assert_completes(imputations, data)
    return imputations


@pytest.mark.parametrize("method", FOR_NUMBERS)
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_column_almost_twice_another_is_imputed_from_it(rng, method, noise):
    full = correlated(rng, 300, "xz")
    full["twice"] = 2 * full["x"] + noise * rng.normal(size=300)
    data = with_holes(full, rng, ["z", "twice"])
    imputations = ic.impute(data, 2, 10, method)
    assert_completes(imputations, data)
    errors = drawn(imputations, data, "twice") - full["twice"][data["twice"].isna()].to_numpy()
    assert np.median(np.abs(errors)) < (0.6 if method in ("mpmm", "cmi") else 0.1)
    assert 0.7 < drawn(imputations, data, "z").std() < 1.3
    if method not in ("mpmm", "cmi"):
        dropped = imputations.events.query("kind == 'dropped'")
        assert dropped["column"].tolist() == ["z"]
        assert "'twice'" in dropped["message"].iloc[0]


def test_a_near_copy_is_kept_if_its_difference_predicts(rng):
    start, stay = 1000 * rng.normal(size=500), rng.normal(size=500)
    full = pd.DataFrame({"start": start, "end": start + stay, "cost": stay + rng.normal(size=500)})
    data = with_holes(full, rng, ["end", "cost"])
    imputations = quickly(data, "normal")
    rows = data["cost"].isna() & data["end"].notna()
    assert np.corrcoef(imputations[0]["cost"][rows], stay[rows])[0, 1] > 0.4


def test_near_copies_that_are_missing_together_still_follow_a_third_column(rng):
    full = correlated(rng, 1000, "xz", 0.8)
    full["twice"] = 2 * full["x"] + 1e-3 * rng.normal(size=1000)
    holes = (full["z"] > 0).to_numpy() & (rng.random(1000) < 0.7)
    data = full.copy()
    data.loc[holes, ["x", "twice"]] = np.nan
    imputations = quickly(data, "normal")
    x, twice = (drawn(imputations, data, label) for label in ("x", "twice"))
    assert x.mean() == pytest.approx(full["x"][holes].mean(), abs=0.15)
    assert np.abs(twice - 2 * x).max() < 0.01
    assert "dropped" in imputations.events["kind"].tolist()


@pytest.mark.parametrize("method", FOR_NUMBERS)
def test_more_columns_than_rows_get_a_logged_ridge(rng, method):
    data = with_holes(correlated(rng, 30, range(40)), rng, range(6), 0.2)
    imputations = quickly(data, method)
    assert "ridge" in imputations.events["kind"].tolist()
    assert 0.5 < np.hstack([drawn(imputations, data, j) for j in range(6)]).std() < 1.6


def test_a_wide_table_of_categories_gets_a_logged_ridge(rng):
    data = pd.concat([mixed(rng, 30), correlated(rng, 30, range(35))], axis=1)
    events = quickly(with_holes(data, rng, ["flag", "grade", "site"], 0.2)).events
    assert set(events.query("kind == 'ridge'")["column"]) == {"flag", "grade", "site"}


@pytest.mark.parametrize("method", ["pmm", ic.imputation.PMM(matching=2)])
def test_donors_are_drawn_from_the_whole_tie(method):
    group = np.repeat([0, 1, 0, 1], [40, 40, 2000, 2000])
    y = np.r_[np.arange(40), 1000 + np.arange(40), np.full(4000, np.nan)]
    table = ic.impute(pd.DataFrame({"group": group, "y": y}), 1, 1, method)[0][80:]
    for value, part in table.groupby("group"):
        counts = part["y"].value_counts()
        assert set(counts.index) == set(1000 * value + np.arange(40))
        assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("method", [*FOR_NUMBERS, "logistic", "multinomial", "ordinal"])
def test_a_column_of_two_values_keeps_to_them(rng, method):
    data = correlated(rng, 100, "xy")
    data["y"] = np.where(data["y"] > 0, 20.0, 10.0)
    data = with_holes(data, rng, ["y"])
    assert set(drawn(quickly(data, method), data, "y").ravel()) == {10, 20}


@pytest.mark.parametrize("method", FOR_ANY_COLUMN)
def test_a_category_with_one_member_stays_rare(rng, method):
    data = with_holes(mixed(rng, 200), rng, ["x", "site", "grade"])
    data.loc[0, ["site", "x"]] = "west", np.nan
    data["lone"] = np.where(data.index == 1, "yes", "no")
    data.loc[100:140, "lone"] = None
    imputations = quickly(data, method)
    assert (drawn(imputations, data, "site") == "west").mean() < 0.08
    assert (drawn(imputations, data, "lone") == "yes").mean() < 0.1
    assert np.abs(drawn(imputations, data, "x")).max() < 5


@pytest.mark.parametrize("method", FOR_NUMBERS)
def test_a_column_that_is_constant_within_a_group(rng, method):
    data = correlated(rng, 120).assign(group=np.repeat(["a", "b"], 60))
    data.loc[:59, "z"] = 0.7
    data = with_holes(data, rng, "xz")
    imputations = quickly(data, method, by="group")
    assert all((table["z"][:60] == 0.7).all() for table in imputations)
    assert drawn(imputations, data, "x").std() > 0.5


def test_categories_that_are_constant_within_a_group(rng):
    data = mixed(rng).assign(group=np.repeat([1, 2], 60))
    data.loc[:59, ["flag", "grade", "site"]] = [True, "high", "south"]
    full, data = data, with_holes(data, rng, ["x", "flag", "grade", "site"])
    imputations = quickly(data, by="group")
    assert_frame_equal(imputations[0].iloc[:60, 1:], full.iloc[:60, 1:])
    assert set(imputations.events["group"]) == {1}


@pytest.mark.parametrize("method", FOR_ANY_COLUMN)
def test_every_dtype_comes_back(rng, method):
    base = mixed(rng, 80)
    counts = (10 + 3 * base["x"]).round()
    columns = {dtype: (counts + rng.integers(9, size=80)).astype(dtype) for dtype in NUMBER_TYPES}
    columns |= {
        dtype: base["site"].sample(frac=1, random_state=rng).astype(dtype).array
        for dtype in TEXT_TYPES
    }
    columns |= {"boolean": base["flag"], "ordered": base["grade"]}
    columns["objects"] = pd.Series(rng.random(80) < 0.5, dtype=object)
    data = with_holes(pd.DataFrame(columns), rng, share=0.1)
    data = data.assign(bool=rng.random(80) < 0.5, int=rng.integers(9, size=80))
    imputations = quickly(data, method)
    assert imputations.long().dtypes.iloc[1:].equals(data.dtypes)


def test_normal_draws_are_rounded_into_an_integer_type(rng):
    data = correlated(rng, 200, "xy")
    data["y"] = (np.exp(data["y"]) * 2).round().clip(0, 255).astype("UInt8")
    data = with_holes(data, rng, ["y"])
    assert drawn(quickly(data, "normal"), data, "y").min() == 0


@pytest.mark.parametrize("labels", [[3, 0, 7, 1, 2], [("a", j) for j in range(5)]])
def test_column_labels_and_a_repeated_index_change_nothing(rng, labels):
    data = with_holes(mixed(rng), rng)
    odd = data.set_axis(pd.Index(labels), axis=1).set_axis(np.arange(len(data)) % 7)
    imputations = quickly(odd, order=[labels[0]])
    plain = imputations[1].set_axis(data.columns, axis=1).reset_index(drop=True)
    assert_frame_equal(plain, quickly(data)[1])
    assert len(imputations.long(include_original=True)) == 3 * len(data)
    assert imputations.check(draws=40).predictive["column"].tolist() == labels


@pytest.mark.parametrize("method", FOR_NUMBERS)
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-100), (0, 1e100)])
def test_large_and_small_values_keep_their_relations(rng, method, shift, scale):
    data = with_holes(correlated(rng, 600, correlation=0.7), rng, "xy") * scale + shift
    table = (quickly(data, method)[0][data["y"].isna()] - shift) / scale
    assert table["y"].std() == pytest.approx(1, abs=0.2)
    assert table["y"].corr(table["z"]) == pytest.approx(0.7, abs=0.15)


def test_a_complete_table_comes_back_and_pools_without_added_variance(rng):
    data = mixed(rng)
    imputations = quickly(data)
    pooled = imputations.pool("y ~ 1").iloc[0]
    assert pooled["estimate"] == pytest.approx(data["y"].mean())
    assert pooled["se"] == pytest.approx(data["y"].sem())
    assert "nothing to check" in repr(imputations.check())
    assert imputations.check()._repr_html_()


@pytest.mark.parametrize("method", FOR_ANY_COLUMN)
def test_a_wholly_missing_row_is_filled(rng, method):
    data = mixed(rng).reindex(range(125))
    assert drawn(quickly(data, method), data, "x").std() > 0.3


def test_one_column_alone_is_drawn_from_itself():
    data = pd.DataFrame({"x": [1.0, 2, 4, 8, 16, 32, 64, *[np.nan] * 200]})
    assert set(drawn(quickly(data), data, "x").ravel()) == set(data["x"].dropna())


def test_identifiers_text_and_dates_pass_through(rng):
    data = with_holes(correlated(rng, 40), rng)
    extra = data.assign(
        patient_id=rng.permutation(40),
        remark=[None, *(f"seen on day {day}" for day in range(39))],
        visit=pd.date_range("2020-01-01", periods=40),
    )
    with pytest.warns(ItecausalWarning, match="'remark'.*1 missing cells stay missing"):
        imputations = ic.impute(extra, 2, 3)
    assert_frame_equal(imputations[0].iloc[:, 3:], extra.iloc[:, 3:])
    assert_frame_equal(imputations[0].iloc[:, :3], quickly(data)[0])
    assert imputations.events["column"].tolist() == ["patient_id", "remark", "visit"]
    assert_completes(ic.impute(extra[["visit"]]), extra[["visit"]])


@pytest.mark.parametrize(
    ("change", "options", "error", "words"),
    [
        ({"gone": np.nan}, {}, DataError, "'gone' has no observed value"),
        ({"gone": None}, {}, DataError, "'gone' has no observed value"),
        ({"big": np.inf}, {}, DataError, "'big' has the infinite value"),
        ({}, {"by": "x"}, DataError, "'x' is missing in row"),
        ({"one": range(120)}, {"by": "one"}, DataError, "no observed value in the group"),
        ({}, {"method": {"site": "normal"}}, SettingError, "'site' has the categories"),
        ({}, {"method": {"site": "logistic"}}, SettingError, "two values, but column 'site'"),
        ({}, {"method": {"site": "ordinal"}}, SettingError, "needs an order, but column 'site'"),
        ({}, {"method": {"y": "multinomial"}}, SettingError, "column 'y' has"),
    ],
)
def test_what_cannot_be_imputed_is_named_before_any_work(
    rng, monkeypatch, change, options, error, words
):
    monkeypatch.setattr("itecausal.imputation.api.run_chains", None)
    with pytest.raises(error, match=words):
        ic.impute(with_holes(mixed(rng), rng).assign(**change), **options)


@given(st.integers(0, 2**32), st.integers(1, 12), st.floats(0, 0.9))
def test_any_small_table_is_filled_with_observed_values(seed, rows, share):
    rng = np.random.default_rng(seed)
    full = mixed(rng, rows).astype({"site": "category"})
    data = with_holes(full, rng, share=share)
    data.iloc[0] = full.iloc[0]
    before = data.copy()
    imputations = ic.impute(data, 1, 2, rng=seed)
    assert_completes(imputations, data)
    assert_frame_equal(data, before)
    assert all(imputations[0][label].isin(data[label].dropna()).all() for label in data)
