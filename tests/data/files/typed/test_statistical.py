import numpy as np
import pandas as pd
import pytest

from itecausal import ItecausalWarning, read_table
from itecausal.errors import DataError, FileError, SettingError

pyreadstat = pytest.importorskip("pyreadstat")
WRITERS = {
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "por": pyreadstat.write_por,
    "parquet": pd.DataFrame.to_parquet,
}


def save(folder, ending, columns, **settings):
    path = folder / f"trial.{ending}"
    WRITERS[ending](pd.DataFrame(columns), str(path), **settings)
    return path


@pytest.mark.parametrize("ending", WRITERS)
def test_character_variables_stay_categories(tmp_path, ending):
    columns = {"SITE": ["701", "88", "701", ""], "DX": ["250.1", "250.10", "250.1", "401"]}
    path = save(tmp_path, ending, columns)
    table = read_table(path)
    assert table["SITE"].cat.categories.tolist() == ["88", "701"]
    assert table["SITE"].isna().tolist() == [False, False, False, True]
    assert table["DX"].tolist() == columns["DX"]
    assert read_table(path, numeric=["site"])["SITE"].sum() == 1490


def test_a_character_variable_may_mix_numerals_and_words_unless_it_is_a_measurement(tmp_path):
    path = save(
        tmp_path, "xpt", {"A": ["1", "2"] * 9 + ["other"], "B": ["1.5", "2"] * 9 + ["<0.1"]}
    )
    assert set(read_table(path, columns=["A"])["A"]) == {"1", "2", "other"}
    with pytest.raises(DataError, match=r"'<0\.1' in row 19"):
        read_table(path)


def test_measurements_stored_as_text_are_announced(tmp_path):
    numerals = [str(number) for number in range(30, 70)] * 2
    path = save(tmp_path, "xpt", {"AGE": numerals, "SITEGR1": numerals})
    with pytest.warns(ItecausalWarning, match="'AGE' is stored as text, but holds 40 different"):
        table = read_table(path)
    assert table["AGE"].mean() == 49.5
    assert len(table["SITEGR1"].cat.categories) == 40


@pytest.mark.parametrize("ending", ["dta", "parquet"])
@pytest.mark.parametrize("stored", [np.float32, np.float64])
def test_a_code_that_has_been_through_single_precision(tmp_path, ending, stored):
    table = pd.DataFrame({"w": np.float32([70.1, 999.9, 80.2, 65.3]).astype(stored)})
    path = tmp_path / f"a.{ending}"
    table.to_stata(path, write_index=False) if ending == "dta" else table.to_parquet(path)
    with pytest.warns(ItecausalWarning, match=r"has 999\.9 in 1 rows"):
        read_table(path)
    weights = read_table(path, na=999.9)["w"]
    assert weights.isna().tolist() == [False, True, False, False]
    assert weights[0] == (70.1 if stored is np.float32 else table["w"][0])


def test_a_stata_date_in_single_precision(tmp_path):
    path = tmp_path / "a.dta"
    pd.DataFrame({"day": np.float32([1, np.nan])}).to_stata(path, write_index=False, version=117)
    path.write_bytes(path.read_bytes().replace(b"%9.0g", b"%td\0\0"))
    assert read_table(path)["day"].dropna().tolist() == [pd.Timestamp("1960-01-02")]


def test_stata_integers_with_missing_values(tmp_path):
    cells = pd.array([0, 3, None, 10], dtype="Int8")
    table = pd.DataFrame({"pain": cells, "plain": cells, "all": cells})
    labels = {"pain": {0: "none", 10: "worst"}, "all": {0: "a", 3: "b", 10: "c"}}
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    with pytest.warns(ItecausalWarning, match="labels for only some"):
        table = read_table(tmp_path / "a.dta")
    np.testing.assert_array_equal(table[["pain", "plain"]].T, [[0, 3, np.nan, 10]] * 2)
    assert table["all"].cat.codes.tolist() == [0, 1, -1, 2]


def test_an_ordered_scale_keeps_unused_levels_but_no_missing_codes(tmp_path):
    path = save(
        tmp_path,
        "sav",
        {"grade": [1.0, 2, 4]},
        variable_value_labels={
            "grade": {1: "none", 2: "mild", 3: "bad", 4: "worst", 5: "lost", 99: "other"}
        },
        variable_measure={"grade": "ordinal"},
        missing_ranges={"grade": [5]},
    )
    grade = read_table(path)["grade"]
    assert grade.cat.categories.tolist() == ["none", "mild", "bad", "worst"]
    assert grade.cat.codes.tolist() == [0, 1, 3]


@pytest.mark.parametrize(("ending", "form"), [("sav", "TIME8"), ("xpt", "TIME8.")])
def test_a_duration_does_not_wrap_at_midnight(tmp_path, ending, form):
    path = save(tmp_path, ending, {"T": [3600.0, 30 * 3600]}, variable_format={"T": form})
    assert read_table(path)["T"].tolist() == [pd.Timedelta(hours=1), pd.Timedelta(hours=30)]


@pytest.mark.parametrize("ending", ["xpt", "sav", "dta"])
def test_text_in_a_code_page(tmp_path, ending):
    path = save(tmp_path, ending, {"SITE": ["ZXrich", "Bern"]})
    path.write_bytes(path.read_bytes().replace(b"ZXrich", b"Z\xfcrich"))
    with pytest.warns(ItecausalWarning, match="cp1252, which gives 'Zürich'"):
        assert read_table(path)["SITE"][0] == "Zürich"
    for name in ("latin-1", "latin_1", "cp1250", "windows-1252"):
        assert read_table(path, encoding=name)["SITE"][0] == "Zürich"
    with pytest.raises(FileError, match="not in the encoding utf-8"):
        read_table(path, encoding="utf-8")
    with pytest.raises(SettingError, match="klingon"):
        read_table(path, encoding="klingon")


def test_a_portable_file_needs_no_encoding(tmp_path):
    path = save(tmp_path, "por", {"N": [1.0, 2.0]})
    assert read_table(path, encoding="cp1252")["N"].tolist() == [1, 2]
