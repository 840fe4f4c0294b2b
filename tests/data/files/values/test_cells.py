import numpy as np
import pandas as pd
import pytest

from itecausal import ItecausalWarning
from itecausal.errors import DataError


def column(*cells, name="x"):
    return f"a,{name}\n" + "".join(f"k,{cell}\n" for cell in cells)


def test_na_can_be_kept_as_a_label(read):
    text = "region,sex,y\nEU,M,1\nNA,NA,NA\nAPAC,F,3\n"
    with pytest.warns(ItecausalWarning, match="'region' has 'NA' in 1 rows.*--keep NA"):
        assert read(text)["region"].count() == 2
    assert read(text, na="NA")["region"].count() == 2
    for declared in ({}, {"text": ["region"]}, {"categorical": ["region"]}):
        table = read(text, keep={"region": "NA"}, **declared)
        assert table["region"].tolist() == ["EU", "NA", "APAC"]
        assert table.count().tolist() == [3, 2, 2]
    table = read(text, keep="NA")
    assert table["region"][1] == "NA"
    np.testing.assert_array_equal(table["y"], [1, np.nan, 3])
    assert read("id,y\nNA,1\nNB,2\n", id="id", keep={"id": "NA"}).index.tolist() == ["NA", "NB"]


@pytest.mark.parametrize("word", ["NASK", "Missing (not done)", "##USER_MISSING_95##", "-99", "ND"])
def test_a_missing_code_among_categories(read, word):
    text = column("mild", "severe", word, "mild")
    with pytest.warns(ItecausalWarning) as notes:
        read(text)
    assert any(f"{word!r} in row 3" in str(note.message) for note in notes)
    assert read(text, na=word)["x"].count() == 3


@pytest.mark.parametrize(
    "unit",
    [" mL/min/1.73m2", " mm Hg", " x10^9/L", " 10*3/uL", "/min", " \u00b5mol/L", " kg/m²", "%"],
)
def test_numbers_with_units_are_never_quietly_categories(read, unit):
    with pytest.raises(DataError, match="Remove the unit"):
        read(column(*(f"{n}{unit}" for n in range(50, 62))))
    with pytest.raises(DataError, match="Remove the unit"):
        read(column(f"<0.1{unit}", *(f"{n}.5{unit}" for n in range(12))))
    with pytest.warns(ItecausalWarning, match="numbers with a unit"):
        read(column(*(f"{n}{unit}" for n in range(4, 9))))


@pytest.mark.parametrize(
    "labels",
    [
        ["1a", "1b", "2a", "2b", "3a"],
        ["1 mild", "2 moderate", "3 severe"],
        ["18-40 years", "41-65 years", ">65 years"],
        ["1st", "2nd", "3rd", "4th"],
    ],
)
def test_labels_that_start_with_a_number_are_categories(read, labels):
    assert read(column(*labels))["x"].tolist() == labels


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("x", ["250.1", "250.10", "401.9"], ["250.1", "250.10", "401.9"]),
        ("x", ["250", "250.0", "250.01"], ["250", "250.0", "250.01"]),
        ("icd9", ["250.10", "008.5", "401.9"], ["250.10", "008.5", "401.9"]),
        ("arm", ["1", "1.0", "0"], [1, 1, 0]),
        ("dose", ["0.50", "1.25", "0.50"], [0.5, 1.25, 0.5]),
    ],
)
def test_declared_codes_stay_apart(read, name, cells, expected):
    values = read(column(*cells, name=name), categorical=[name])[name]
    assert values.dtype == "category"
    assert values.tolist() == expected


def test_diagnoses_that_merge_as_numbers_are_announced(read):
    with pytest.warns(ItecausalWarning, match="different codes that are the same number"):
        read(column("250.1", "250.10", name="icd9"))


def test_durations(read):
    read_back = read(column("1 days 06:00:00", "", "-1 days +23:00:00"))["x"]
    assert read_back.dropna().tolist() == [pd.Timedelta(hours=30), pd.Timedelta(hours=-1)]
