from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import itecausal as ic
from itecausal.errors import DataError, ItecausalWarning

GRADES = ["none", "mild", "moderate", "severe"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=80).round(2)
    grade = pd.Categorical.from_codes(rng.choice([0, 1, 3], 80), GRADES, ordered=True)
    table = pd.DataFrame({"x": x, "y": x + rng.normal(size=80), "grade": grade})
    table.loc[::5, "x"] = table.loc[1::7, "grade"] = np.nan
    return table


def quickly(data, **options):
    return ic.impute(data, m=2, iterations=2, **options)


def decimals(values):
    return [None if np.isnan(value) else Decimal(f"{value:.2f}") for value in values]


@pytest.mark.parametrize("method", ["pmm", "normal"])
def test_decimals_stay_decimals_and_pool_like_floats(data, method):
    ours = quickly(data.assign(x=decimals(data.x)), method={"x": method})
    assert all(isinstance(value, Decimal) for value in ours[0].x)
    assert_frame_equal(ours.pool("y ~ x"), quickly(data, method={"x": method}).pool("y ~ x"))


def test_arrow_columns_keep_their_types_and_pool_like_any_others(data):
    pa = pytest.importorskip("pyarrow")
    holes = np.arange(80) % 9 == 2
    data = data.assign(
        count=pd.Series(np.arange(80) % 7).mask(holes),
        site=pd.Series(np.where(data.y > 0.5, "a", "b")).mask(holes),
        flag=pd.Series(np.arange(80) % 3 == 0, dtype="boolean").mask(holes),
    )
    arrow = pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype)
    arrow["x"] = pd.array(decimals(data.x), dtype=pd.ArrowDtype(pa.decimal128(5, 2)))
    arrow["count"] = arrow["count"].astype("int64[pyarrow]")
    ours, formula = quickly(arrow), "y ~ x + grade + count + site + flag"
    assert ours[0].dtypes.equals(arrow.dtypes)
    assert ours[0].grade.array.__arrow_array__().chunk(0).dictionary.to_pylist() == GRADES
    assert_frame_equal(ours.pool(formula), quickly(data).pool(formula))
    assert ours.long(include_original=True)[:80].isna().sum().sum() == data.isna().sum().sum()
    drawn = quickly(arrow, method={"x": "normal"})[0].x
    assert drawn.dtype == arrow.x.dtype
    assert drawn.notna().all()


def test_an_ordered_scale_keeps_its_order_and_unused_levels(data):
    imputations = quickly(data)
    assert imputations[0].grade.dtype == imputations.long().grade.dtype == data.grade.dtype
    assert list(imputations.pool("y ~ grade").index[1:]) == ["grade[T.mild]", "grade[T.severe]"]


@pytest.mark.parametrize("name", ["patient", "mrn", "subject_no", "ID"])
def test_numeric_identifiers_predict_nothing(data, name):
    imputations = quickly(data.assign(**{name: np.arange(80) + 1001}))
    assert imputations.events.query("kind == 'passed'")["column"].tolist() == [name]
    assert_frame_equal(imputations[0][list(data)], quickly(data)[0])


@pytest.mark.parametrize(
    "cells",
    [
        ["<0.1", *np.linspace(1, 9, 79).round(3)],
        [f"{value:.2f}" for value in np.linspace(1, 9, 80)],
        [f"{value} mL/min/1.73m2" for value in range(30, 110)],
        pd.Categorical([f"{value} kg" for value in range(30, 110)]),
        [f"{50 + k % 12} mm Hg" for k in range(80)],
        ["<0.1", *(0.5 + np.arange(79) % 4)],
    ],
)
def test_numbers_in_text_are_not_lost_unannounced(data, cells):
    with pytest.warns(ItecausalWarning, match="'lab'"):
        quickly(data.assign(lab=cells))


@pytest.mark.filterwarnings("error")
def test_codes_and_declared_categories_bring_no_warning(data):
    text = {"kit": [f"{k:05}" for k in range(80)], "site": ["701", "702"] * 40}
    doses = [f"{10 * (k % 4)} mg" for k in range(80)]
    quickly(data.assign(**text, dose=doses), categorical=["dose"])


def test_rows_that_are_not_patients_are_refused(data):
    with pytest.raises(DataError, match="stacked"):
        quickly(quickly(data).long(include_original=True))
    with pytest.raises(DataError, match="summary"):
        quickly(data.assign(id=[*(f"P{k}" for k in range(78)), "Mean", "SD"]))
